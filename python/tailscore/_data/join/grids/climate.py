"""Values that vary by place or by time of year, as thresholds and weights do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base import names
from tailscore._data.join.grids import clock
from tailscore._data.join.grids.gather import gather
from tailscore._data.join.grids.timed import VALID, Timed
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import time_names

CALENDAR = ("month", "season", "dayofyear", "hour")
_POOLED = "_pooled"


def calendar_dims(array: xr.DataArray, model: xr.DataArray) -> list[str]:
    """Dimensions such as "month", unless the model has them too."""
    return [d for d in map(str, array.dims) if d.lower() in CALENDAR and d not in model.dims]


def is_climatology(array: xr.DataArray, obs: xr.DataArray) -> bool:
    return bool(calendar_dims(array, obs)) and not any(time_names(array))


def by_month(
    array: xr.DataArray, dim: str, cases: Timed, what: str, reading: Reading
) -> xr.DataArray:
    """CDO dates the twelve months of a climatology, each in whichever year it last came."""
    calendar = clock.calendar_of(array[dim].variable)
    if array.sizes[dim] != 12 or {calendar, cases.calendar} & {None, clock.NUMBERS}:
        return array
    held, wanted = clock.ticks(array[dim].variable).values, cases.ticks(VALID)
    months = clock.months(held, str(calendar)) % 12 + 1
    covered = np.isin(wanted[~np.isnan(wanted)], held)
    if {*months} != {*range(1, 13)} or covered.all() or "month" in {*array.dims, *cases.array.dims}:
        return array
    # If it has some of the cases' times, it may be a series that stops short.
    tell = reading.warn if covered.any() else reading.note
    tell(f"Twelve dated months are taken to serve every year, for {what}.")
    bare = array.drop_vars([n for n, c in array.coords.items() if dim in c.dims or n == "month"])
    return bare.rename({dim: "month"}).assign_coords(month=months.astype(int))


def calendar_part(valid: xr.DataArray | None, part: str) -> xr.DataArray:
    """The month, season, day of the year or hour of each case's valid time."""
    if valid is None or valid.dtype.kind not in "MO":
        raise ValueError(f"the cases have no dates to take the {part} from.")
    return xr.DataArray(getattr(valid.dt, part).variable.to_base_variable())


def by_calendar(
    array: xr.DataArray, dims: Sequence[str], valid: xr.DataArray | None, what: str
) -> xr.DataArray:
    """`array`, which has a value for each month or the like along `dims`, at each valid time."""
    places = []
    for dim in dims:
        if dim not in array.indexes:
            raise ValueError(f"{what} has no labels along {dim!r}.")
        wanted, held = calendar_part(valid, dim.lower()).values, array.indexes[dim]
        held = held if held.dtype.kind in "iuf" else held.str.upper()
        places.append(held.get_indexer(wanted.ravel()).reshape(wanted.shape))
        if (lacking := wanted[places[-1] < 0]).size:
            shown = names.show(np.unique(lacking).tolist())
            raise ValueError(f"{what} has no value for the {dim} {shown}.")
    assert valid is not None
    found = xr.Variable(valid.dims, np.ravel_multi_index(places, [array.sizes[d] for d in dims]))
    return gather(array, dims, found, {}, valid.values).assign_coords(valid.coords)


def percentile(
    obs: xr.DataArray, q: float, kept: Sequence[str], keys: Sequence[xr.DataArray]
) -> xr.DataArray:
    """For each label of the `kept` dimensions and each combination of values of the `keys`."""
    if not keys:
        return _percentile(obs, q, kept)
    keys = xr.broadcast(*keys)
    spanned = keys[0].dims
    # A kept dimension along which a key varies is one more key.
    parts = [key.values.ravel() for key in keys]
    places = np.indices(keys[0].shape).reshape(len(spanned), -1)
    parts += [at for dim, at in zip(spanned, places, strict=True) if dim in kept]
    codes, distinct = pd.MultiIndex.from_arrays(parts).factorize()
    bare, others = obs.drop_vars(list(obs.coords)), [dim for dim in kept if dim not in spanned]
    bare = bare.expand_dims({d: n for d, n in keys[0].sizes.items() if d not in obs.dims})
    groups = []
    for code in range(len(distinct)):
        members = (xr.Variable(_POOLED, at) for at in places[:, codes == code])
        groups.append(_percentile(bare.isel(dict(zip(spanned, members, strict=True))), q, others))
    each = xr.Variable(spanned, codes.reshape(keys[0].shape))
    whole = xr.concat(groups, _POOLED)
    return gather(whole.chunk() if obs.chunks else whole, [_POOLED], each, obs.variable.chunksizes)


def one_of_each(values: xr.Variable, codes: Sequence[xr.Variable]) -> tuple[Any, list[Any]]:
    """Values that depend only on some keys, and the keys' codes, without most of their repeats."""
    sizes = {dim: size for key in codes for dim, size in key.sizes.items()}
    values, first = values.set_dims(sizes), {}
    for dim, size in sizes.items():
        along = [
            key.transpose(dim, ...).values.reshape(size, -1) for key in codes if dim in key.dims
        ]
        first[dim] = np.sort(np.unique(np.hstack(along), axis=0, return_index=True)[1])
    fewer = values.isel(first)
    own = (key.isel(first, missing_dims="ignore") for key in codes)
    return fewer.values, [key.set_dims(fewer.sizes).values for key in own]


def _percentile(obs: xr.DataArray, q: float, kept: Sequence[str]) -> xr.DataArray:
    """Sorting is many times faster than `nanpercentile`, which loops over the cells."""

    def of_last_axes(values: np.ndarray) -> np.ndarray:
        values = np.sort(values.reshape(*values.shape[: values.ndim - len(pooled)], -1))
        place = np.maximum((values == values).sum(-1, keepdims=True) - 1, 0) * (q / 100)
        low, high = (
            np.take_along_axis(values, end(place).astype(np.intp), -1).astype(np.float64)
            for end in (np.floor, np.ceil)
        )
        return np.asarray(low + (high - low) * (place % 1))[..., 0]

    pooled = [dim for dim in obs.dims if dim not in kept]
    if obs.chunks:
        obs = obs.chunk({dim: -1 if dim in pooled else "auto" for dim in obs.dims})
    found: xr.DataArray = xr.apply_ufunc(
        of_last_axes,
        obs.drop_vars(list(obs.coords)),
        input_core_dims=[pooled],
        dask="parallelized",
        output_dtypes=[np.float64],
        keep_attrs=True,
    )
    return found.compute()
