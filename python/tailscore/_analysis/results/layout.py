"""The labels of a result's records.

A result has one record for each group, region and system, in that order, and keeps its numbers in
arrays of that shape. A `Layout` holds the labels along those three axes.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Integers
from tailscore._base.text import counted
from tailscore._scoring.groups.keys import Key, record_names
from tailscore._scoring.groups.labels import Labels, plain, show_all
from tailscore._scoring.regions.names import TOTAL, describe
from tailscore._scoring.regions.weight import Weight
from tailscore._scoring.scores.base import Score

# The labels that a study puts before those of `by`. Their groups are never pooled.
VARIABLE, AREA = "variable", "area"


class Layout(NamedTuple):
    keys: dict[str, Labels]  # each group's labels; with no keys there is one group
    regions: tuple[str, ...]
    systems: tuple[str, ...]

    @classmethod
    def of(
        cls, score: Score, systems: Sequence[str], keys: dict[str, Labels], fields: Collection[str]
    ) -> "Layout":
        """Make a layout, renaming any group key that has the name of one of a record's `fields`."""
        named = dict(zip(record_names(list(keys), fields), keys.values(), strict=True))
        return cls(named, region_names(score), tuple(systems))

    @property
    def shape(self) -> tuple[int, int, int]:
        groups = next((len(key.codes) for key in self.keys.values()), 1)
        return groups, len(self.regions), len(self.systems)

    def of_groups(self, groups: Integers, without: Collection[str]) -> "Layout":
        """Keep only some groups, and drop the keys `without`, in which those are all alike."""
        keys = {name: key.take(groups) for name, key in self.keys.items() if name not in without}
        return self._replace(keys=keys)

    def group_titles(self) -> list[str]:
        return titles(list(self.keys.values()))


def titles(keys: Sequence[Labels]) -> list[str]:
    """Return each group's labels as one text, such as "24, Oslo"; or nothing, without keys."""
    columns = [show_all(plain(key.each())) for key in keys]
    return list(map(", ".join, zip(*columns, strict=True)))


def _texts(key: Labels, rows: Integers) -> list[str]:
    """Write the labels of some groups, in the unit that suits all the key's labels."""
    texts = show_all(plain(key.values))
    return [texts[code] for code in key.codes[rows]]


def region_names(score: Score) -> tuple[str, ...]:
    """Return "total", followed by the names of the score's regions."""
    if isinstance(score.regions, Weight):
        return TOTAL, describe(score.regions._region)
    return TOTAL, *(score._names or ())


def key_names(keys: Sequence[Key]) -> tuple[str, ...]:
    """Name the keys of `by`. One that has no name is called "group", or "group_1" and so on."""
    unnamed = sum(key.name is None for key in keys)
    spare = iter(["group"] if unnamed == 1 else [f"group_{i + 1}" for i in range(unnamed)])
    names = [next(spare) if key.name is None else str(key.name) for key in keys]
    if len(set(names)) < len(names):
        raise ValueError(
            f"the keys in by must have different names, got {names}; name them with a mapping, "
            "as in by={'lead': leads, 'station': stations}"
        )
    return tuple(names)


def name_groups(layout: Layout, chosen: NDArray[np.bool_], most: int = 3) -> str:
    """Count some groups and name the first few, as in "2 groups (lead 24; lead 48)"."""
    rows = np.flatnonzero(chosen)
    columns = [
        [f"{name} {label}" for label in _texts(key, rows[:most])]
        for name, key in layout.keys.items()
    ]
    names = [", ".join(labels) for labels in zip(*columns, strict=True)]
    return f"{counted(len(rows), 'group')} ({'; '.join(names + ['…'] * (len(rows) > most))})"
