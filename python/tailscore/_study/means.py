"""Mean scores by group, system and region. Each system is averaged over its own cases.

The cases are scored a chunk at a time, and only their totals are kept.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._base.options import OptionError, option
from tailscore._scoring.groups.keys import record_names
from tailscore._scoring.groups.labels import plain
from tailscore._scoring.groups.totals import Totals, merged_by_name
from tailscore._study.executor.reductions import ChunkCases, Reduction, pooling_by
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy, check_group_count, open_study
from tailscore._study.per_case import write_cases
from tailscore._study.suite import Suite, run_each

_FIELDS = ("region", "system", "n", "mean")


class MeanScores(NamedTuple):
    """`totals` has an axis for the systems, and then the sums of the total and of each region."""

    score: str  # in words
    systems: list[str]
    regions: list[str]
    by: list[str]
    totals: Totals

    def group_keys(self, *, across: bool = False) -> list[str]:
        """What the records call the labels of the groups."""
        return record_names(self.by, [*_FIELDS, *self.regions] if across else [*_FIELDS])

    def records(self, *, across: bool = False) -> list[dict[str, Any]]:
        """A record for each group, system and region. With `across`, regions are columns."""
        totals, keys = self.totals, self.group_keys(across=across)
        columns = [plain(key.each()) for key in totals.groups.labels()]
        means, counts = totals.mean().transpose(2, 0, 1).tolist(), totals.n.T.tolist()
        records = []
        for *group, group_means, group_counts in zip(*columns, means, counts, strict=True):
            if None in group and not any(group_counts):
                continue
            labels = dict(zip(keys, group, strict=True))
            for system, parts, n in zip(self.systems, group_means, group_counts, strict=True):
                by_region = dict(zip(self.regions, parts, strict=True))
                if across:
                    records.append(labels | {"system": system, "n": n} | by_region)
                else:
                    records += (
                        labels | dict(zip(_FIELDS, (region, system, n, mean), strict=True))
                        for region, mean in by_region.items()
                    )
        return records


def mean_scores(
    suite: Suite, listener: Listener, output: str | None = None
) -> dict[str | None, MeanScores]:
    """The means of each variable. With `output`, the score of each case is also written there."""
    if any(options.potential for options in suite.each):
        raise OptionError(
            f"{option('potential', True)} is for comparing and ranking, which fit all the systems "
            "to the same cases. Their records hold the mean scores too."
        )
    if output and len(suite.each) > 1:
        raise OptionError(
            f"{option('output')} holds the cases of one variable. Choose it with "
            f"{option('variable')}."
        )

    def finish(study: OpenStudy, results: list[MeanScores]) -> MeanScores:
        if output:
            write_cases(study, output)
        return results[0]

    opening = functools.partial(open_study, outputs=[output], own_cases=True)
    return run_each(suite, listener, opening, lambda _: [Means()], finish)


class Means(Reduction):
    """Sums the scores into `MeanScores`. The study must have been opened with `own_cases`.

    Systems that come from different files have chunks of their own. So a partial result maps the
    names of a chunk's systems to their totals, which have an axis for those systems.
    """

    def of_chunk(self, chunk: ChunkCases) -> dict[tuple[str, ...], Totals]:
        cases, count, pooling = chunk.cases, len(chunk.systems), pooling_by(chunk.groups)
        check_group_count(math.prod(pooling.groups.shape))
        # One pass serves all the systems, unless some lack cases that others have.
        shared = pooling.totals(cases)
        may_differ = count > 1 and shared.n.sum() < math.prod(cases.shape)
        operands = (operand for forecast in cases.forecasts for operand in forecast.operands)
        if may_differ and any(np.isnan(operand.values.min()) for operand in operands):
            parts = [pooling.totals(cases._replace(forecasts=(one,))) for one in cases.forecasts]
        else:
            # A system's planes are its sums for each region, and then the summed weights.
            by_system = np.split(shared.sums, count)
            parts = [shared._replace(planes=np.vstack([sums, shared.weight])) for sums in by_system]
        planes, n = np.stack([part.planes for part in parts]), np.stack([part.n for part in parts])
        return {chunk.systems: Totals(planes, n, shared.groups)}

    def merge(self, partials: Sequence[Any]) -> dict[tuple[str, ...], Totals]:
        merged = merged_by_name(partials)
        check_group_count(max(totals.n.shape[-1] for totals in merged.values()))
        return merged

    def finish(self, merged: dict[tuple[str, ...], Totals], study: OpenStudy) -> MeanScores:
        given = [forecast.name for forecast in study.paired.roles.forecasts]
        # A source is known by the names of its systems. The chunks of grids are merged in no
        # particular order, so their systems are put back in the order given.
        sources = (
            sorted(merged, key=lambda names: given.index(names[0]))
            if study.paired.kind == "grid"
            else [*merged]
        )
        systems = [name for names in sources for name in names]
        if len(set(systems)) < len(systems):
            twice = max(systems, key=systems.count)
            raise ValueError(f"two tables have a system called {twice!r}.")
        totals = Totals.merge(*(_padded(merged[names], names, systems) for names in sources))
        study.check_groups(totals.n.shape[-1], len(systems))
        totals = study.regrouped(totals)
        totals = totals.regrouped(totals.groups.labels())  # in the order of their labels
        if not totals.n.any():
            raise ValueError("no case has both a forecast and an observation.")
        for system, weight, count in zip(systems, totals.weight, totals.n, strict=True):
            if not weight.any():
                reason = "the weights of its cases are all 0" if count.any() else "it has no cases"
                study.listener.warn(f"{system!r} has no score, as {reason}.")
        return MeanScores(
            repr(study.example), systems, study.regions, list(study.group_names), totals
        )


def _padded(totals: Totals, present: tuple[str, ...], systems: list[str]) -> Totals:
    """Widen the totals of the systems `present` to all the `systems`, with zeros for the rest."""
    before = systems.index(present[0])
    room = (before, len(systems) - before - len(present))
    planes, n = np.pad(totals.planes, [room, (0, 0), (0, 0)]), np.pad(totals.n, [room, (0, 0)])
    return Totals(planes, n, totals.groups)
