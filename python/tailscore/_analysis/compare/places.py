"""The differences between two systems at each cell or station, for a map."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tailscore._analysis.plots.maps import Places
from tailscore._analysis.results.layout import titles
from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._data.describe import vocabulary
from tailscore._scoring.groups.labels import combine


def place_labels(result: Any) -> list[str]:
    """Return the group labels that give a comparison's places, or none if it has no places."""
    if positions := result._subject.positions:
        dims = list(dict.fromkeys(dim for own in positions for dim in own.dims))
        if set(dims) <= set(result.by):
            return dims
    found = [vocabulary.named_like(result.by, role) for role in vocabulary.COORDINATES]
    return [name for name in found if name] if all(found) else []


def labels_beside_places(result: Any) -> list[str]:
    """Return the group labels, such as a lead, that divide the cases at a place.

    A label that has one value at each place, such as the name of a station, is not among them.
    """
    keys, labels = result._layout.keys, place_labels(result)
    others = [name for name in keys if name not in labels]

    def count(*more: str) -> int:
        return len(combine([keys[name] for name in (*labels, *more)])[1][0].codes)

    return [name for name in others if len(keys[name].values) == 1 or count(name) > count()]


def maps_of(result: Any) -> Iterator[tuple[str, Places, Integers]]:
    """For each combination of the other labels, such as a lead: its title, places and groups."""
    if not (labels := place_labels(result)):
        raise ValueError(
            "a map needs groups that have a latitude and a longitude, but these are by "
            f"{names.listing(result.by) or 'nothing'}; put the latitudes and the longitudes in by "
            "or, for a grid, the dimensions along which they vary"
        )
    keys, positions = result._layout.keys, result._subject.positions
    if positions and all(dim in labels for own in positions for dim in own.dims):
        latitude, longitude = (_at_groups(own, keys) for own in positions)
    else:
        latitude, longitude = (keys[name].each().astype(np.float64) for name in labels)
    others = {name: keys[name] for name in labels_beside_places(result)}
    numbers, found = combine([*others.values()]) if others else (np.zeros(len(latitude)), [])
    for number, title in enumerate(titles(found) or [""]):
        own = np.flatnonzero(numbers == number)
        named = f"{', '.join(others)} {title}" if others else ""
        yield named, Places(longitude[own], latitude[own]), own


def _at_groups(coordinate: Any, keys: Any) -> Any:
    """Return the value of a coordinate for each group, whose labels are those of its dimensions."""
    index = []
    for dim in coordinate.dims:
        values, codes = keys[dim]
        if dim in coordinate.indexes:
            labels = coordinate.indexes[dim]
            first = np.flatnonzero(~labels.duplicated())
            values = first[labels[first].get_indexer(values)]
        index.append(values[codes])
    return np.asarray(coordinate.values, np.float64)[tuple(index)]
