"""Where a study's cases are, and their mean scores at each place, for a report's maps."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._analysis.compare.subject import positions_in
from tailscore._analysis.plots.maps import Places
from tailscore._analysis.report.findings import PlaceMeans
from tailscore._base.arrays import Float64s
from tailscore._data.describe.vocabulary import COORDINATES
from tailscore._scoring.groups.labels import MISSING, Labels
from tailscore._scoring.groups.totals import Totals
from tailscore._study.executor.reductions import ChunkCases, Reduction, pooling_by
from tailscore._study.opening import OpenStudy


def grid_positions(study: OpenStudy, dims: Sequence[str]) -> tuple[Any, Any] | None:
    """The latitudes and longitudes of a grid's cases, if they vary only along these dimensions."""
    if study.paired.kind != "grid":
        return None
    systems, obs = study.paired.as_arrays()
    found = (positions_in(array, dims) for array in (obs, *systems.values()))
    return next(filter(None, found), None)


def table_columns(study: OpenStudy, *roles: str) -> list[str]:
    """The columns with these roles, of those that every chunk of a table can be labelled by."""
    sources = study.paired.sources  # type: ignore[attr-defined]
    found = (sources[0].description.with_role(role) for role in roles)
    return [name for name in found if name and all(own.can_label(name) for own in sources)]


@dataclasses.dataclass
class PlaceSums(Reduction):
    """The `PlaceMeans` of the cases that all the systems have, or None if there is only one place.

    `labels` are a table's columns of latitude and longitude, or the dimensions of a grid's places.
    """

    labels: Sequence[str] = ()

    @classmethod
    def of(cls, study: OpenStudy) -> PlaceSums | None:
        """The reduction for a study, unless its cases have no positions."""
        if study.paired.kind == "table":
            columns = table_columns(study, *COORDINATES)
            return cls(columns) if len(columns) == 2 else None
        dims = study.paired.place_names
        if positions := grid_positions(study, dims):
            return cls([dim for dim in dims if any(dim in own.dims for own in positions)])
        return cls(dims) if len(dims) == 2 else None  # such as y and x in a projection

    def of_chunk(self, chunk: ChunkCases) -> Totals:
        return pooling_by([chunk.labels[name] for name in self.labels]).totals(chunk.cases)

    def merge(self, partials: Sequence[Totals]) -> Totals:
        return Totals.merge(*partials)

    def finish(self, merged: Totals, study: OpenStudy) -> PlaceMeans | None:
        if len(scored := np.flatnonzero(merged.weight)) < 2:
            return None
        raw = dict(zip(self.labels, merged.groups.labels(scored), strict=True))
        if study.paired.kind == "table":
            counts = merged.n[scored]
            y, x = (_numbers(study.paired.as_group(name, key, counts)) for name, key in raw.items())
            places = Places(x, y)
        elif positions := grid_positions(study, self.labels):
            y, x = (own.values[tuple(raw[dim].each() for dim in own.dims)] for own in positions)
            places = Places(x.astype(np.float64), y.astype(np.float64))
        else:
            obs = study.paired.as_arrays()[1]
            y, x = (_numbers(Labels(obs[name].values, key.each())) for name, key in raw.items())
            places = Places(x, y, in_degrees=False)
        means = merged.mean()[:, scored]
        return PlaceMeans(places, means.reshape(len(study.system_names), -1, len(scored)))


def _numbers(labels: Labels) -> Float64s:
    """Positions as numbers. They are NaN if they are missing, or are not numbers."""
    values = [
        value if isinstance(value, int | float) else np.nan for value in labels.values.tolist()
    ]
    return np.where(labels.codes == MISSING, np.nan, np.array(values, np.float64)[labels.codes])
