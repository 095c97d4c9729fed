"""How the observations fall among the regions, and warnings about percentiles that fit badly."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._analysis.results.dropped import with_only
from tailscore._analysis.results.layout import region_names, titles
from tailscore._analysis.results.observed import region_weights
from tailscore._analysis.results.wording import listed
from tailscore._base import names
from tailscore._base.arrays import Float64s, Floats
from tailscore._base.options import advise, option
from tailscore._scoring.engine.cases import Cases, Forecast, Operand
from tailscore._scoring.groups.totals import Totals, merged_by_name
from tailscore._scoring.regions.primitives import Primitive
from tailscore._scoring.regions.region_set import UNWEIGHTED
from tailscore._scoring.regions.shapes import Linear
from tailscore._scoring.scores.point import AbsoluteError
from tailscore._study.executor.reductions import ChunkCases, ChunkKey, Reduction, pooling_by
from tailscore._study.splits import Split

_SHIFT = 0.1  # of a region's share of the observations: less is not worth a warning
# An empty tail is suspicious only where so many of its cases were to be expected. It is far more
# than independent cases would need, since extremes come in spells.
_EXPECTED = 20
_WIDE_SHARE = 0.25  # of the cells or stations


def _summed_weights(cases: Cases, keys: Sequence[ChunkKey], *, complete: bool) -> Totals:
    """Sum each region's weight at the observations: all, or those that every system forecasts."""
    weights, pooling = region_weights(cases), pooling_by(keys)
    systems = cases.forecasts if complete else ()
    if (steps := _step_weights(weights, cases)) is None:
        totals = pooling.totals(with_only(cases, [weights, *systems]))
        planes = [*totals.sums[: len(cases.region_set)], totals.weight]
        return totals._replace(planes=np.array(planes))
    # It is several times quicker to score anything with a region's weight as the case weight, and
    # to keep only the summed weight.
    scored = cases if cases.knots else cases._replace(region_set=UNWEIGHTED)
    scored = with_only(scored, systems or [AbsoluteError()._forecast("obs", cases.obs.values)])
    totals, own = pooling.totals(scored), cases.weights
    parts = (Operand("weights", step if own is None else step * own.values) for step in steps)
    planes = [pooling.totals(scored._replace(weights=part)).weight for part in parts]
    return totals._replace(planes=np.array([totals.weight, *planes, totals.weight]))


def _step_weights(weights: Forecast, cases: Cases) -> list[Floats] | None:
    """The weight of each region after the total, from `region_weights`, if all are sharp cuts."""
    assert isinstance(weights.kernel, Primitive)
    regions, obs, found = weights.kernel.of, weights.operands[0].values, []
    for shape, flipped in regions.regions[1:]:
        if flipped or not isinstance(shape, Linear):
            return None
        weight: Any = np.full((), shape.values[0], np.float32)
        for (start, before), (end, after) in itertools.pairwise(zip(*shape, strict=True)):
            if before == after:
                continue
            if start != end or {before, after} != {0, 1}:
                return None
            passed = obs >= np.asarray(regions.values_of(end, cases), np.float64)
            weight = weight + passed if after else weight - passed
        found.append(weight)
    return found


@dataclasses.dataclass
class Shares(Reduction):
    """The weighted share of the observations in each region, over the `complete` cases or all."""

    complete: bool = True
    by_area: bool = False

    def of_chunk(self, chunk: ChunkCases) -> Totals:
        return _summed_weights(chunk.cases, chunk.groups[: self.by_area], complete=self.complete)

    def merge(self, partials: Sequence[Totals]) -> Totals:
        return Totals.merge(*partials)

    def finish(self, merged: Totals, study: Any) -> dict[str | None, Float64s]:
        """The shares by the name of each area or, without areas, under None."""
        if not self.by_area:
            return {None: merged.mean()[:, 0]}
        totals = study.areas.totals(merged)
        return dict(zip(totals.groups.key(0).each(), totals.mean().T, strict=True))


@dataclasses.dataclass
class PercentileCheck(Reduction):
    """Warns if regions that were set by percentiles do not hold the cases that they suggest.

    That happens if many cases are dropped after the percentile is taken. It also happens if one
    percentile is `pooled` over climates that differ: all the heat is then in the tropics. `labels`
    are those of the cell or station, and `compared` says that only complete cases are scored.
    """

    splits: Sequence[Split]
    pooled: bool
    compared: bool
    labels: Sequence[str] = ()

    def of_chunk(self, chunk: ChunkCases) -> dict[Any, Totals]:
        cases, own = chunk.cases._replace(weights=None), chunk.systems
        sums = {(own, "observed"): _summed_weights(cases, chunk.groups, complete=False)}
        if self.compared:
            sums[own, "compared"] = _summed_weights(cases, chunk.groups, complete=True)
        if self.labels:
            places = [chunk.labels[name] for name in self.labels]
            sums[own, "places"] = _summed_weights(cases, places, complete=False)
        return sums

    def merge(self, partials: Sequence[dict[Any, Totals]]) -> dict[Any, Totals]:
        return merged_by_name(partials)

    def finish(self, merged: dict[Any, Totals], study: Any) -> None:
        # Systems with chunks of their own would count the observations once each, so take one.
        systems = max(merged, key=lambda name: (merged[name].n.sum(), name))[0]
        sums = {kind: totals for (own, kind), totals in merged.items() if own == systems}
        if not sums["observed"].n.any():
            return
        regions, groups = region_names(study.example), study.regrouped(sums["observed"])
        if self.compared:
            _warn_of_shift(groups, study.regrouped(sums["compared"]), regions, study.listener.warn)
        shares = sums["observed"].regrouped([]).mean()[:, 0]
        for region in self._tails(shares) if self.pooled else ():
            empty = np.flatnonzero(_lacks_tail(groups, region, shares[region]))
            if study.group_names and len(empty):
                shown = listed([*map(repr, titles(groups.groups.labels(empty)))], 3)
                where, remedy = (
                    f"the group{'s' * (len(empty) > 1)} {shown}",
                    study.paired.group_names,
                )
            elif places := sums.get("places"):
                count, of = _lacks_tail(places, region, shares[region]).sum(), (places.n > 0).sum()
                if count < _WIDE_SHARE * of:
                    continue
                where = f"{count:,} of the {of:,} places (by {names.listing(self.labels)})"
                remedy = self.labels
            else:
                continue
            options = " ".join(advise("pooled-percentile", "split_by", name) for name in remedy)
            study.listener.warn(
                f"the region {regions[region]} has no observation in {where}, since its percentile "
                "is that of all the cases together. To give each its own, add "
                f"{options or advise('pooled-percentile', 'split_by')}."
            )

    def _tails(self, shares: Float64s) -> list[int]:
        """The outer regions that are bounded by a percentile, and hold the lesser share."""
        points = [point for split in self.splits for point in split.ends if point.is_percentile]
        lowest, highest = min(p.value for p in points), max(p.value for p in points)
        all_are_percentiles = len(points) == 2 * len(self.splits)
        # Beside fixed numbers, an outer region is a percentile's only if it has about that share.
        outer = {1: lowest / 100, len(shares) - 1: 1 - highest / 100}
        return [
            region
            for region, share in outer.items()
            if 0 < shares[region] <= 0.5
            and (all_are_percentiles or abs(shares[region] - share) < _SHIFT * share)
        ]


def _lacks_tail(totals: Totals, region: int, share: float) -> Any:
    return (totals.sums[region] == 0) & (totals.n * share >= _EXPECTED)


def _warn_of_shift(observed: Totals, compared: Totals, regions: Sequence[str], warn: Any) -> None:
    """Warn if dropping cases has left a region far from the share that its percentile implies."""
    if not compared.n.any():
        return
    of_all, of_compared = (totals.regrouped([]).mean()[:, 0] for totals in (observed, compared))
    with np.errstate(all="ignore"):
        shift = np.nan_to_num(np.abs(of_compared / of_all - 1))
    if shift[worst := int(shift.argmax())] > _SHIFT:
        warn(
            f"the percentiles of {option('split')} count cases that were then dropped. The region "
            f"{regions[worst]} holds {100 * of_all[worst]:.3g}% of all observations, but "
            f"{100 * of_compared[worst]:.3g}% of those compared. Select with {option('where')}, "
            "or give a number."
        )
