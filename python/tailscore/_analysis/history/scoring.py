"""The first step of `History.add`: scoring the cases into totals for each cell.

A cell is one time and one group. Within a cell, the systems are scored on the cases that they all
have. But a system that has no case at all in a cell is only marked absent there, so that an outage
of one system does not erase the others. Such cells are found after one pass over all the systems,
and are then scored again with the systems that they do have.
"""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.totals import checked_size
from tailscore._analysis.history import labels
from tailscore._analysis.results.dropped import missing_counts, with_only
from tailscore._analysis.results.labelled import LabelledCases, label_cases
from tailscore._base import names
from tailscore._base.arrays import Float64s, Integers, is_instance
from tailscore._base.options import option
from tailscore._base.text import counted
from tailscore._base.warn import warn
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.keys import OneLabel
from tailscore._scoring.groups.labels import MISSING, Labels, combine, is_dated, rank
from tailscore._scoring.groups.pooling import Pooling
from tailscore._scoring.groups.totals import Totals
from tailscore._scoring.regions.region_set import UNWEIGHTED
from tailscore._scoring.scores.base import Score


class CellTotals(NamedTuple):
    """The totals of some cells that all have the same systems."""

    systems: list[int]
    cells: Integers
    numbers: Float64s  # a row for each cell, laid out as in `schema`


class Addition(NamedTuple):
    """Everything that one call of `add` is to store."""

    systems: tuple[str, ...]
    by: tuple[str, ...]
    kinds: list[str]  # of each key, and last of the time
    keys: list[Labels]  # each cell's stored labels, in the same order
    parts: list[CellTotals]
    n: int
    # By the positions of two systems, or of one twice: the observed cases that both lack, in each
    # cell. They are 0 where `parts` already tells, as a system is absent and the others complete.
    gaps: dict[tuple[int, int], Integers]


def scored(score: Score, systems: Any, obs: Any, weights: Any, time: Any, by: Any) -> Addition:
    """Score the arguments of `History.add`, and warn of any cases that cannot be stored."""
    if time is None:
        raise TypeError("time must say when the cases are, as in time='2026-01-31'")
    if isinstance(by, Mapping):
        by = {name: _one_label(value) for name, value in by.items()}
    given = label_cases(score, systems, obs, weights, _as_time(time), by)
    _refuse_positions(time, given)
    kinds, keys = zip(*_in_stored_form(given), strict=True)
    if _has_zone(time):
        kinds = (*kinds[:-1], labels.ZONED)
    pooling = Pooling(keys)
    checked_size(pooling.groups, len(given.systems) * len(given.cases.region_set) + 2)
    totals, sizes = pooling.totals(given.cases), pooling.sizes(given.cases.shape)
    if unlabelled := int(np.prod(given.cases.shape) - sizes.sum()):
        warn(f"{counted(unlabelled, 'case')} with no time or no group cannot be added")

    own = np.tile(totals.n, (len(given.systems), 1))
    if len(given.systems) > 1 and (totals.n < sizes).any():
        own[:] = [pooling.totals(_cases_to_count(given.cases, at)).n for at in range(len(own))]
    parts = list(_totals_by_system_set(given.cases, keys, totals, sizes, own > 0))
    n = np.zeros_like(totals.n)
    for part in parts:
        n[part.cells] = part.numbers[:, 0]
    _warn_of_gaps(given.systems, own, n)
    return Addition(
        given.systems,
        given.by,
        [*kinds],
        totals.groups.labels(),
        parts,
        int(n.sum()),
        _gaps(given.cases, pooling, own, n, int(totals.n.sum())),
    )


def _gaps(
    cases: Cases, pooling: Pooling, own: Integers, n: Integers, complete: int
) -> dict[tuple[int, int], Integers]:
    """Return `Addition.gaps`.

    `own` counts each system's cases in each cell, `n` those that are stored for each cell, and
    `complete` the cases that every system has.
    """
    counts = missing_counts(pooling.grouped(cases), pooling.keep, complete, range(len(own)))
    is_empty = n == 0
    return {
        (key[0], key[-1]): pooling.arranged(count[None]).n * (is_empty | own[[*key]].all(axis=0))
        for key, count in counts.items()
    }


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
        raise ValueError(
            f"{option('time', time)} is an axis without dates, and its positions would replace "
            f"those of the last add. Give the times themselves{hint}"
        )


def _in_stored_form(given: LabelledCases) -> Iterator[tuple[str, Labels]]:
    """Yield the kind and the stored labels of each key.

    Labels that mean the same, such as a date and its midnight, become one.
    """
    arguments = ["by"] * len(given.by) + ["time"]
    for argument, key in zip(arguments, given.keys, strict=True):
        if not len(key.values):
            raise ValueError(f"every case has a missing label in {argument}")
        kind, stored = labels.stored(argument, key.values)
        values = np.array(stored, object)
        if len(set(stored)) < len(stored):
            values, merged = rank(values)
            key = Labels(values, np.append(merged, MISSING)[key.codes])
        yield kind, Labels(values, key.codes)


def _totals_by_system_set(
    cases: Cases, keys: Sequence[Labels], totals: Totals, sizes: Integers, has: NDArray[np.bool_]
) -> Iterator[CellTotals]:
    """Yield the totals for each set of systems that occurs in some cell.

    `sizes` counts each cell's cases, missing ones included. `has` says which system has a case in
    which cell, and has shape (systems, cells).
    """
    if has.all():
        system_sets, which = has.T[:1], np.zeros(len(sizes), np.intp)
    else:
        system_sets, which = np.unique(has.T, axis=0, return_inverse=True)
    for number, is_present in enumerate(system_sets):
        systems, cells = np.flatnonzero(is_present).tolist(), np.flatnonzero(which == number)
        if is_present.all():
            n, planes = totals.n[cells], totals.planes[:, cells]
        elif is_present.any():
            n, planes = _rescore(
                with_only(cases, [cases.forecasts[at] for at in systems]),
                keys,
                totals.groups.labels(cells),
            )
        else:
            n, planes = totals.n[cells], totals.planes[-1:, cells]
        yield CellTotals(
            systems, cells, np.vstack([n, sizes[cells] - n, planes[-1], planes[:-1]]).T
        )


def _rescore(
    cases: Cases, keys: Sequence[Labels], cells: Sequence[Labels]
) -> tuple[Integers, Float64s]:
    """Return the counts and totals of some cells, scoring only the smallest box that holds them."""
    wanted = [np.ones(length, bool) for length in cases.shape]
    for key, own in zip(keys, cells, strict=True):
        inside = np.isin(key.codes, own.codes)
        for axis in range(inside.ndim):
            wanted[axis] &= inside.any(tuple(set(range(inside.ndim)) - {axis}))

    def cropped(values: Any, shape: tuple[int, ...]) -> Any:
        for axis, chosen in enumerate(wanted[len(wanted) - len(shape) :]):
            if shape[axis] > 1 and not chosen.all():
                values = values[(*[slice(None)] * axis, np.flatnonzero(chosen))]
        return values

    operands = [op._replace(values=cropped(op.values, op.case_shape)) for op in cases.operands()]
    pooling = Pooling([Labels(key.values, cropped(key.codes, key.codes.shape)) for key in keys])
    totals = pooling.totals(cases.with_operands(operands))
    both = zip(totals.groups.labels(), cells, strict=True)
    numbers, _ = combine([Labels(a.values, np.append(a.codes, b.codes)) for a, b in both])
    rows = np.argsort(numbers[: len(totals.n)])[numbers[len(totals.n) :]]
    return totals.n[rows], totals.planes[:, rows]


def _cases_to_count(cases: Cases, system: int) -> Cases:
    """Keep one system, and drop the regions unless a missing threshold could drop a case."""
    return with_only(
        cases if cases.knots else cases._replace(region_set=UNWEIGHTED), [cases.forecasts[system]]
    )


def _warn_of_gaps(systems: Sequence[str], own: Integers, n: Integers) -> None:
    """Warn of systems that have no cases, and of cases that one system's gaps cost the others.

    `own` counts each system's cases in each cell, and `n` the cases that are stored.
    """
    most = own.max(axis=0)
    empty = [name for name, counts in zip(systems, own, strict=True) if not counts.any()]
    if empty and most.any():
        warn(f"there is no case for {names.listing(empty)}, so only the other systems are added")
    # Totals cannot give these cases back to a later comparison without that system.
    if lost := int((most - n).sum()):
        # Systems may have as many cases as each other, but not the same ones.
        fewest = np.where(own > 0, own, most).min(axis=0)
        short = ((own == fewest) & (most > n)).any(axis=1)
        named = names.listing([name for name, lacks in zip(systems, short, strict=True) if lacks])
        warn(f"{counted(lost, 'case')} will be missing for all systems, for want of {named}")
