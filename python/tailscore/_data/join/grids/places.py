"""Matching the labels that say where a value is: latitudes, levels, stations."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import advise
from tailscore._data.join.grids.items import is_member
from tailscore._data.join.grids.timed import TICKS
from tailscore._data.join.request import COORDINATES, SLOT, renamed
from tailscore._data.join.stations import degrees, position, with_one_map
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.alignment import only_counts
from tailscore._scoring.inputs.labelled.matching import as_indexer, compact, find
from tailscore._scoring.inputs.labelled.times import time_role

# cfgrib's and ERA5's names for levels in hPa.
_SYNONYMS = {"isobaricinhpa": "level", "pressure_level": "level"}
# In degrees: how far a named station may be from the model's point that stands for it.
_NEARBY = 1


def with_labels(array: xr.DataArray, keys: Sequence[str]) -> xr.DataArray:
    """Stations are often named by a coordinate beside a dimension that has no labels."""
    for dim in (dim for dim in array.dims if dim in array.indexes):
        levels = array.indexes[dim].names
        if len(levels) > 1 and any(time_role(str(n), array[n].variable) for n in levels):
            array = array.unstack([dim])
    array = with_one_map(array)
    for key in keys:
        for name in names.matching(key, [str(n) for n, c in array.coords.items() if c.ndim == 1]):
            array = array.swap_dims({array[name].dims[0]: name})
    for dim in array.dims:
        if dim in array.indexes:
            found = [array[dim]] if array[dim].dtype.kind == "S" else []
        elif any(time_role(str(c.name), c.variable) for c in _along(array, dim)):
            continue
        else:
            stated, numbers, texts = _identifiers(array, dim)
            found = stated or texts or numbers
        if len(found) == 1 and pd.Index(labels := found[0].values).is_unique:
            if labels.dtype.kind == "S":
                labels = np.char.decode(labels, errors="replace")
            array = array.assign_coords({dim: labels})
    return array


def _along(array: xr.DataArray, dim: Hashable) -> list[xr.DataArray]:
    return [label for label in array.coords.values() if label.dims == (dim,)]


def _identifiers(array: xr.DataArray, dim: Hashable) -> list[list[xr.DataArray]]:
    """What may name the stations along `dim`: by CF's role, by its own name, or as text."""
    beside = [label for label in _along(array, dim) if label.name != dim]
    return [
        [label for label in beside if "cf_role" in label.attrs],
        [label for label in beside if role_of(label.name) == "station"],
        [c for c in beside if c.dtype.kind in "OSUT" and isinstance(c.values[0], str | bytes)],
    ]


def by_identifiers(array: xr.DataArray, model: xr.DataArray) -> xr.DataArray:
    """At the model's stations by a name that both give them, if a side has no better labels.

    Stations that the model lacks are then left out.
    """
    for dim in (d for d in array.dims if d in model.dims and d != SLOT):
        ours, theirs = (_unique_identifiers(side, dim) for side in (array, model))
        name = next((name for name in ours if name in theirs), None)
        if name is None or time_role(str(dim), model[dim].variable):
            continue
        if _has_own_labels(array, dim, ours) and _has_own_labels(model, dim, theirs):
            continue
        at = ours[name].get_indexer(theirs[name])
        known = at >= 0
        chosen = array.isel({dim: as_indexer(compact(at[known]))})
        if dim not in model.indexes:
            array = chosen.drop_vars([dim], errors="ignore") if known.all() else array
        elif known.any() and not model.indexes[dim][known].equals(chosen.indexes.get(dim)):
            array = chosen.assign_coords({dim: model[dim].variable[known]})
    return array


def _unique_identifiers(array: xr.DataArray, dim: Hashable) -> dict[Hashable, Any]:
    found = {c.name: pd.Index(c.values) for kind in _identifiers(array, dim) for c in kind}
    return {name: ids for name, ids in found.items() if ids.is_unique and not only_counts(ids)}


def _has_own_labels(array: xr.DataArray, dim: Hashable, identifiers: dict[Hashable, Any]) -> bool:
    index = array.indexes.get(dim)
    return not (index is None or only_counts(index) or any(map(index.equals, identifiers.values())))


def _meaning(array: xr.DataArray, name: Hashable) -> str:
    """What makes two names one, as "lat" and "Latitude" are."""
    for role in COORDINATES:
        if (label := degrees(array, role)) is not None and label.name == name:
            return role
    guess, word = role_of(name), str(name).lower()
    return guess if guess in ("latitude", "longitude", "station") else _SYNONYMS.get(word, word)


def twin(array: xr.DataArray, name: Hashable, model: xr.DataArray) -> Hashable | None:
    """The model's dimension that a name of `array` means."""
    if name in model.dims:
        return name
    meaning = _meaning(array, name)
    free = (dim for dim in model.dims if dim not in array.dims)
    return next((dim for dim in free if _meaning(model, dim) == meaning), None)


def stations_of(array: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Latitude and longitude, if they are those of one point or of a list of them."""
    found = position(array)
    return found if found and found[0].ndim <= 1 and found[0].dims == found[1].dims else None


def _places(array: xr.DataArray) -> list[str]:
    """The coordinates that say where a field is, as against when or which member."""
    return [
        str(name)
        for name, label in array.coords.variables.items()
        if not (name in (*TICKS, SLOT) or time_role(str(name), label) or is_member(name, label))
    ]


def check_places(array: xr.DataArray, model: xr.DataArray, what: str, reading: Reading) -> None:
    """Warns of a level or a position that differs, where it is not a label to match by."""
    known = {_meaning(model, name): name for name in _places(model)}
    for name in _places(array):
        if (meaning := _meaning(array, name)) not in known:
            continue
        own, theirs = array[name].variable, model[known[meaning]].variable
        if own.sizes != theirs.sizes or not {own.dtype.kind, theirs.dtype.kind} <= set("iuf"):
            continue
        labelled = [model.indexes[dim] for dim in own.dims if dim in model.indexes]
        if labelled and meaning not in COORDINATES:
            continue
        slack = _NEARBY if labelled and not all(map(only_counts, labelled)) else 1e-4
        ours = own.transpose(*theirs.dims).values.astype(np.float64)
        if meaning == "longitude":
            ours = ours + 360 * np.nan_to_num(np.round((theirs.values - ours) / 360))
        if (np.abs(ours - theirs.values) > slack + 1e-4 * np.abs(ours)).any():
            values = "" if own.ndim else f": {own.values} and {theirs.values}"
            reading.warn(
                f"{what} and the forecasts differ in {name!r}{values}. "
                "They are paired all the same."
            )


def relabelled(
    array: xr.DataArray, model: xr.DataArray, what: str, skip: Collection[Hashable] = ()
) -> xr.DataArray:
    """`array` with the model's names for dimensions, and its labels where they all but agree."""
    for dim in array.dims:
        if dim in (*model.dims, *skip, SLOT):
            continue
        if theirs := twin(array, dim, model):
            array = renamed(array, dim, theirs)
        elif array.sizes[dim] == 1:
            array = array.squeeze(dim, drop=True)
        else:
            raise ValueError(_spare_dimension(array, dim, model, what))
    for name, index in array.indexes.items():
        if name in array.dims and name not in (*skip, SLOT) and not index.is_unique:
            raise ValueError(f"{what} has {name!r} = {index[index.duplicated()][0]} twice.")
    return spelt_like(array, model, skip)


def spelt_like(
    array: xr.DataArray, model: xr.DataArray, skip: Collection[Hashable]
) -> xr.DataArray:
    """`array` with the model's labels where they mean the same, as 359 and -1 degrees do."""
    for name in {*array.dims} & {*array.indexes} & {*model.indexes} - {*skip, SLOT}:
        if (index := array.indexes[name]).nlevels > 1:
            continue
        if not index.equals(targets := model.indexes[name].unique()):
            labels = _respelt(index.rename(_meaning(array, name)), targets)
            if labels is not None:
                array = array.assign_coords({name: (name, labels, array[name].attrs)})
    return array


def _respelt(index: Any, targets: Any) -> Any:
    """The labels, each spelt as the target that means the same is."""
    if {index.dtype.kind, targets.dtype.kind} <= set("iuf"):
        found = find(index, targets)
        labels = np.where(found < 0, index, targets[found])
        exact = labels.astype(targets.dtype)
        return exact if (exact == labels).all() else labels
    if targets.nlevels > 1 or index.isin(targets).all():
        return None
    ours, theirs = (pd.Index([names.comparable(str(v)) for v in side]) for side in (index, targets))
    if not (ours.is_unique and theirs.is_unique):
        return None
    found = theirs.get_indexer(ours)
    return np.where(found < 0, index.astype(object), targets.astype(object)[found])


def _spare_dimension(array: xr.DataArray, dim: Hashable, model: xr.DataArray, what: str) -> str:
    """Broadcasting would score every forecast against every observation along it."""
    if str(dim).lower() == "expver":
        return (
            f"{what} has the dimension {dim!r}, along which ERA5 keeps its final and its "
            "preliminary data, each missing where the other is not. Merge them first, as with "
            f"xarray's .max({dim!r})."
        )
    if (own := stations_of(array)) and own[0].dims == (dim,) and position(model):
        return _needs_at(what)
    if (theirs := stations_of(model)) and position(array) and dim in _map_dims(array):
        return _needs_at("the forecast" if theirs[0].ndim else "the forecast's one point")
    known = names.listing(d for d in model.dims if d != SLOT)
    return (
        f"{what} has the dimension {dim!r}, which is not among the forecasts' ({known}). "
        f"If it is one of them under another name, use {advise('places-differ', 'rename')}."
    )


def _map_dims(array: xr.DataArray) -> set[Hashable]:
    return {dim for side in position(array) or () for dim in side.dims}


def _needs_at(what: str) -> str:
    return (
        f"{what} is at stations, and the other side is not at the same points. Take it to them "
        f"with {advise('places-differ', 'at', 'nearest')} or "
        f"{advise('places-differ', 'at', 'linear')}."
    )


def on_places(
    array: xr.DataArray,
    model: xr.DataArray,
    what: str,
    skip: Collection[Hashable],
    reading: Reading,
) -> tuple[xr.DataArray, dict[Hashable, Any]]:
    """`array` on the model's labels, but for `skip`, and which of them it has."""
    spare = [d for d in array.dims if d not in skip and array.sizes[d] == 1]
    spare = [dim for dim in spare if dim != SLOT and not twin(array, dim, model)]
    array = array.squeeze(spare)
    # A field on one level, or at one point, says nothing of the forecasts' others.
    single = [n for n in _places(array) if not array[n].ndim and twin(array, n, model)]
    point = (own := stations_of(array)) is not None and not own[0].ndim
    first_of_each = {twin(array, name, model): name for name in single[::-1]}
    array = array.expand_dims(list(first_of_each.values()))
    array = by_identifiers(_at_single_labels(array, model, what, skip), model)
    array = relabelled(array, model, what, skip)
    if point and any(model.sizes[d] > 1 and d not in array.dims for d in _map_dims(model)):
        raise ValueError(_needs_at(what))
    has = {}
    for dim in (dim for dim in array.dims if dim not in (*skip, SLOT)):
        if dim in array.indexes and dim in model.indexes:
            has[dim] = array.indexes[dim].get_indexer(model.indexes[dim]) >= 0
            if not has[dim].any():
                if point and dim in _map_dims(model):
                    raise ValueError(_needs_at(what))
                raise ValueError(
                    f"{what} and the forecasts have no {dim!r} in common: the first are "
                    f"{array[dim].values[0]} and {model[dim].values[0]}. Nothing is interpolated."
                )
            if lacking := int((~has[dim]).sum()):
                reading.warn(
                    f"{what} lacks {lacking:,} of the forecasts' {model.sizes[dim]:,} values "
                    f"of {dim!r}, and those cases are left out."
                )
            array = xr.align(array, model[dim], join="right", copy=False)[0]
        elif array.sizes[dim] != model.sizes[dim]:
            raise ValueError(
                f"{dim!r} has {array.sizes[dim]} points in {what} and {model.sizes[dim]} in "
                "the forecasts, and no labels to match them by."
            )
        elif dim in array.indexes or dim in model.indexes:
            reading.warn(
                f"only one of {what} and the forecasts has labels along {dim!r}, so they are "
                "paired by position."
            )
    check_places(array, model, what, reading)
    return array.drop_vars([n for n in model.dims if n not in array.dims], errors="ignore"), has


def _at_single_labels(
    array: xr.DataArray, model: xr.DataArray, what: str, skip: Collection[Hashable]
) -> xr.DataArray:
    """Of a field on many levels or at many stations, the one that the model is for."""
    single = {_meaning(model, name): name for name in _places(model) if not model[name].ndim}
    for dim in (d for d in array.dims if d in array.indexes and d not in (*skip, *model.dims)):
        if name := single.get(_meaning(array, dim)):
            one = xr.DataArray([0], {dim: model[name].values[None]}, [dim])
            labels = relabelled(array[dim], one, what).indexes[dim]
            if (at := labels.get_indexer(one.indexes[dim])[0]) >= 0:
                array = array.isel({dim: at})
    return array
