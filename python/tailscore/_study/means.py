"""Mean scores by group, system and region. Each system is averaged over its own cases.

The cases are scored a chunk at a time, and only their totals are kept.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from tailscore._base.options import OptionError, option
from tailscore._data.join.paired import Chunk
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.keys import record_names
from tailscore._scoring.groups.labels import plain
from tailscore._scoring.groups.pooling import Pooling
from tailscore._scoring.groups.totals import Totals
from tailscore._scoring.inputs.cases import checked_cases
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy, locating, open_study
from tailscore._study.options import Options
from tailscore._study.per_case import write_cases

_FIELDS = ("region", "system", "n", "mean")


class MeanScores(NamedTuple):
    """`totals` has an axis for the systems, and then the sums of the total and of each region."""

    systems: list[str]
    regions: list[str]
    by: list[str]
    totals: Totals

    def group_keys(self, *, across: bool = False) -> list[str]:
        """What the records call the labels of the groups."""
        return record_names(self.by, [*_FIELDS, *self.regions * across])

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


def mean_scores(options: Options, listener: Listener, output: str | None = None) -> MeanScores:
    """With `output`, the score of each case is also written to that file."""
    if options.potential:
        raise OptionError(
            f"{option('potential', True)} is for comparing and ranking, which fit all the systems "
            "to the same cases. Their records hold the mean scores too."
        )
    with open_study(options, listener, [output], own_cases=True) as study:
        if output:
            write_cases(study, output)
        systems, totals = _totals(study)
    if not totals.n.any():
        raise ValueError("no case has both a forecast and an observation.")
    for system, weight, count in zip(systems, totals.weight, totals.n, strict=True):
        if not weight.any():
            reason = "the weights of its cases are all 0" if count.any() else "it has no cases"
            listener.warn(f"{system!r} has no score, as {reason}.")
    return MeanScores(systems, study.regions, list(study.paired.group_names), totals)


def _totals(study: OpenStudy) -> tuple[list[str], Totals]:
    # Systems that come from different files have chunks of their own.
    streams: dict[tuple[str, ...], list[Totals]] = {}
    for chunk in study.paired.chunks():
        parts = streams.setdefault(tuple(chunk.forecasts), [])
        parts.append(_chunk_totals(study, chunk))
        # Merging only when the new parts outgrow the old keeps the work and the memory linear.
        sizes = [part.n.shape[-1] for part in parts]
        if sum(sizes) > 2 * sizes[0] and (len(parts) > 100 or sum(sizes) > 10_000):
            parts[:] = [Totals.merge(*parts)]
            study.check_groups(parts[0].n.shape[-1], len(chunk.forecasts))
    systems = [name for own in streams for name in own]
    if len(set(systems)) < len(systems):
        raise ValueError(f"two tables have a system called {max(systems, key=systems.count)!r}.")
    whole = Totals.merge(
        *(_padded(Totals.merge(*parts), own, systems) for own, parts in streams.items())
    )
    study.check_groups(whole.n.shape[-1], len(systems))
    labels = study.paired.group_labels(whole.groups.labels(), whole.n.sum(axis=0))
    return systems, whole.regrouped(labels)


def _padded(totals: Totals, own: tuple[str, ...], systems: list[str]) -> Totals:
    """The totals of the systems `own`, with zeros for the other `systems`."""
    before = systems.index(own[0])
    room = (before, len(systems) - before - len(own))
    planes, n = np.pad(totals.planes, [room, (0, 0), (0, 0)]), np.pad(totals.n, [room, (0, 0)])
    return Totals(planes, n, totals.groups)


def _chunk_totals(study: OpenStudy, chunk: Chunk) -> Totals:
    def cases_of(forecasts: dict[str, Any]) -> Cases:
        score, systems = study.score_of(chunk), study.systems(forecasts).items()
        given = [score._forecast(f"the forecast {name!r}", values) for name, values in systems]
        return checked_cases(score._region_set.with_total, given, chunk.obs, weights=chunk.weights)

    with locating(chunk.place):
        cases, count = cases_of(chunk.forecasts), len(chunk.forecasts)
        pooling = Pooling(study.paired.groups_in(chunk, cases))
        study.check_groups(math.prod(pooling.groups.shape), count)
        # One pass serves all the systems, unless some lack cases that others have.
        shared = pooling.totals(cases)
        may_differ = count > 1 and shared.n.sum() < math.prod(cases.shape)
        if may_differ and any(np.isnan(values.min()) for values in chunk.forecasts.values()):
            parts = [pooling.totals(cases_of({name: f})) for name, f in chunk.forecasts.items()]
        else:
            sums = np.split(shared.sums, count)
            parts = [shared._replace(planes=np.vstack([own, shared.weight])) for own in sums]
    planes, n = np.stack([part.planes for part in parts]), np.stack([part.n for part in parts])
    return Totals(planes, n, shared.groups)
