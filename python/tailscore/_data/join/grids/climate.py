"""Climatologies: fields that vary with the time of year, and percentiles of the observations.

A threshold, a weight or a reference forecast may have a dimension such as "month" in place of
dates. The first half of this file gives each case the value for its valid time. The second half
computes percentiles of the observations, such as the 95th for each cell and season, to serve as
thresholds.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base import names
from tailscore._data.describe.grids import calendar_dims, states_climatology, time_names
from tailscore._data.describe.windows import VALID
from tailscore._data.join.grids import calendars
from tailscore._data.join.grids.gather import gather
from tailscore._data.join.grids.timed_field import TimedField
from tailscore._data.parsing.reading import Reading

_POOLED = "_pooled"
_CHUNK_BYTES = 1 << 24


def is_climatology(array: xr.DataArray, obs: xr.DataArray) -> bool:
    """Whether a system varies with the time of year or of day, and has no dates of its own."""
    is_undated = bool(calendar_dims(array, obs)) and not any(time_names(array))
    return is_undated or (states_climatology(array) and not states_climatology(obs))


def by_month(
    array: xr.DataArray, dim: str, cases: TimedField, what: str, reading: Reading
) -> xr.DataArray:
    """Turn twelve dated months into a "month" dimension, so that they serve every year.

    CDO writes a monthly climatology with dates, giving each month the last year in which it
    occurred. Any other array is returned unchanged.
    """
    calendar = calendars.calendar_of(array[dim].variable)
    is_stated = states_climatology(array)
    if is_stated and array.sizes[dim] not in (1, 12):
        reading.warn(
            f"{what} is a climatology, but only one of twelve months serves every year. It meets "
            "the cases at its own dates. Give it a dimension 'dayofyear' or 'season' instead."
        )
    if array.sizes[dim] != 12 or {calendar, cases.calendar} & {None, calendars.NUMBERS}:
        return array
    available, wanted = calendars.to_seconds(array[dim].variable).values, cases.seconds(VALID)
    months = calendars.months(available, str(calendar)) % 12 + 1
    covered = np.isin(wanted[~np.isnan(wanted)], available)
    if {*months} != {*range(1, 13)} or covered.all() or "month" in {*array.dims, *cases.array.dims}:
        return array
    # If it has some of the cases' times, it may be a series that stops short.
    tell = reading.warn if covered.any() and not is_stated else reading.note
    tell(f"Twelve dated months are taken to serve every year, for {what}.")
    bare = array.drop_vars([n for n, c in array.coords.items() if dim in c.dims or n == "month"])
    return bare.rename({dim: "month"}).assign_coords(month=months.astype(int))


def calendar_part(valid: xr.DataArray | None, part: str) -> xr.DataArray:
    """The month, season, day of the year or hour of each case's valid time."""
    if valid is None or valid.dtype.kind not in "MO":
        raise ValueError(f"the cases have no dates to take the {part} from.")
    return xr.DataArray(getattr(valid.dt, part).variable.to_base_variable())


def by_calendar(
    array: xr.DataArray, dims: Sequence[str], valid: xr.DataArray | None, what: str, chunks: Any
) -> xr.DataArray:
    """Look up each valid time in `array`, whose `dims` are parts of a date, like its month.

    `chunks` are those of the cases, by dimension, if the cases are lazy.
    """
    positions = []
    for dim in dims:
        if dim not in array.indexes:
            raise ValueError(f"{what} has no labels along {dim!r}.")
        wanted, available = calendar_part(valid, dim.lower()).values, array.indexes[dim]
        available = available if available.dtype.kind in "iuf" else available.str.upper()
        positions.append(available.get_indexer(wanted.ravel()).reshape(wanted.shape))
        if (lacking := wanted[positions[-1] < 0]).size:
            shown = names.show(np.unique(lacking).tolist())
            raise ValueError(f"{what} has no value for the {dim} {shown}.")
    assert valid is not None
    found = xr.Variable(valid.dims, np.ravel_multi_index(positions, [array.sizes[d] for d in dims]))
    return gather(array, dims, found, chunks, valid.values).assign_coords(valid.coords)


def percentile(
    obs: xr.DataArray, q: float, kept: Sequence[str], keys: Sequence[xr.DataArray]
) -> xr.DataArray:
    """The observations' percentile `q`, from 0 to 100, in each group of cases.

    There is a group for each label of the `kept` dimensions and each combination of values of
    `keys`, which are labels such as the season. The result broadcasts against `obs`.
    """
    if not keys:
        return _percentile(obs, q, kept)
    # The keys vary along the dimensions `spanned`. Each point along those gets the code of its
    # group, each group's percentile is taken in turn, and the results are spread back over the
    # points.
    keys = xr.broadcast(*keys)
    spanned = keys[0].dims
    # A kept dimension along which a key varies is one more key.
    parts = [key.values.ravel() for key in keys]
    positions = np.indices(keys[0].shape).reshape(len(spanned), -1)
    parts += [index for dim, index in zip(spanned, positions, strict=True) if dim in kept]
    codes, distinct = pd.MultiIndex.from_arrays(parts).factorize()
    bare, others = obs.drop_vars(list(obs.coords)), [dim for dim in kept if dim not in spanned]
    bare = bare.expand_dims({d: n for d, n in keys[0].sizes.items() if d not in obs.dims})
    groups = []
    for code in range(len(distinct)):
        members = (xr.Variable(_POOLED, index) for index in positions[:, codes == code])
        groups.append(_percentile(bare.isel(dict(zip(spanned, members, strict=True))), q, others))
    group_of_case = xr.Variable(spanned, codes.reshape(keys[0].shape))
    by_group = xr.concat(groups, _POOLED)
    return gather(
        by_group.chunk() if obs.chunks else by_group,
        [_POOLED],
        group_of_case,
        obs.variable.chunksizes,
    )


def held_once(obs: xr.DataArray, rows: xr.Variable, kept: Sequence[str]) -> xr.DataArray:
    """Read each distinct field of lazy observations into memory, ready for `percentile`.

    Many starts and leads share a valid time, and so an observed field. `rows` numbers each start
    and lead by its field. The result is again lazy, with all the cases, but is chunked only along
    the `kept` dimensions. So a percentile repeats the fields for their leads a few cells at a time,
    and never for the whole grid.
    """
    from dask.array.core import normalize_chunks

    _, first, field_of_case = np.unique(rows.values, return_index=True, return_inverse=True)
    (start, lead), (starts, leads) = rows.dims, np.unravel_index(first, rows.shape)
    parts = [obs.variable[{start: starts[leads == at], lead: at}] for at in np.unique(leads)]
    fields = xr.DataArray(xr.Variable.concat(parts, start).compute()).rename({start: _POOLED})
    # `fields` is in order of lead, so find where each distinct field has gone.
    place_in_fields = np.argsort(np.argsort(leads, kind="stable"))
    wanted = ["auto" if dim in kept else -1 for dim in obs.dims]
    chunks = normalize_chunks(tuple(wanted), obs.shape, limit=_CHUNK_BYTES, dtype=obs.dtype)
    positions = rows.copy(data=place_in_fields[field_of_case].reshape(rows.shape))
    repeated = gather(
        fields.chunk(), [_POOLED], positions, dict(zip(obs.dims, chunks, strict=True))
    )
    return obs.copy(data=repeated.transpose(*obs.dims).data)


def one_of_each(values: xr.Variable, codes: Sequence[xr.Variable]) -> tuple[Any, list[Any]]:
    """Thin out `values` and their group `codes`, keeping at least one case of each group.

    The values are the same throughout a group, so a caller that wants one for each group need not
    go through every case. Along each dimension, only the first of equal slices of the codes is
    kept.
    """
    sizes = {dim: size for key in codes for dim, size in key.sizes.items()}
    values, first = values.set_dims(sizes), {}
    for dim, size in sizes.items():
        along = [
            key.transpose(dim, ...).values.reshape(size, -1) for key in codes if dim in key.dims
        ]
        first[dim] = np.sort(np.unique(np.hstack(along), axis=0, return_index=True)[1])
    fewer = values.isel(first)
    fewer_codes = (key.isel(first, missing_dims="ignore") for key in codes)
    return fewer.values, [key.set_dims(fewer.sizes).values for key in fewer_codes]


def _percentile(obs: xr.DataArray, q: float, kept: Sequence[str]) -> xr.DataArray:
    """The percentile over every dimension but those `kept`, ignoring NaN.

    It sorts, which is many times faster than numpy's `nanpercentile`, as that loops over the cells.
    """

    def of_last_axes(values: np.ndarray) -> np.ndarray:
        values = np.sort(values.reshape(*values.shape[: values.ndim - len(pooled)], -1))
        counts = (values == values).sum(-1, keepdims=True)  # of values that are not NaN
        rank = np.maximum(counts - 1, 0) * (q / 100)
        low, high = (
            np.take_along_axis(values, end(rank).astype(np.intp), -1).astype(np.float64)
            for end in (np.floor, np.ceil)
        )
        return np.asarray(low + (high - low) * (rank % 1))[..., 0]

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
