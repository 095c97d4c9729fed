"""Matching the labels of two grids other than time: latitudes, longitudes, levels and stations.

Sources name and write these differently: "lat" or "latitude", 359 or -1 degrees, float32 or
float64, station names as an index or as a coordinate beside it. The functions here give an array
the names and labels of a reference array, normally the forecasts, wherever they mean the same.
Nothing is interpolated. `on_places` is the main entry.
"""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.describe.grids import (
    canonical_name,
    identifiers,
    is_member,
    matching_dim,
    position,
    projection_doubt,
    time_role,
)
from tailscore._data.describe.model import MissingOption
from tailscore._data.describe.vocabulary import COORDINATES, is_era5_version
from tailscore._data.describe.windows import TIME_COORDS
from tailscore._data.join.request import SLOT, renamed
from tailscore._data.join.stations import with_one_map
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.alignment import only_counts
from tailscore._scoring.inputs.labelled.matching import as_indexer, compact, find

# In degrees: how far a named station may be from the model's point that stands for it.
_NEARBY = 1


def with_labels(array: xr.DataArray, keys: Sequence[str]) -> xr.DataArray:
    """Give each dimension the best labels that the array has for it.

    Stations are often named by a coordinate beside a dimension that has no index. That coordinate
    becomes the index, as does any that `keys` names. A stacked index of times is unstacked.
    """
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
            # An index is kept, but one of bytes is decoded, so that it can equal the other side's
            # text.
            found = [array[dim]] if array.coords.variables[dim].dtype.kind == "S" else []
        elif any(time_role(str(c.name), c.variable) for c in _along(array, dim)):
            continue
        else:
            stated, named, texts = identifiers(array, dim)
            found = stated or texts or named
        if len(found) == 1 and pd.Index(labels := found[0].values).is_unique:
            if labels.dtype.kind == "S":
                labels = np.char.decode(labels, errors="replace")
            array = array.assign_coords({dim: labels})
    return array


def _along(array: xr.DataArray, dim: Hashable) -> list[xr.DataArray]:
    return [label for label in array.coords.values() if label.dims == (dim,)]


def by_identifiers(array: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    """Reorder stations to match the reference, by an identifier that both arrays carry.

    This is done only if one of the arrays has no better labels, as when its stations are just
    numbered from 0. Stations that the reference lacks are then left out.
    """
    for dim in (d for d in array.dims if d in reference.dims and d != SLOT):
        ids, reference_ids = (_unique_identifiers(each, dim) for each in (array, reference))
        name = next((name for name in ids if name in reference_ids), None)
        if name is None or time_role(str(dim), reference[dim].variable):
            continue
        if _has_own_labels(array, dim, ids) and _has_own_labels(reference, dim, reference_ids):
            continue
        positions = ids[name].get_indexer(reference_ids[name])
        known = positions >= 0
        chosen = array.isel({dim: as_indexer(compact(positions[known]))})
        # A reference without an index is matched by position, which needs all its stations.
        # Otherwise the chosen stations take the reference's labels.
        if dim not in reference.indexes:
            array = chosen.drop_vars([dim], errors="ignore") if known.all() else array
        elif known.any() and not reference.indexes[dim][known].equals(chosen.indexes.get(dim)):
            array = chosen.assign_coords({dim: reference[dim].variable[known]})
    return array


def _unique_identifiers(array: xr.DataArray, dim: Hashable) -> dict[Hashable, Any]:
    found = {c.name: pd.Index(c.values) for kind in identifiers(array, dim) for c in kind}
    return {name: ids for name, ids in found.items() if ids.is_unique and not only_counts(ids)}


def _has_own_labels(array: xr.DataArray, dim: Hashable, known: dict[Hashable, Any]) -> bool:
    """Whether `dim` has an index that is neither a mere count nor a copy of an identifier."""
    index = array.indexes.get(dim)
    return not (index is None or only_counts(index) or any(map(index.equals, known.values())))


def stations_of(array: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The latitude and longitude, if the array is at one point or at a list of points."""
    found = position(array)
    return found if found and found[0].ndim <= 1 and found[0].dims == found[1].dims else None


def _places(array: xr.DataArray) -> list[str]:
    """The names of the coordinates that say where a value is, and not when or which member."""
    return [
        str(name)
        for name, label in array.coords.variables.items()
        if not (
            name in (*TIME_COORDS, SLOT) or time_role(str(name), label) or is_member(name, label)
        )
    ]


def check_places(array: xr.DataArray, reference: xr.DataArray, what: str, reading: Reading) -> None:
    """Warn if a level or a position differs between the arrays, and was not matched on."""
    if stations_of(reference) is None and (doubt := projection_doubt(array, reference)):
        reading.warn(
            f"{what} and the forecasts are on different map projections: {doubt}. They are paired "
            "by their labels all the same. Regrid one."
        )
    known = {canonical_name(reference, name): name for name in _places(reference)}
    for name in _places(array):
        if (meaning := canonical_name(array, name)) not in known:
            continue
        label, expected = array[name].variable, reference[known[meaning]].variable
        are_numbers = label.dtype.kind in "iuf" and expected.dtype.kind in "iuf"
        if label.sizes != expected.sizes or not are_numbers:
            continue
        # Where stations were matched by name, their heights may rightly differ, and their positions
        # may by a little. Where they were matched by position or number, everything must agree.
        labelled = [reference.indexes[dim] for dim in label.dims if dim in reference.indexes]
        if labelled and meaning not in COORDINATES:
            continue
        tolerance = _NEARBY if labelled and not all(map(only_counts, labelled)) else 1e-4
        actual = label.transpose(*expected.dims).values.astype(np.float64)
        # 359 degrees is moved by whole turns to be near -1.
        if meaning == "longitude":
            actual = actual + 360 * np.nan_to_num(np.round((expected.values - actual) / 360))
        if (np.abs(actual - expected.values) > tolerance + 1e-4 * np.abs(actual)).any():
            values = "" if label.ndim else f": {label.values} and {expected.values}"
            reading.warn(
                f"{what} and the forecasts differ in {name!r}{values}. "
                "They are paired all the same."
            )


def relabelled(
    array: xr.DataArray, reference: xr.DataArray, what: str, skip: Collection[Hashable] = ()
) -> xr.DataArray:
    """Give `array` the reference's names for its dimensions, and its labels where they agree.

    A dimension that the reference lacks is an error, unless it has length 1 or is in `skip`.
    """
    extra = []
    for dim in array.dims:
        if dim in (*reference.dims, *skip, SLOT):
            continue
        if counterpart := matching_dim(array, dim, reference):
            array = renamed(array, dim, counterpart)
        elif array.sizes[dim] == 1:
            array = array.squeeze(dim, drop=True)
        else:
            extra.append(dim)
    if extra:
        raise _extra_dimension_error(array, extra, reference, what)
    for name, index in array.indexes.items():
        if name in array.dims and name not in (*skip, SLOT) and not index.is_unique:
            raise ValueError(f"{what} has {name!r} = {index[index.duplicated()][0]} twice.")
    return match_labels(array, reference, skip)


def match_labels(
    array: xr.DataArray, reference: xr.DataArray, skip: Collection[Hashable]
) -> xr.DataArray:
    """Replace labels with the reference's where they mean the same, as 359 and -1 degrees do."""
    for name in {*array.dims} & {*array.indexes} & {*reference.indexes} - {*skip, SLOT}:
        if (index := array.indexes[name]).nlevels > 1:
            continue
        if not index.equals(targets := reference.indexes[name].unique()):
            labels = _matched_labels(index.rename(canonical_name(array, name)), targets)
            if labels is not None:
                array = array.assign_coords({name: (name, labels, array[name].attrs)})
    return array


def _matched_labels(index: Any, targets: Any) -> Any:
    """Replace each label with the target that means the same. None if there is nothing to do."""
    if {index.dtype.kind, targets.dtype.kind} <= set("iuf"):
        found = find(index, targets)
        labels = np.where(found < 0, index, targets[found])
        exact = labels.astype(targets.dtype)
        return exact if (exact == labels).all() else labels
    if targets.nlevels > 1 or index.isin(targets).all():
        return None
    keys, target_keys = (
        pd.Index([names.comparable(str(v)) for v in each]) for each in (index, targets)
    )
    if not (keys.is_unique and target_keys.is_unique):
        return None
    found = target_keys.get_indexer(keys)
    return np.where(found < 0, index.astype(object), targets.astype(object)[found])


def _extra_dimension_error(
    array: xr.DataArray, extra: Sequence[Hashable], reference: xr.DataArray, what: str
) -> ValueError:
    """The error for the `extra` dimensions of an array, which the forecasts lack.

    Broadcasting would score each forecast against every observation along them.
    """
    dim = extra[0]
    if is_era5_version(dim):
        return ValueError(
            f"{what} has the dimension {dim!r}, along which ERA5 keeps its final and its "
            "preliminary data, each missing where the other is not. Merge them first, as with "
            f"xarray's .max({dim!r})."
        )
    if (points := stations_of(array)) and points[0].dims == (dim,) and position(reference):
        return _needs_at(what)
    if (reference_points := stations_of(reference)) and position(array) and dim in _map_dims(array):
        return _needs_at("the forecast" if reference_points[0].ndim else "the forecast's one point")
    known = [d for d in reference.dims if d != SLOT]
    # For finding what else is needed, each is assumed to be a dimension that shares its labels.
    renames = [
        (str(other), str(name))
        for name in extra
        for other in known
        if other not in array.dims and array[name].to_index().isin(reference[other].values).any()
    ]
    problem = (
        f"the dimension {dim!r}, which is not among the forecasts' ({names.listing(known)}). If it "
        "is one of them under another name"
        if len(extra) == 1
        else f"the dimensions {names.listing(extra)}, which are not among the forecasts' "
        f"({names.listing(known)}). For each that is one of them under another name"
    )
    assumed = {"rename": (*renames,)} if len(renames) == len(extra) else {}
    return MissingOption(
        f"{what} has {problem}, use {advise('places-differ', 'rename')}.", **assumed
    )


def _map_dims(array: xr.DataArray) -> set[Hashable]:
    """The dimensions along which the latitude or the longitude varies."""
    return {dim for coordinate in position(array) or () for dim in coordinate.dims}


def _needs_at(what: str) -> MissingOption:
    return MissingOption(
        f"{what} is at stations, and the other side is not at the same points. Take it to them "
        f"with {advise('places-differ', 'at', 'nearest')} or "
        f"{advise('places-differ', 'at', 'linear')}.",
        at="nearest",
    )


def on_places(
    array: xr.DataArray,
    reference: xr.DataArray,
    what: str,
    skip: Collection[Hashable],
    reading: Reading,
) -> tuple[xr.DataArray, dict[Hashable, Any]]:
    """Reindex `array` to the reference's labels along every dimension but those in `skip`.

    Also returns, for each dimension that was matched by label, a mask of the labels that `array`
    had.
    """
    # Dimensions of length 1 that the reference lacks are dropped.
    spare = [d for d in array.dims if d not in skip and array.sizes[d] == 1]
    spare = [dim for dim in spare if dim != SLOT and not matching_dim(array, dim, reference)]
    array = array.squeeze(spare)
    # A field on one level, or at one point, says nothing of the forecasts' others.
    single = [n for n in _places(array) if not array[n].ndim and matching_dim(array, n, reference)]
    is_one_point = (points := stations_of(array)) is not None and not points[0].ndim
    # Each such scalar becomes a dimension of length 1, and is then matched as any label is. If two
    # mean the same, the first is used.
    first_of_each = {matching_dim(array, name, reference): name for name in single[::-1]}
    array = array.expand_dims(list(first_of_each.values()))
    array = by_identifiers(_at_single_labels(array, reference, what, skip), reference)
    array = relabelled(array, reference, what, skip)
    if is_one_point and any(
        reference.sizes[d] > 1 and d not in array.dims for d in _map_dims(reference)
    ):
        raise _needs_at(what)
    present = {}
    for dim in (dim for dim in array.dims if dim not in (*skip, SLOT)):
        if dim in array.indexes and dim in reference.indexes:
            present[dim] = array.indexes[dim].get_indexer(reference.indexes[dim]) >= 0
            if not present[dim].any():
                if is_one_point and dim in _map_dims(reference):
                    raise _needs_at(what)
                raise ValueError(
                    f"{what} and the forecasts have no {dim!r} in common: the first are "
                    f"{array[dim].values[0]} and {reference[dim].values[0]}. Nothing is "
                    "interpolated."
                )
            if lacking := int((~present[dim]).sum()):
                reading.warn(
                    f"{what} lacks {lacking:,} of the forecasts' {reference.sizes[dim]:,} values "
                    f"of {dim!r}, and those cases are left out."
                )
            array = xr.align(array, reference[dim], join="right", copy=False)[0]
        elif array.sizes[dim] != reference.sizes[dim]:
            raise ValueError(
                f"{dim!r} has {array.sizes[dim]} points in {what} and {reference.sizes[dim]} in "
                "the forecasts, and no labels to match them by."
            )
        elif dim in array.indexes or dim in reference.indexes:
            reading.warn(
                f"only one of {what} and the forecasts has labels along {dim!r}, so they are "
                "paired by position."
            )
    check_places(array, reference, what, reading)
    # A scalar named like one of the reference's dimensions would clash with it in broadcasting.
    clashing = [name for name in reference.dims if name not in array.dims]
    return array.drop_vars(clashing, errors="ignore"), present


def _at_single_labels(
    array: xr.DataArray, reference: xr.DataArray, what: str, skip: Collection[Hashable]
) -> xr.DataArray:
    """If the reference is at one level or station and `array` has many, select that one."""
    single = {
        canonical_name(reference, name): name
        for name in _places(reference)
        if not reference[name].ndim
    }
    for dim in (d for d in array.dims if d in array.indexes and d not in (*skip, *reference.dims)):
        if name := single.get(canonical_name(array, dim)):
            one = xr.DataArray([0], {dim: reference[name].values[None]}, [dim])
            labels = relabelled(array[dim], one, what).indexes[dim]
            if (index := labels.get_indexer(one.indexes[dim])[0]) >= 0:
                array = array.isel({dim: index})
    return array
