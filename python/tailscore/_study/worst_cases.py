"""The cases in which a system did worst against the reference, with their places and values.

Each chunk is scored case by case, and only its few worst are kept. So memory does not grow with the
number of cases.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.results.layout import AREA, region_names
from tailscore._analysis.results.wording import Record
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.checks import as_choice, as_integer
from tailscore._base.options import option
from tailscore._data.describe.summary import CASE_LABEL
from tailscore._data.describe.vocabulary import COORDINATES
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Forecast
from tailscore._scoring.groups.labels import MISSING, Labels, plain
from tailscore._scoring.groups.totals import joined
from tailscore._study.areas import WithinAreas
from tailscore._study.by_place import grid_positions, table_columns, usable_label_columns
from tailscore._study.executor.reductions import ChunkCases, Reduction
from tailscore._study.kept import FlatCases
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy, open_study
from tailscore._study.options import Options
from tailscore._study.suite import Suite, labelled, run_each

_SLAB_SCORES = 1 << 20
_MOST_ROWS = 1 << 40  # On a cluster, the rows of a table's later pieces are numbered from here.


def worst_cases(suite: Suite, listener: Listener, region: str, n: int) -> list[Record]:
    """The records that `Study.worst_cases` describes, from one reading of the data."""
    if as_integer("n", n) < 1:
        raise ValueError(f"n must be at least 1, got {n}")
    if any(options.potential for options in suite.each):
        raise ValueError(
            f"with {option('potential', True)} there are no worst cases, since what is scored is "
            "a fit to whole series and not the forecasts as they were issued."
        )
    known: dict[str, None] = {}

    def opening(options: Options, own: Listener, opened: OpenGrids) -> Any:
        return open_study(options, own, opened, ordered=True)

    def reductions(study: OpenStudy) -> list[Reduction]:
        known.update(dict.fromkeys(regions := region_names(study.example)))
        if region not in regions:
            return []
        reference = study.options.reference_among(study.system_names) or study.system_names[-1]
        return [WorstCases.of(study, reference, [regions.index(region)], n)]

    found: dict[str | None, list[Record]] = run_each(
        suite, listener, opening, reductions, lambda _, own: own[0][region] if own else []
    )
    as_choice("region", region, *known)
    return labelled(found)


class _Candidates(NamedTuple):
    cases: FlatCases  # whose keys are the groups, the times and then the other labels
    scores: Float64s  # (systems, regions, cases)


@dataclasses.dataclass
class WorstCases(Reduction):
    """By region, the records of the `count` cases in which each system most exceeds the reference.

    A system that is alone is measured by its own score.
    """

    reference: int
    regions: Sequence[int]
    count: int
    labels: Sequence[str] = ()
    # For a grid, by the position of a group key: which of its raw values mean a missing label.
    missing: Mapping[int, NDArray[np.bool_]] = dataclasses.field(default_factory=dict)
    is_repeat: bool = False

    @classmethod
    def of(cls, study: OpenStudy, reference: str, regions: Sequence[int], count: int) -> Reduction:
        paired, missing = study.paired, {}
        if paired.kind == "table":
            labels = _identifying_columns(study)
        else:
            whole = study.cases_of(paired.whole(), [], 0)
            assert whole.cases.frame is not None
            labels = [str(dim) for dim in whole.cases.frame.dims]
            for at, name in enumerate(paired.group_names, bool(study.areas)):
                missing[at] = _parsed(study, name, whole.groups[at].labels).codes == MISSING
        others = [name for name in labels if name not in (*paired.group_names, *paired.time_names)]
        return WithinAreas.of(
            study, cls(study.system_names.index(reference), regions, count, others, missing)
        )

    def _losses(self, scores: Float64s) -> Iterator[tuple[int, int, Float64s]]:
        """Yield each system and region, with the excess of its score in each case."""
        for region in self.regions:
            if len(scores) == 1:
                yield 0, region, scores[0, region]
            for system in (at for at in range(len(scores)) if at != self.reference):
                with np.errstate(invalid="ignore"):
                    excess = scores[system, region] - scores[self.reference, region]
                yield system, region, excess

    def _worst(self, losses: Float64s, floor: float = 0) -> Integers:
        """The positions of the largest losses above `floor`, in falling order."""
        above = np.flatnonzero(losses > floor)
        if len(above) > self.count:
            above = above[losses[above] >= np.partition(losses[above], -self.count)[-self.count]]
        return above[np.argsort(-losses[above], kind="stable")[: self.count]]

    def of_chunk(self, chunk: ChunkCases) -> _Candidates:
        cases, start = chunk.cases, 0
        shape = len(chunk.systems), len(cases.region_set)
        chosen, kept = [], []
        # By system and region: a loss that is no larger cannot be among the worst.
        floors: dict[tuple[int, int], float] = {}
        unlabelled = [
            np.broadcast_to(own[chunk.groups[at].labels.codes], cases.shape).flat
            for at, own in self.missing.items()
            if own.any()
        ]
        for slab in cases.slabs(_SLAB_SCORES // math.prod(shape)):
            scores, picked = _scores(slab, shape), []
            for own_mask in unlabelled:
                scores = np.where(own_mask[start : start + scores.shape[-1]], np.nan, scores)
            for system, region, losses in self._losses(scores):
                picked.append(worst := self._worst(losses, floors.get((system, region), 0)))
                if len(worst) == self.count:
                    floors[system, region] = losses[worst[-1]]
            own = np.unique(np.concatenate(picked))
            chosen.append(start + own)
            kept.append(scores[..., own])
            start += scores.shape[-1]
        every = chunk._replace(times=[*chunk.times, *(chunk.labels[name] for name in self.labels)])
        flat = FlatCases.of(every, True, np.concatenate(chosen))
        return self.merge([_Candidates(flat, np.concatenate(kept, axis=-1))])

    def merge(self, partials: Sequence[_Candidates]) -> _Candidates:
        cases = FlatCases.concatenated([part.cases._replace(keys=[]) for part in partials])
        keys = map(_with_all_values, zip(*(part.cases.keys for part in partials), strict=True))
        scores = np.concatenate([part.scores for part in partials], axis=-1)
        kept = np.unique(np.concatenate([self._worst(own) for *_, own in self._losses(scores)]))
        return _Candidates(cases._replace(keys=list(keys)).take(kept), scores[..., kept])

    def finish(self, merged: _Candidates, study: OpenStudy) -> dict[str, list[Record]]:
        (systems, cases, keys), scores = merged
        regions = region_names(study.example)
        found: dict[str, list[Record]] = {regions[at]: [] for at in self.regions}
        if not scores.size:
            return found
        groups = zip(study.paired.group_names, keys[bool(study.areas) :], strict=False)
        lacking = [_parsed(study, name, key).codes[key.codes] == MISSING for name, key in groups]
        if np.any(lacking) and not self.is_repeat:
            # A comparison drops the cases that have no group. Only now has a table shown how it
            # spells a missing label, and another reading leaves them out.
            again = WithinAreas.of(study, dataclasses.replace(self, is_repeat=True))
            return dict(study.run(again)[0])
        labels, is_alone = self._labels(keys, study), len(systems) == 1
        for system, region, losses in self._losses(scores):
            for at in self._worst(losses).tolist():
                record = {name: own[at] for name, own in labels.items()}
                against = {
                    "reference": systems[self.reference],
                    "reference_forecast": _forecast(cases.forecasts[self.reference], at),
                    "reference_score": float(scores[self.reference, region, at]),
                    "difference": float(losses[at]),
                }
                record |= {
                    "system": systems[system],
                    "obs": float(cases.obs.values[at]),
                    "forecast": _forecast(cases.forecasts[system], at),
                    "score": float(scores[system, region, at]),
                }
                found[regions[region]].append(
                    record | (dict.fromkeys(against) if is_alone else against)
                )
        return found

    def _labels(self, keys: Sequence[Labels], study: OpenStudy) -> dict[str, list[Any]]:
        """The labels that users know, from the raw keys: the time first, and then the rest."""
        paired, first = study.paired, len(study.group_names)
        last = len(keys) - len(self.labels)
        found = _times(keys[first:last], study)
        names = *paired.group_names, *self.labels
        raw = dict(zip(names, [*keys[bool(study.areas) : first], *keys[last:]], strict=True))
        for name, key in raw.items():
            found[name] = _plain(_parsed(study, name, key).take(key.codes))
        for own in grid_positions(study, list(raw)) or ():
            at = tuple(raw[dim].each() for dim in own.dims)
            found.setdefault(str(own.name), plain(own.values[at]))
        if study.areas:
            found[AREA] = [
                ", ".join(name for at, name in enumerate(study.areas.names) if bits >> at & 1)
                for bits in keys[0].each()
            ]
        return found


def _parsed(study: OpenStudy, name: str, raw: Labels) -> Labels:
    """The label that users know for each of the distinct values of a raw key."""
    every = np.arange(len(raw.values))
    return study.paired.as_group(name, Labels(raw.values, every), np.ones_like(every))


def _identifying_columns(study: OpenStudy) -> list[str]:
    """The columns by which a reader can find a case of a table: its times, its lead, its place."""
    source = study.paired.sources[0]  # type: ignore[attr-defined]
    timings = source.description.times.start, source.description.times.valid
    times = [name for timing in timings if timing for name in timing.columns]
    others = [name for name, use in source.uses.items() if use == CASE_LABEL]
    usual = table_columns(study, "lead", "station", *COORDINATES)
    return usable_label_columns(study, [*times, *usual, *study.paired.roles.keys, *others])


def _scores(cases: Cases, shape: tuple[int, int]) -> Float64s:
    """Each case's scores. They are all NaN for a case that a comparison would not count."""
    scores = np.asarray(drivers.per_case(cases), np.float64).reshape(*shape, -1)
    left_out = np.isnan(scores[:, 0]).any(axis=0)
    if cases.weights is not None:
        left_out |= ~np.broadcast_to(cases.weights.values > 0, cases.shape).ravel()
    return np.where(left_out, np.nan, scores) if left_out.any() else scores


def _with_all_values(parts: Sequence[Labels]) -> Labels:
    """Join labels, and keep their unused values: only a whole column shows what it means."""
    if all(part.values is parts[0].values for part in parts):
        return joined(parts)
    every = joined([Labels(part.values, np.arange(len(part.values))) for part in parts])
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    return every.take(np.concatenate([part.codes + starts[at] for at, part in enumerate(parts)]))


def _times(raw: Sequence[Labels], study: OpenStudy) -> dict[str, list[Any]]:
    """The times under their names. A table without times gives each case's number, from 1."""
    paired = study.paired
    if not paired.time_names:
        is_numbered = paired.kind == "table" and paired.roles.ordered
        return (
            {"case": plain(raw[0].each() + 1)}
            if is_numbered and raw[0].values[-1] < _MOST_ROWS
            else {}
        )
    time, calendar = paired.as_time(raw)
    columns = (
        [time]
        if calendar is None
        else [
            Labels(own.values, np.where(time.codes == MISSING, MISSING, own.codes[time.codes]))
            for own in calendar
        ]
    )
    return dict(zip(paired.time_names, map(_plain, columns), strict=True))


def _plain(labels: Labels) -> list[Any]:
    values = plain(labels.values[np.maximum(labels.codes, 0)])
    return [
        None if code == MISSING else value for code, value in zip(labels.codes, values, strict=True)
    ]


def _forecast(forecast: Forecast, at: int) -> float | list[float]:
    """A point forecast, or else a list of its members, quantiles or parameters."""
    values: list[float] = np.hstack([own.values[at] for own in forecast.operands]).tolist()
    return values[0] if len(values) == 1 else values
