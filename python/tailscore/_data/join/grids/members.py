"""Finding the members, quantiles or CDF values of a gridded forecast.

Such a forecast has several values for each case. They may lie along a dimension with any name, or
be separate variables. This file puts them along the one dimension SLOT, in the order that the score
expects, so that the rest of the join can treat every forecast alike.

`roles` holds the user's options and what the score needs. `roles.member` and `roles.quantile` name
the dimension, `roles.several` says that the score takes several values, and `roles.items` lists its
levels or thresholds, if it has any. `roles.level` is the one quantile that a point score takes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.describe import grids
from tailscore._data.describe.grids import is_member, time_names
from tailscore._data.join.request import SLOT, Roles
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.engine.cases import Items
from tailscore._scoring.inputs.levels import as_levels, order_of_items


def member_dims(array: xr.DataArray) -> list[str]:
    """The dimensions that hold a forecast's members, including SLOT once they are along it."""
    return grids.member_dims(array) + ([SLOT] if SLOT in array.dims else [])


def stacked(parts: Sequence[xr.DataArray], labelled: bool, reading: Reading) -> xr.DataArray:
    """Stack several variables along SLOT, labelled by their names if `labelled`.

    A variable may itself hold members, as when an ensemble is given beside its control forecast.
    """
    for name in filter(None, time_names(parts[0])):
        times = [part[name].variable for part in parts if name in part.coords]
        if name not in parts[0].dims and not all(map(times[0].equals, times)):
            reading.warn(
                f"the variables of one forecast differ in {name!r}. The first one's is used."
            )
    pieces = []
    for part in parts:
        if dims := member_dims(part):
            pieces.append(_along_slot(part, dims[0]).assign_coords({SLOT: part[dims[0]].values}))
        else:
            pieces.append(part.expand_dims({SLOT: [str(part.name)]}))
    labels = [str(label) for piece in pieces for label in piece[SLOT].values]
    bare = [
        p.drop_vars([n for n, c in p.coords.items() if is_member(n, c) or SLOT in c.dims])
        for p in pieces
    ]
    try:
        whole = xr.concat(bare, SLOT, join="exact", coords="minimal", compat="override")
    except ValueError as error:
        raise ValueError(f"the variables of one forecast must be on one grid: {error}") from error
    distinct = len(set(labels)) == len(labels)
    return whole.assign_coords({SLOT: labels}) if labelled and distinct else whole


def with_slot(
    array: xr.DataArray, what: str, roles: Roles, reading: Reading
) -> tuple[xr.DataArray, list[float] | None]:
    """Put the array's several values along SLOT, and return any quantile levels too.

    For a point score that takes one quantile of several, that quantile is selected instead.
    """
    dims, items = [str(dim) for dim in array.dims], roles.items
    if SLOT in dims:
        return _in_order(array, what, items, reading), None
    if not (roles.several or roles.quantile):
        return array, None
    # A score that lists its levels or thresholds also accepts a dimension named for them.
    listed = (items.dim, items.noun, "percentile") if items and items.labels is not None else ()
    if wanted := roles.quantile or roles.member:
        along = [str(name) for name, label in array.coords.items() if label.ndim == 1]
        dim = names.find(wanted, list(dict.fromkeys([*dims, *along])), what, "dimension")
        array = array if dim in dims else array.swap_dims({array[dim].dims[0]: dim})
    elif not (dim := next(iter(member_dims(array) + [d for d in dims if d in listed]), "")):
        if roles.needs_series:  # The potential CRPS is meant for single runs.
            return array.expand_dims(SLOT, -1), None
        reading.warn(
            f"{what} is scored as an ensemble of one. If one of its dimensions "
            f"({names.listing(dims)}) holds members, name it with "
            f"{advise('which-members', 'member')}, or if it holds levels, with "
            f"{advise('which-members', 'quantile')}."
        )
        return array.expand_dims(SLOT, -1), None
    if not roles.quantile:
        return _in_order(_along_slot(array, dim), what, items, reading), None
    try:
        levels = as_levels(array[dim].values, dim, reading.note).tolist()
    except ValueError:
        raise ValueError(
            f"the levels of {what} must be numbers, but {dim!r} holds "
            f"{names.listing(array[dim].values.tolist())}."
        ) from None
    if levels != sorted(levels):
        array, levels = array.isel({dim: np.argsort(levels)}), sorted(levels)
    if roles.level is not None:
        return array.isel({dim: roles.level_index(levels)}, drop=True), None
    array = _along_slot(array, dim).assign_coords({SLOT: levels})
    return _in_order(array, what, items, reading), levels


def _along_slot(array: xr.DataArray, dim: str) -> xr.DataArray:
    return array if dim == SLOT else array.rename({dim: SLOT})


def _in_order(
    array: xr.DataArray, what: str, items: Items | None, reading: Reading
) -> xr.DataArray:
    """Sort SLOT into the order of the score's levels or thresholds, if the score lists them."""
    if items is None or items.labels is None or SLOT not in array.coords:
        return array
    if array.sizes[SLOT] != len(items.labels):
        return array  # The caller says how many are needed.
    labels: Any = array[SLOT].values
    try:
        order = order_of_items(what, labels, items)
    except ValueError:
        if not any(np.array_equal(labels, np.arange(len(labels)) + first) for first in (0, 1)):
            raise
        reading.warn(f"{what} only numbers its {items.noun}s, so they are taken in order.")
        order = None
    if order is not None and (np.diff(order) != 1).any():
        array = array.isel({SLOT: order})
    return array.assign_coords({SLOT: (SLOT, items.labels, array[SLOT].attrs)})
