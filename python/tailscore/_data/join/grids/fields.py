"""Preparing xarray objects for the join, by finishing the decoding that xarray leaves undone.

Files often keep times and positions as ordinary variables, keep their accumulation windows in
separate bounds variables, or use time units that xarray cannot read. The functions here turn all of
these into coordinates of the DataArray, which is all that the join looks at. Both `ts.pair` and the
readers of gridded files call them.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base.conventions import SECONDS, as_spans, as_unit, role_of
from tailscore._data.join.grids.epochs import dated
from tailscore._data.join.grids.fill import without_fills
from tailscore._data.join.request import COORDINATES
from tailscore._scoring.inputs.labelled.times import (
    WINDOW_ENDS,
    is_dated,
    stated_role,
    time_names,
    time_role,
)


def decoded(array: xr.DataArray) -> xr.DataArray:
    """Decode any times and fill values that xarray left as plain numbers."""
    array, labels = without_fills(array), array.coords.to_dataset()
    return array if (dates := dated(labels)) is labels else array.assign_coords(dates.coords)


def with_labels_as_coords(dataset: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the variables that say where or when the others are."""
    dataset = _with_wrf_times(dated(dataset))
    described = {
        named_by(v, key) for v in dataset.variables.values() for key in ("bounds", "grid_mapping")
    }
    labels = [
        n for n, v in dataset.data_vars.items() if n in described or _is_label(str(n), v.variable)
    ]
    return dataset.set_coords(labels if len(labels) < len(dataset.data_vars) else [])


def _with_wrf_times(dataset: xr.Dataset) -> xr.Dataset:
    """Label the "Time" dimension of WRF and MPAS, which keep their times in another variable."""
    for name in ("Times", "xtime", "XTIME"):
        label = dataset.variables.get(name)
        if label is None or label.dims != ("Time",) or "Time" in dataset.coords:
            continue
        if label.dtype.kind in "SUO":
            texts = np.char.strip(label.values.astype(str))
            dates = pd.to_datetime(texts, format="%Y-%m-%d_%H:%M:%S", errors="coerce")
            if dates.notna().all():
                dataset = dataset.drop_vars(name).assign_coords(Time=dates)
        elif is_dated(label):
            dataset = dataset.assign_coords(Time=label)
    return dataset


def named_by(variable: xr.Variable, key: str) -> str:
    """The variable that an attribute such as "bounds" names, or "" if there is none.

    xarray moves these attributes into the encoding when it is asked to decode them.
    """
    return str(variable.attrs.get(key) or variable.encoding.get(key, ""))


def _is_label(name: str, variable: xr.Variable) -> bool:
    """Whether a variable says where or when the others are, though they do not list it."""
    guess, attrs = role_of(name), variable.attrs
    if stated_role(variable) or "cf_role" in attrs:
        return True
    if {attrs.get("standard_name"), guess} & set(COORDINATES):
        return variable.ndim <= 2
    if guess == "lead":
        return variable.ndim <= 1 and as_unit(attrs.get("units")) is not None
    is_time = (guess in ("start", "valid") or name == "time") and is_dated(variable)
    return is_time or attrs.get("standard_name") == "realization"


def with_windows(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """One variable of the dataset, with the bounds of its valid time or its lead.

    A DataArray cannot hold CF's bounds variable, so the two ends become the coordinates
    WINDOW_ENDS.
    """
    array = dataset[name]
    found = time_names(array)
    leads = [n for n, v in array.coords.variables.items() if time_role(str(n), v) == "lead"]
    # A plain time beside a dimension of leads may be the start, whose bounds say nothing.
    time = None if found.lead in array.dims and not found.start else found.time
    for coordinate in (found.valid, *leads, time):
        bounds = (
            dataset.variables.get(named_by(array[coordinate].variable, "bounds"))
            if coordinate
            else None
        )
        if bounds is None or bounds.shape != (*array[coordinate].shape, 2):
            continue
        ends: Any = np.sort(bounds.values, axis=-1)
        if (
            coordinate in leads
            and (unit := as_unit(array[coordinate].attrs.get("units"))) in SECONDS
        ):
            ends = as_spans(ends, str(unit))
        elif not is_dated(bounds):
            continue
        dims = array[coordinate].dims
        labels = (xr.Variable(dims, ends[..., i], encoding=bounds.encoding) for i in (0, 1))
        return array.assign_coords(dict(zip(WINDOW_ENDS, labels, strict=True)))
    return array
