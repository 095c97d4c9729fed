"""Areas: named subsets of the cases, such as north="lat>=20", which may overlap.

An area selects cases, usually by their place. It is not a region, which is a range of the outcome.

Scoring each area in turn would read the data once for each. Instead, every case gets a number whose
bits say which areas it is in, and the cases are summed by that number as by any other label. The
totals of an area are then the sum of the rows that have its bit.
"""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.results.layout import AREA
from tailscore._base.arrays import is_instance
from tailscore._base.options import OptionError, option
from tailscore._data.files.spelled.resolving import first_source, split_name
from tailscore._data.join.paired import AllCases, Chunk, PairedCases
from tailscore._data.join.request import Inputs
from tailscore._data.parsing.conditions import holds, parse_conditions
from tailscore._data.parsing.reading import Condition
from tailscore._scoring.engine.cases import Cases, Operand
from tailscore._scoring.groups.labels import Labels, rank
from tailscore._scoring.groups.totals import Totals
from tailscore._study.executor.reductions import ChunkCases, Reduction

MAX_AREAS = 62  # the bits of a positive int64


class Area(NamedTuple):
    name: str
    conditions: tuple[Condition, ...]  # which must all hold

    def __str__(self) -> str:
        """The conditions, with each file's name alone, since its path depends on the folder."""
        short = (
            dataclasses.replace(condition, column=PurePath(condition.column).name)
            for condition in self.conditions
        )
        return " and ".join(sorted(map(str, short)))


def parse_area(name: str, text: str) -> Area:
    if not name:
        raise ValueError("write it as NAME=CONDITION, such as north=lat>=20")
    return Area(name, parse_conditions(text))


class Areas:
    """The areas of a study. A condition is on a label, or on a field such as "static.nc:lsm"."""

    def __init__(self, areas: Sequence[Area]) -> None:
        if len(areas) > MAX_AREAS:
            raise OptionError(
                f"the limit is {MAX_AREAS} areas, and there are {len(areas)}. If they do not "
                f"overlap, make them a label, and give it to {option('by')}."
            )
        self._areas = areas
        self.names = [area.name for area in areas]
        self.conditions = list(dict.fromkeys(c for area in areas for c in area.conditions))
        columns = dict.fromkeys(condition.column for condition in self.conditions)
        # A name that starts with a file is a field. Any other is a label of the cases.
        self.fields = [column for column in columns if split_name(first_source(column))[0]]
        self.labels = [column for column in columns if column not in self.fields]

    def __bool__(self) -> bool:
        return bool(self._areas)

    def look_up(self, paired: PairedCases, inputs: Inputs) -> None:
        """Have every chunk hold what the conditions need."""
        if self and AREA in paired.group_names:
            raise OptionError(f"{option('area')} makes the label 'area', so leave it out of by.")
        for field in self.fields:
            paired.look_up((AREA, field), inputs, field, "values that define the areas")
        for condition in self.conditions:
            if condition.column not in self.fields:
                paired.add_condition(condition)

    def _masks(self, chunk: Chunk) -> list[Any]:
        """For each area, which of a chunk's cases are in it. A grid's masks are DataArrays."""

        @functools.cache
        def meets(condition: Condition) -> Any:
            if condition.column not in self.fields:
                return chunk.values[condition]
            values = chunk.values[AREA, condition.column]
            # A missing value is unequal to everything, but must not put its case in an area.
            numbers = np.asarray(values)
            met = holds(condition, numbers) & ~np.isnan(numbers)
            return met if isinstance(values, np.ndarray) else values.copy(data=met)

        return [
            functools.reduce(operator.and_, map(meets, area.conditions)) for area in self._areas
        ]

    def key(self, chunk: Chunk, cases: Cases) -> Labels:
        """Each case's number, whose bit i is set if the case is in area i."""
        bits = sum(mask.astype(np.int64) * (1 << i) for i, mask in enumerate(self._masks(chunk)))
        if is_instance(bits, "xarray", "DataArray"):
            assert cases.frame is not None
            variable: Any = bits
            bits = variable.variable.set_dims(cases.frame.dims).values
        return rank(np.asarray(bits))

    def totals(self, totals: Totals) -> Totals:
        """Turn totals that are grouped first by the bits from `key` into totals by area."""
        bits = totals.groups.key(0).each()
        areas, rows = np.nonzero(bits >> np.arange(len(self.names))[:, None] & 1)
        if not len(rows):
            raise ValueError("no case is in any of the areas.")
        return totals.relabelled({0: Labels(np.array(self.names, object), areas)}, rows)

    def empty(self, totals: Totals) -> list[str]:
        """Return the areas that have no case, given totals that are already grouped by area."""
        present = set(totals.groups.key(0).each())
        return [name for name in self.names if name not in present]

    def outside(self, chunk: Chunk, size: int) -> int:
        """Count the cases that `repeated` made missing because they lie outside an area.

        `size` is the number of cases after that repetition. Callers take the result from their
        count of dropped cases. It is 0 for a table, whose rows are copied only into their own
        areas.
        """
        if not self or isinstance(chunk.obs, np.ndarray):
            return 0
        inside = [float(mask.mean()) for mask in self._masks(chunk)]
        return round(size * (1 - sum(inside) / len(inside)))

    def repeated(self, cases: AllCases, chunk: Any) -> tuple[AllCases, Chunk]:
        """All the cases once for each area that they are in, for analyses that have no totals.

        A table's rows are copied. A grid gains a dimension of areas, and its observations are
        missing outside each.
        """
        masks, names = self._masks(chunk), np.array(self.names, object)
        if isinstance(chunk.obs, np.ndarray):
            import polars as pl

            areas, rows = np.nonzero(masks)
            chunk, groups = chunk.take(rows), (cases.by or {}).items()
            by = {AREA: Labels(pl.Series(self.names), areas)} | {n: g.take(rows) for n, g in groups}
            labels = cases.labels and {name: column[rows] for name, column in cases.labels.items()}
            time = rows if cases.time is None else cases.time[rows]
            changes = {"by": by, "time": time, "labels": labels, "place": chunk.place}
            return dataclasses.replace(cases, **changes), chunk
        import xarray as xr

        inside = xr.concat(xr.broadcast(*(mask.reset_coords(drop=True) for mask in masks)), AREA)
        obs = chunk.obs.where(inside.assign_coords({AREA: names}))
        others = cases.by if isinstance(cases.by, dict) else {dim: dim for dim in cases.by or ()}
        return dataclasses.replace(cases, by={AREA: AREA, **others}), chunk._replace(obs=obs)


@dataclasses.dataclass
class WithinAreas(Reduction):
    """Runs a reduction that has no groups on the cases in any area. The others get no weight."""

    inner: Reduction
    labels: Sequence[str] = ()

    @classmethod
    def of(cls, study: Any, inner: Reduction) -> Reduction:
        return cls(inner, inner.labels) if study.areas else inner

    def of_chunk(self, chunk: ChunkCases) -> Any:
        weights = chunk.cases.weights or Operand("weights", np.ones(()))
        # The first group key holds the bits from `Areas.key`, which are 0 outside every area.
        inside = np.where(chunk.groups[0].labels.each() != 0, weights.values, 0.0)
        cases = chunk.cases._replace(weights=weights._replace(values=inside))
        return self.inner.of_chunk(chunk._replace(cases=cases))

    def merge(self, partials: Sequence[Any]) -> Any:
        return self.inner.merge(partials)

    def finish(self, merged: Any, study: Any) -> Any:
        return self.inner.finish(merged, study)
