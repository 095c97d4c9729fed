"""Deciding which cases form one series, since the potential CRPS is fitted to each series apart.

A series is a combination of the labels other than time, such as a grid cell and a lead. On a grid
those are the positions along every axis but that of time. In a table all the cases lie along one
axis, and its labels must tell the series apart: those in `by`, and any others that are needed to
separate the cases at one time, such as a station.

A *key* is a `Labels`: the distinct values of one label, such as the time, with a code for each
case. `given.keys` are those of `by`, and last the time.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.results.labelled import LabelledCases
from tailscore._base.arrays import Integers
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.labels import MISSING, Labels, combine, encode, is_dated


class SeriesLayout(NamedTuple):
    """Two cases are in one series if they have equal `codes`, and differ only along `axis`."""

    axis: int
    codes: Integers  # broadcasts against the cases; MISSING where a case has no time or group
    names: list[str]  # of the labels and dimensions that tell the series apart
    shared_times: bool  # whether a series still has several cases at one time


def find_series(
    given: LabelledCases, labels: Mapping[Hashable, NDArray[Any]] | None = None
) -> SeriesLayout:
    """Decide which of the cases are fitted together.

    `labels` are the columns or coordinates from which to choose any that tell the series apart.
    They broadcast against the cases, and are by default the cases' own labels along the axis of
    time.
    """
    cases, (*groups, time) = given.cases, given.keys
    axis = _time_axis(cases, time)
    if labels is None:
        labels = {} if cases.frame is None else cases.frame.labels_along(axis)
    # A case's position along the other axes also tells it from the others at its time.
    places = [_positions(cases, other) for other in range(len(cases.shape)) if other != axis]
    shape = np.broadcast_shapes(*(key.codes.shape for key in given.keys))
    known = [*given.keys, *(key for key in places if _fits(key.codes.shape, shape))]
    chosen: dict[str, Labels] = {}
    # If some cases share their time, group and position, look for other labels that separate them.
    if shared_times := _has_repeats(known):
        chosen = _separating(known, _candidates(labels, known))
        shared_times = _has_repeats([*known, *chosen.values()])
    along = [key for key in groups if key.codes.shape[axis] > 1]
    codes = combine([*along, *chosen.values()])[0] if along or chosen else np.zeros((), np.intp)
    for key in given.keys:
        if (key.codes == MISSING).any():
            codes = np.where(key.codes == MISSING, MISSING, codes)
    dims = cases.frame.dims if cases.frame else [f"axis {i}" for i in range(len(cases.shape))]
    names = [str(dim) for i, dim in enumerate(dims) if i != axis and cases.shape[i] > 1]
    names += [name for name, key in zip(given.by, groups, strict=True) if key.codes.shape[axis] > 1]
    return SeriesLayout(axis, codes, [*names, *chosen], shared_times)


def _time_axis(cases: Cases, time: Labels) -> int:
    """The axis along which time runs.

    Valid times vary along the axis of leads too. So an axis of dates is preferred, then the
    longest.
    """
    axes = [axis for axis, length in enumerate(time.codes.shape) if length > 1]
    if not axes:
        raise ValueError(
            "the potential CRPS is fitted to each series in time, but all these cases have the "
            "same time"
        )

    def holds_dates(axis: int) -> bool:
        index = cases.frame.indexes.get(cases.frame.dims[axis]) if cases.frame else None
        return index is not None and is_dated(np.asarray(index[:1]))

    return max(axes, key=lambda axis: (holds_dates(axis), cases.shape[axis]))


def _positions(cases: Cases, axis: int) -> Labels:
    positions = np.arange(cases.shape[axis])
    shape = [-1 if other == axis else 1 for other in range(len(cases.shape))]
    return Labels(positions, positions.reshape(shape))


def _fits(shape: Sequence[int], within: Sequence[int]) -> bool:
    """Whether `shape` broadcasts to the shape `within`."""
    return all(length in (1, other) for length, other in zip(shape, within, strict=True))


def _combinations(keys: Sequence[Labels]) -> int:
    return len(combine(keys)[1][0].codes)


def _has_repeats(keys: Sequence[Labels]) -> bool:
    """Whether two of the positions that the keys label have the same labels."""
    numbers, combinations = combine(keys)
    return len(combinations[0].codes) < int(np.count_nonzero(numbers != MISSING))


def _candidates(
    labels: Mapping[Hashable, NDArray[Any]], known: Sequence[Labels]
) -> dict[str, Labels]:
    """The labels that could name a series. Dates do not, but the lead between two dates may."""
    dates = {name: values for name, values in labels.items() if values.dtype.kind == "M"}
    others = {str(name): values for name, values in labels.items() if not is_dated(values)}
    for name in list(dates)[1:]:
        first = next(iter(dates))
        others[f"{name} − {first}"] = dates[name] - dates[first]
    # A label with far more values than there are cases at a time is a measurement or a row number.
    numbers, candidates = combine(known)[0], {}
    most_values = min(10 * np.bincount(numbers[numbers != MISSING]).max(), numbers.size // 2)
    for name, values in others.items():
        distinct, codes = encode(name, values)
        if len(distinct) <= most_values:
            # A missing label counts as one more label.
            candidates[name] = Labels(np.arange(len(distinct) + 1), codes + 1)
    return candidates


def _separating(known: Sequence[Labels], candidates: dict[str, Labels]) -> dict[str, Labels]:
    """The fewest candidates that, with the known keys, tell apart as many cases as all of them.

    Those with the most values are dropped first, since they are the likeliest to be measurements.
    """
    chosen = dict(candidates)
    all_combinations = _combinations([*known, *chosen.values()])
    for name in sorted(candidates, key=lambda name: -len(candidates[name].values)):
        others = {other: key for other, key in chosen.items() if other != name}
        if _combinations([*known, *others.values()]) == all_combinations:
            chosen = others
    return chosen
