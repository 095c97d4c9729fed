"""Several comparisons, or several rankings, as one result with a new first group label.

A study with several variables compares each apart, since each has its own score, regions, times and
units. `join_results` then makes one `Comparison` or `Ranking` of them, whose records start with the
label "variable". Areas (sets of places, which may overlap) are joined in the same way, and joins
may be nested. The results that are joined are the *parts*. The *sections* are the innermost parts,
each with its labels, such as one variable in one area.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from tailscore._analysis.compare.ranking import Ranking
from tailscore._analysis.compare.result import Comparison
from tailscore._analysis.compare.table import DECISIONS, ComparisonTable, adjusted_together
from tailscore._analysis.results.printed import Section
from tailscore._analysis.results.result import Result
from tailscore._base import plot_style
from tailscore._base.checks import as_choice
from tailscore._base.extras import require

AnyResult = TypeVar("AnyResult", bound=Result)


def join_results(
    label: str, parts: Mapping[str, AnyResult], units: Mapping[str, str] | None = None
) -> AnyResult:
    """Join results that were made with the same options, under the group label `label`.

    `parts` holds each result by its value of the label, and `units` the units of any of them, for
    the heading. If the results have an `adjust`, it is applied afresh to the tests of them all.
    """
    first, *others = parts.values()
    if label in first.by or any(part.by != first.by for part in others):
        groups = {name: part.by for name, part in parts.items()}
        raise ValueError(f"each {label} must be grouped by the same other labels, but got {groups}")
    # Results have no public constructor, so the attributes are set one by one. Any other kind of
    # result, such as a diagnosis, becomes a plain `JoinedResult`.
    kind = JoinedComparison if isinstance(first, Comparison) else JoinedRanking
    joined: Any = object.__new__(kind if isinstance(first, Comparison | Ranking) else JoinedResult)
    joined._label, joined._parts, joined._units = label, dict(parts), dict(units or {})
    for name in (*first._SETTINGS, "score", "_fitted"):
        setattr(joined, name, getattr(first, name))
    joined.by = (label, *first.by)
    joined.regions = _union(part.regions for part in parts.values())
    joined.systems = _union(vars(part)["systems"] for part in parts.values())
    joined.n = sum(part.n for part in parts.values())
    joined.n_dropped = sum(part.n_dropped for part in parts.values())
    joined._remarks = tuple(
        f"for {name}, {x}" for name, part in parts.items() for x in part._remarks
    )
    result: AnyResult = (
        joined._adjusted(joined.adjust) if getattr(joined, "adjust", None) else joined
    )
    return result


def _union(lists: Iterable[Iterable[Any]]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(item for items in lists for item in items))


class JoinedResult(Result):
    """A result made of parts. `score` is the first part's, and `n` counts the cases of them all."""

    _label: str
    _parts: dict[str, Any]
    _units: dict[str, str]

    def _sections(self) -> list[Section]:
        return [
            Section({self._label: name} | labels, result, self._units.get(name, units))
            for name, part in self._parts.items()
            for labels, result, units in part._sections()
        ]

    def _record_notes(self) -> Any:
        return np.concatenate([part._record_notes().ravel() for part in self._parts.values()])

    def to_records(self) -> list[dict[str, Any]]:
        parts = self._parts.items()
        return [
            {self._label: name} | record for name, part in parts for record in part.to_records()
        ]

    def to_pandas(self) -> Any:
        frames = {name: part.to_pandas() for name, part in self._parts.items()}
        stacked = require("pandas", "xarray").concat(frames, names=[self._label])
        return stacked.reset_index(level=0).reset_index(drop=True)

    def to_xarray(self) -> Any:
        """The records as a Dataset. A region or a system that a part lacks has no cases there."""
        xarray = require("xarray", "xarray")
        parts = [part.to_xarray() for part in self._parts.values()]
        dims = [
            dim for dim in parts[0].indexes if any(not p[dim].equals(parts[0][dim]) for p in parts)
        ]
        labels = {dim: list(_union(part.indexes[dim] for part in parts)) for dim in dims}
        blanks = {"O": "", "i": 0, "b": False}
        for at, part in enumerate(parts):
            fill = {name: blanks.get(v.dtype.kind, np.nan) for name, v in part.data_vars.items()}
            parts[at] = part.reindex(labels, fill_value=fill)
        joined = xarray.concat(parts, self._label, data_vars="all", join="exact")
        scores = "; ".join(f"{s.title}: {s.result.score!r}" for s in self._sections())
        joined = joined.assign_coords({self._label: list(self._parts)})
        return joined.assign_attrs(score=scores, n_dropped=self.n_dropped)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each part as its own `plot` does. `ax`, and the result, have an item for each."""
        sections = self._sections()
        axes: Any = [None] * len(sections) if ax is None else ax
        if not np.iterable(axes) or len([*axes]) != len(sections):
            titles = [section.title for section in sections]
            raise ValueError(f"ax must be a list with an item for each of {titles}")
        drawn = [s.result.plot(ax=part_axes) for s, part_axes in zip(sections, axes, strict=True)]
        for section, part_axes in zip(sections, drawn, strict=True):
            first = next(panel for panel in np.ravel(part_axes) if panel is not None)
            first.set_title(plot_style.text(section.title), loc="right")
        return drawn


class JoinedComparison(JoinedResult, Comparison):
    def _adjusted(self, adjust: str, *, gate: bool = True) -> JoinedComparison:
        """Return a copy whose p-values allow for the tests of all the parts.

        Without `gate`, the tests of a `margin` are left unadjusted.
        """
        tables = adjusted_together([s.result._table for s in self._sections()], adjust, gate=gate)
        return self._with_tables(iter(tables), adjust)

    def _with_tables(self, tables: Iterator[ComparisonTable], adjust: str) -> JoinedComparison:
        """Return a copy in which each section in turn takes the next of `tables`."""
        joined = copy.copy(self)
        joined.adjust = adjust
        joined._parts = {
            name: part._with_tables(tables, adjust)
            if isinstance(part, JoinedComparison)
            else part._with_table(next(tables))
            for name, part in self._parts.items()
        }
        return joined

    def _allowing_for_groups(self) -> Comparison:
        """Return a copy that controls the false discovery rate, unless it is adjusted already."""
        return self if self.adjust else self._adjusted("fdr", gate=False)

    @property
    def _decision(self) -> str | None:
        """The worst decision about the margin in any part, or None if there is no margin."""
        decisions = [part._decision for part in self._parts.values() if part._decision]
        return max(decisions, key=DECISIONS.index, default=None)


class JoinedRanking(JoinedResult, Ranking):
    def _allowing_for_groups(self) -> Ranking:
        """Return a copy that controls the false discovery rate within each part."""
        joined = copy.copy(self)
        joined._parts = {name: part._allowing_for_groups() for name, part in self._parts.items()}
        return joined

    def best(self, region: str = "total") -> Any:
        """The names that cannot be told from the best, for each group that has this region."""
        region = as_choice("region", region, *self.regions)
        by_group: dict[Any, list[str]] = {}
        for name, part in self._parts.items():
            if region in part.regions:
                part_best = part.best(region)
                if not part.by:
                    by_group[name] = part_best
                    continue
                for group, names in part_best.items():
                    by_group[(name, *group) if len(part.by) > 1 else (name, group)] = names
        return by_group
