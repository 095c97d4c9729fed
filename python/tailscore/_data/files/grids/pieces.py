"""Joins the pieces of one variable, each from its own file, into a single lazy array.

A run is one forecast from one start time; its lead is the time from the start to a valid time.
Archives are split in many ways: a file for each run, each step, each member or each month.
`combined` finds the split from the coordinates, in four steps:

    1. Leads that the files state in different units are converted to one unit.
    2. Runs that overlap in valid time are indexed by start and lead instead.
    3. A scalar coordinate that differs between files, such as the start, becomes a dimension.
    4. The pieces are concatenated along each dimension in which they differ.

`merged` is for files that each hold a copy of the same data, such as the observations.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from tailscore._base import names
from tailscore._base.conventions import MONTHS, SECONDS, WINDOW, WINDOW_ENDS, as_unit
from tailscore._base.options import advise
from tailscore._data.describe.grids import time_names, time_role
from tailscore._data.join.grids import places
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import is_dated
from tailscore._scoring.inputs.units import same_units, stated_units

# When several scalar coordinates vary between files, this is the order, by role, in which they are
# considered for becoming a dimension.
_DIMENSION_PRIORITY = {"start": 0, "lead": 1, "time": 2, None: 3, "valid": 4}
# The role of each coordinate: "start", "lead", "valid", "time" (either of a start or a valid time)
# or None.
_TimeRoles = dict[Hashable, str | None]


def combined(parts: list[xr.DataArray], field: str, reading: Reading) -> xr.DataArray:
    """Join the pieces into one array. `field` names the variable in messages."""
    if len(parts) == 1:
        return parts[0]
    units = list(dict.fromkeys(filter(None, map(stated_units, parts))))
    if not all(same_units(units[0], other) for other in units[1:]):
        reading.warn(
            f"the files that hold {field!r} are in different units, {names.listing(units)}. "
            "Nothing is converted."
        )
    parts = [places.with_labels(part, ()) for part in parts]
    times = [n for n, v in parts[0].coords.variables.items() if time_role(str(n), v)]
    parts = [places.match_labels(part, parts[0], times) for part in parts]
    parts = _with_starts_from_origins(parts, field, reading)
    try:
        whole = _concatenated(_with_shared_dims(_by_lead(_in_one_unit(parts, reading))))
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"the {len(parts)} files that hold {field!r} do not fit together as pieces of one "
            f"grid: {error}. If they are different things, name each as FILE:VARIABLE."
        ) from error
    return whole.assign_attrs({"units": units[0]} if units else {})


def merged(copies: list[xr.DataArray], field: str) -> xr.DataArray:
    """Merge copies of a variable that may each lack some cases. They must agree on the rest."""

    def merge_chunks(first: Any, second: Any) -> Any:
        if (differ := np.abs(first - second) > 1e-6 * np.abs(first)).any():
            raise ValueError(
                f"the files differ in {field!r}: one has {first[differ][0]:g} where another has "
                f"{second[differ][0]:g}. Name the one to use, as FILE:{field}."
            )
        return np.where(np.isnan(first), second, first)

    whole, *others = copies
    for other in others:
        if {*whole.dims} != {*other.dims}:
            raise ValueError(f"the files differ in the dimensions of {field!r}. Give FILE:{field}.")
        whole, other = xr.align(whole, other.transpose(*whole.dims), join="outer")
        coords = xr.merge([whole.coords, other.coords], compat="no_conflicts", join="exact").coords
        data = da.map_blocks(
            merge_chunks, whole.data, other.data.rechunk(whole.chunks), dtype=whole.dtype
        )
        whole = xr.DataArray(data, coords, whole.dims, whole.name, whole.attrs)
    return whole


def _in_one_unit(parts: list[xr.DataArray], reading: Reading) -> list[xr.DataArray]:
    """Convert the leads of all pieces to the finest unit that any of them uses.

    xarray picks a unit for each file that it saves, so one has 12 "hours" and the next 1 "days".
    """
    for lead in [n for n, v in parts[0].coords.variables.items() if time_role(str(n), v) == "lead"]:
        stated = [as_unit(p[lead].attrs.get("units")) if lead in p.coords else "" for p in parts]
        if len(set(stated)) == 1 or "" in stated:
            continue
        units: list[Any] = [unit or as_unit(reading.lead_unit) for unit in stated]
        scale: dict[str, Any] = SECONDS if units[0] in SECONDS else MONTHS
        if None in units:
            raise ValueError(
                f"only some give {lead!r} a unit; add {advise('files-differ', 'lead_unit')}"
            )
        if not set(units) <= scale.keys():
            raise ValueError(f"{lead!r} is in {' and '.join(sorted({f'{u}s' for u in units}))}")
        finest = min(units, key=scale.__getitem__)
        converted = []
        for part, unit in zip(parts, units, strict=True):
            own = part[lead].variable
            values = (own.values.astype(np.float64) * scale[unit] / scale[finest]).round(6)
            attrs = own.attrs | {"units": f"{finest}s"}
            converted.append(part.assign_coords({lead: (own.dims, values, attrs)}))
        parts = converted
    return parts


def _with_starts_from_origins(
    parts: list[xr.DataArray], field: str, reading: Reading
) -> list[xr.DataArray]:
    """Give a start to runs that state only their valid times, as "seconds since" that start.

    This applies only to pieces that overlap in time, and so could not be joined as they are.
    """
    start, lead, valid, time = time_names(parts[0])
    valid = valid or time
    if start or lead or not all(valid in part.dims and is_dated(part[valid]) for part in parts):
        return parts
    # Pieces for different members or levels overlap in time too, but have the same times.
    spans = {_labels(part, valid) for part in parts}
    units = [str(part[valid].encoding.get("units")) for part in parts]
    if not _overlap(spans) or len(set(units)) < len(spans):
        return parts
    runs = []
    for part, unit in zip(parts, units, strict=True):
        calendar = part[valid].encoding.get("calendar", "standard")
        zero = xr.Dataset({"origin": ((), 0, {"units": unit, "calendar": calendar})})
        origin = xr.decode_cf(zero)["origin"].variable
        if origin.dtype.kind != part[valid].dtype.kind or origin > part[valid].variable.min():
            return parts
        origin.attrs["standard_name"] = "forecast_reference_time"
        runs.append(part.assign_coords(forecast_reference_time=origin))
    reading.warn(
        f"the files of {field!r} overlap in time and state no start. Each is taken for a run that "
        f"starts at the origin of its times, such as {units[0]!r}."
    )
    return runs


def _by_lead(parts: list[xr.DataArray]) -> list[xr.DataArray]:
    """Where each piece is one run along its valid times, index it by lead instead.

    Successive runs overlap in valid time, and so can be stacked only along their leads.
    """
    start, lead, valid, time = time_names(parts[0])
    valid = valid or time
    if not (start and all(start in p.coords and p[start].size == 1 for p in parts)):
        return parts
    if not _varies(parts, start):
        return parts
    dated = all(valid in p.dims and is_dated(p[valid]) and is_dated(p[start]) for p in parts)
    if dated and _overlap([_labels(part, valid) for part in parts]):
        lead = lead or "step"
        parts = [_with_leads(part, start, lead, str(valid)) for part in parts]
    if not all(lead in p.coords and p[lead].ndim == 1 and not p[start].ndim for p in parts):
        return parts
    return [part.swap_dims({part[lead].dims[0]: lead}) for part in parts]


def _with_leads(run: xr.DataArray, start: str, lead: str, valid: str) -> xr.DataArray:
    """Give one run a scalar start, and a lead for each of its valid times."""
    run = run.squeeze([dim for dim in run[start].dims if dim != valid])
    origin = run[start].variable.squeeze()
    if lead in run.coords:
        leads = run[lead].variable.set_dims(run[valid].sizes)
    else:
        spans = run[valid].values - origin.values
        leads = xr.Variable(
            valid, spans.astype("m8[s]") / np.timedelta64(1, "h"), {"units": "hours"}
        )
    return run.assign_coords({start: origin, lead: leads})


def _overlap(keys: Collection[tuple[Any, ...]]) -> bool:
    """Return whether any label occurs more than once among these tuples of labels."""
    labels = [label for key in keys for label in key]
    return len(set(labels)) < len(labels)


def _labels(part: xr.DataArray, name: Hashable) -> tuple[Any, ...]:
    """Return the values of a coordinate as a tuple, which is empty if the piece lacks it."""
    if name not in part.coords:
        return ()
    values = part.coords.variables[name].values.ravel()
    return tuple((values.astype("datetime64[us]") if values.dtype.kind == "M" else values).tolist())


def _varies(parts: list[xr.DataArray], name: Hashable) -> bool:
    """Return whether the coordinate differs between the pieces that have it."""
    return len({_labels(part, name) for part in parts if name in part.coords}) > 1


def _with_shared_dims(parts: list[xr.DataArray]) -> list[xr.DataArray]:
    """Give all pieces the same dimensions, adding one for each scalar that tells pieces apart."""
    roles = {n: time_role(str(n), v) for part in parts for n, v in part.coords.variables.items()}
    varying_scalars = [
        name
        for name in roles
        if name not in WINDOW_ENDS
        and all(name in part.coords and not part[name].ndim for part in parts)
        and _varies(parts, name)
    ]
    dims = _dims_of_the_whole(parts, varying_scalars, roles)
    return _with_windows_in_all([_expanded(part, dims, varying_scalars, roles) for part in parts])


def _dims_of_the_whole(
    parts: list[xr.DataArray], varying_scalars: list[Hashable], roles: _TimeRoles
) -> list[Hashable]:
    """Return the pieces' dimensions, preceded by those scalar coordinates that must become one.

    A scalar becomes a dimension if it tells more pieces apart. One that follows from the others, as
    a valid time does from a start and a lead, stays a coordinate.
    """
    dims = list(dict.fromkeys(dim for part in parts for dim in part.dims))
    # A piece's identity is its labels along each of the dimensions chosen so far.
    identities = [tuple(_labels(part, dim) for dim in dims) for part in parts]
    # Pieces that share only some labels, such as the valid times of two runs, differ but cannot be
    # concatenated. A start or a lead then has to separate them.
    partly_overlap = any(_overlap(set(along)) for along in zip(*identities, strict=True))
    for name in sorted(varying_scalars, key=lambda name: _DIMENSION_PRIORITY[roles[name]]):
        finer = [(*own, _labels(part, name)) for own, part in zip(identities, parts, strict=True)]
        tells_more_apart = len(set(finer)) > len(set(identities))
        if tells_more_apart or (partly_overlap and roles[name] in ("start", "lead")):
            dims, identities, partly_overlap = [name, *dims], finer, False
    return dims


def _expanded(
    part: xr.DataArray, dims: list[Hashable], varying_scalars: list[Hashable], roles: _TimeRoles
) -> xr.DataArray:
    """Add the `dims` that a piece lacks, each of length 1."""
    added = [dim for dim in dims if dim not in part.dims and (dim in part.coords or dim == WINDOW)]
    part = part.expand_dims(added)
    if WINDOW in dims:
        part = part.assign_coords({WINDOW: range(part.sizes[WINDOW])})
    # Valid times and the ends of windows differ from one start or lead to the next. They must have
    # the new dimensions of time too, or concatenating would find them in conflict.
    for name in [name for name in part.coords if name not in part.dims]:
        is_window_end, role = name in WINDOW_ENDS, roles.get(name)
        if is_window_end or role in ("valid", "time") or (role and name in varying_scalars):
            along = [dim for dim in added if roles.get(dim) or (dim == WINDOW and is_window_end)]
            if along:
                sizes = dict.fromkeys(along, 1) | dict(part[name].sizes)
                part = part.assign_coords({name: part[name].variable.set_dims(sizes)})
    return part


def _with_windows_in_all(parts: list[xr.DataArray]) -> list[xr.DataArray]:
    """A file that holds only step 0 has no window, so give it an empty one at its valid time."""
    for name in WINDOW_ENDS:
        if any(name in part.coords for part in parts):
            parts = [
                part.assign_coords({name: part["valid_time"].variable})
                if name not in part.coords and "valid_time" in part.coords
                else part
                for part in parts
            ]
    return parts


def _concatenated(parts: list[xr.DataArray]) -> xr.DataArray:
    """Concatenate along one dimension at a time. Where a piece is absent, the result is NaN."""
    if len(parts) == 1:
        return parts[0]
    for dim in parts[0].dims:
        groups = defaultdict(list)
        for part in parts:
            groups[_labels(part, dim)].append(part)
        # Split along this dimension if every piece has labels on it, and no two groups share one.
        if len(groups) > 1 and () not in groups and not _overlap(groups):
            # Keep the order of a coordinate that decreases within a piece, as latitudes often do.
            falling = any(len(key) > 1 and key[0] > key[-1] for key in groups)
            pieces = [_concatenated(groups[key]) for key in sorted(groups, reverse=falling)]
            return xr.concat(
                pieces,
                dim,
                coords="different",
                compat="equals",
                join="outer",
                combine_attrs="drop_conflicts",
            )
    raise ValueError("they overlap, or have no labels to tell them apart")
