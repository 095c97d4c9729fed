"""The first step of `History.add`: scoring the cases into totals for each cell.

A cell is one time and one group. Within a cell, the systems are scored on the cases that they all
have. But a system that has no case at all in a cell is only marked absent there, so that an outage
of one system does not erase the others. The cases are therefore summed by *pattern*, the set of
systems that have a forecast for the case. Each cell keeps the pattern that has all of its systems.

Totals by pattern have a row for each group, time and pattern, whose labels are called *keys*. Their
`n` counts the observed cases. Their `planes` are each system's weighted scores in each region, then
the number of all cases, observed or not, and last the weight.
"""

import datetime
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.totals import checked_size
from tailscore._analysis.history import labels
from tailscore._analysis.results.labelled import LabelledCases, label_cases
from tailscore._analysis.results.patterns import PATTERNS, as_patterns, pattern_sums, systems_in
from tailscore._base import names
from tailscore._base.arrays import Float64s, Integers, is_instance
from tailscore._base.options import option
from tailscore._base.text import counted
from tailscore._base.warn import warn
from tailscore._scoring.groups.keys import OneLabel
from tailscore._scoring.groups.labels import MISSING, Labels, combine, is_dated, rank
from tailscore._scoring.groups.pooling import Pooling
from tailscore._scoring.groups.totals import Groups, Totals
from tailscore._scoring.scores.base import Score


class CellTotals(NamedTuple):
    """The totals of some cells that all have the same systems."""

    systems: list[int]
    cells: Integers
    # A row for each cell: its count, its dropped cases, its weight, and each system's sums.
    numbers: Float64s


class Addition(NamedTuple):
    """Everything that one call of `add` is to store."""

    systems: tuple[str, ...]
    by: tuple[str, ...]
    kinds: list[str]  # such as "date" or "text": for each name in `by`, and last for the time
    keys: list[Labels]  # each cell's stored labels, in the same order
    parts: list[CellTotals]
    n: int
    # gaps[i, j] counts, in each cell, the observed cases that the systems i and j both lack, and i
    # may equal j. A system that is absent from a cell has 0 there, unless the cell stores no case.
    gaps: dict[tuple[int, int], Integers]


def scored(score: Score, systems: Any, obs: Any, weights: Any, time: Any, by: Any) -> Addition:
    """Score the arguments of `History.add`, and warn of any cases that cannot be stored."""
    if time is None:
        raise TypeError("time must say when the cases are, as in time='2026-01-31'")
    if isinstance(by, Mapping):
        by = {name: _one_label(value) for name, value in by.items()}
    given = label_cases(score, systems, obs, weights, _as_time(time), by)
    _refuse_positions(time, given)
    kinds, keys = _in_stored_form(given.keys)
    if _has_zone(time):
        kinds[-1] = labels.ZONED
    # This raises an error if the totals would be too large.
    checked_size(Pooling(keys).groups, len(given.systems) * len(given.cases.region_set) + 2)
    totals = pattern_sums(given.cases, keys)[PATTERNS]
    unlabelled = math.prod(given.cases.shape) - int(totals.sums[-1].sum())
    return _addition(given.systems, given.by, kinds, totals, unlabelled)


def addition_of(
    systems: tuple[str, ...], by: tuple[str, ...], totals: Totals, unlabelled: int
) -> Addition:
    """As `scored`, from totals by group, time and pattern that left out `unlabelled` cases."""
    *keys, patterns = totals.groups.labels()
    kinds, keys = _in_stored_form(keys)
    stored = totals._replace(groups=Groups([dict(enumerate([*keys, patterns]))]))
    return _addition(systems, by, kinds, stored, unlabelled)


def _addition(
    systems: tuple[str, ...], by: tuple[str, ...], kinds: list[str], totals: Totals, unlabelled: int
) -> Addition:
    """Reduce totals by pattern to one row for each cell, and count the gaps."""
    if unlabelled:
        warn(f"{counted(unlabelled, 'case')} with no time or no group cannot be added")
    keys, has = totals.groups.labels()[:-1], systems_in(totals, len(systems))
    cell = combine(keys)[0]

    def by_cell(rows: NDArray[np.bool_]) -> Integers:
        return np.bincount(cell, totals.n * rows).astype(np.int64)

    # `has` is (systems, rows), and the next two are (systems, cells). A row is common if its
    # pattern is just the systems that are present in its cell.
    system_counts = np.array([*map(by_cell, has)])
    present = system_counts > 0
    is_common = (has == present[:, cell]).all(axis=0) & has.any(axis=0)
    planes = np.where(is_common, totals.planes, 0)
    planes[-2] = totals.planes[-2]  # the number of all cases, stored or not
    cells = Totals(planes, totals.n * is_common).regrouped(keys)
    _warn_of_gaps(systems, system_counts, cells.n)

    # Gaps are kept for the systems that a cell has, and for all if it has no common case.
    is_counted = (present | (cells.n == 0))[:, cell] & (totals.n > 0) & (len(systems) > 1)
    lacks = {at: rows for at, rows in enumerate(~has & is_counted) if rows.any()}
    gaps = {(a, b): by_cell(lacks[a] & lacks[b]) for a, b in itertools.product(lacks, repeat=2)}
    parts = list(_by_system_set(cells, present))
    return Addition(systems, by, kinds, cells.groups.labels(), parts, int(cells.n.sum()), gaps)


def _as_time(time: Any) -> Any:
    """Wrap a single date so that it labels all cases. Other values are as for `compare`."""
    single = isinstance(time, datetime.date | np.datetime64 | datetime.timedelta | np.timedelta64)
    single |= is_instance(time, "cftime", "datetime") or is_instance(time, "pandas", "Period")
    if single or (isinstance(time, str) and labels.ISO_TIME.fullmatch(time)):
        return OneLabel(time)
    return _one_label(time)


def _has_zone(time: Any) -> bool:
    """Return whether an array of times has a zone, which is lost when it is converted to numpy."""
    dtype = getattr(time, "dtype", getattr(time, "type", None))
    return bool(getattr(dtype, "time_zone", None) or getattr(dtype, "tz", None))


def _one_label(value: Any) -> Any:
    """Wrap a list of one label, or a scalar DataArray, so that it labels all the cases."""
    if isinstance(value, list | tuple) and len(value) == 1 and not np.ndim(value[0]):
        return OneLabel(value[0])
    if is_instance(value, "xarray", "DataArray") and not value.ndim:
        return OneLabel(value.values[()], value.name)
    return value


def _refuse_positions(time: Any, given: LabelledCases) -> None:
    """Refuse an axis without labels as the time.

    Its positions would start from 0 in every `add`, so each would replace the one before.
    """
    frame = given.cases.frame
    if isinstance(time, str):
        is_position = frame is not None and time in frame.dims and time not in frame.indexes
    else:
        is_position = isinstance(time, int | np.integer) and not is_dated(given.keys[-1].values)
    if is_position:
        hint = "" if isinstance(time, str) else f"; for the one time {time}, write time=[{time}]"
        refuse_axis(time, hint)


def refuse_axis(time: Any, hint: str = "") -> NoReturn:
    raise ValueError(
        f"{option('time', time)} is an axis without dates, and its positions would replace "
        f"those of the last add. Give the times themselves{hint}"
    )


def _in_stored_form(keys: Sequence[Labels]) -> tuple[list[str], list[Labels]]:
    """Return the kind and the stored labels of each key, of which the last is the time.

    Labels that mean the same, such as a date and its midnight, become one.
    """
    kinds, stored_keys = [], []
    for argument, key in zip(["by"] * (len(keys) - 1) + ["time"], keys, strict=True):
        if not len(key.values):
            raise ValueError(f"every case has a missing label in {argument}")
        kind, stored = labels.stored(argument, key.values)
        values = np.array(stored, object)
        if len(set(stored)) < len(stored):
            values, merged = rank(values)
            key = Labels(values, np.append(merged, MISSING)[key.codes])
        kinds.append(kind)
        stored_keys.append(Labels(values, key.codes))
    return kinds, stored_keys


def _by_system_set(cells: Totals, present: NDArray[np.bool_]) -> Iterator[CellTotals]:
    """Yield the totals for each set of systems that some cell has.

    `present` has the shape (systems, cells), and the sums are laid out as those by pattern are.
    """
    sums, sets = cells.sums[:-1].reshape(len(present), -1, len(cells.n)), as_patterns(present)
    counts = np.vstack([cells.n, cells.sums[-1] - cells.n, cells.weight])
    for number in range(len(sets.values)):
        in_set = np.flatnonzero(sets.codes == number)
        systems = np.flatnonzero(present[:, in_set[0]]).tolist()
        numbers = np.vstack([counts[:, in_set], *(sums[system][:, in_set] for system in systems)])
        yield CellTotals(systems, in_set, numbers.T)


def _warn_of_gaps(systems: Sequence[str], system_counts: Integers, n: Integers) -> None:
    """Warn of systems that have no cases, and of cases that one system's gaps cost the others.

    `system_counts` counts each system's cases in each cell, and `n` the cases that are stored.
    """
    most = system_counts.max(axis=0)
    empty = [name for name, counts in zip(systems, system_counts, strict=True) if not counts.any()]
    if empty and most.any():
        warn(f"there is no case for {names.listing(empty)}, so only the other systems are added")
    # Totals cannot give these cases back to a later comparison without that system.
    if lost := int((most - n).sum()):
        # Systems may have as many cases as each other, but not the same ones.
        fewest = np.where(system_counts > 0, system_counts, most).min(axis=0)
        short = ((system_counts == fewest) & (most > n)).any(axis=1)
        named = names.listing([name for name, lacks in zip(systems, short, strict=True) if lacks])
        warn(f"{counted(lost, 'case')} will be missing for all systems, for want of {named}")
