"""How the observations fall among the regions, and warnings about percentiles that fit badly.

A region is a range of the outcome, with a weight from 0 to 1 at each value. Its share is the mean
of that weight at the observations: for a sharp cut, the fraction of them that lie in it. Region 0
is the total, and the others follow from the lowest up. An area is a named subset of the cases.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._analysis.results.dropped import with_only
from tailscore._analysis.results.layout import region_names, titles
from tailscore._analysis.results.observed import region_weights
from tailscore._analysis.results.wording import listed
from tailscore._base import names
from tailscore._base.arrays import Float64s
from tailscore._base.options import advise, option
from tailscore._scoring.engine.cases import Cases, Forecast
from tailscore._scoring.groups.totals import Totals, merged_by_name
from tailscore._scoring.regions.primitives import Primitive
from tailscore._scoring.regions.shapes import Linear
from tailscore._study.executor.reductions import ChunkCases, ChunkKey, Reduction, pooling_by
from tailscore._study.splits import Split

_SHIFT = 0.1  # A smaller relative change in a region's share is not worth a warning.
# An empty tail is suspicious only where so many of its cases were to be expected. It is far more
# than independent cases would need, since extremes come in spells.
_EXPECTED = 20
_WIDE_SHARE = 0.25  # To be reported, a tail must be empty at this share of the cells or stations.


def _summed_weights(
    cases: Cases, groupings: Sequence[Sequence[ChunkKey]], *, complete: bool
) -> list[Totals]:
    """Sum each region's weight at the observations, by the keys of each of the `groupings`.

    With `complete`, only the cases that every system forecasts are counted. The planes of a result
    are the sum for each region and then the sum of the case weights, so its means are the shares.
    """
    # `weights` is a made-up system, whose score in each region is that region's weight.
    weights, poolings = region_weights(cases), map(pooling_by, groupings)
    systems = cases.forecasts if complete else ()
    if not all(map(_is_point, systems)) or (masks := _region_masks(weights, cases)) is None:
        scored, regions = with_only(cases, [weights, *systems]), len(cases.region_set)
        return [
            totals._replace(planes=np.array([*totals.sums[:regions], totals.weight]))
            for totals in (pooling.totals(scored) for pooling in poolings)
        ]
    # Point forecasts with sharp cuts need only be counted, which is many times quicker.
    operands = [cases.obs, *cases.knots, *(forecast.operands[0] for forecast in systems)]
    gaps = [np.isnan(operand.values) for operand in operands if _has_nan(operand.values)]
    present = ~functools.reduce(np.logical_or, gaps, np.False_)
    terms: list[Any] = [present, *(mask & present if gaps else mask for mask in masks)]
    if cases.weights is not None:
        terms = [np.where(term, cases.weights.values, 0.0) for term in terms]
    results = []
    for pooling in poolings:
        n, *sums = pooling.sums([present, *terms], cases.shape)
        results.append(Totals(np.array([*sums, sums[0]]), n.astype(np.int64), pooling.groups))
    return results


def _is_point(forecast: Forecast) -> bool:
    return len(forecast.operands) == 1 and not forecast.operands[0].items


def _has_nan(values: Any) -> bool:
    return bool(np.isnan(values.min(initial=0)))


def _region_masks(weights: Forecast, cases: Cases) -> list[Any] | None:
    """Return, for each region after the total, whether each observation is in it.

    The result is None unless all the regions have sharp cuts. `weights` is from `region_weights`.
    """
    assert isinstance(weights.kernel, Primitive)
    regions, obs, masks = weights.kernel.of, weights.operands[0].values, []

    @functools.cache
    def has_passed(knot: Any) -> Any:
        return obs >= np.asarray(regions.values_of(knot, cases), np.float64)

    for shape, flipped in regions.regions[1:]:
        if flipped or not isinstance(shape, Linear) or not set(shape.values) <= {0, 1}:
            return None
        # A linear shape has values at knots. Start from its first value, and follow each jump.
        mask = np.bool_(shape.values[0])
        for (start, before), (end, after) in itertools.pairwise(zip(*shape, strict=True)):
            if before == after:
                continue
            if start != end:
                return None
            mask = mask | has_passed(end) if after else mask & ~has_passed(end)
        masks.append(mask)
    return masks


@dataclasses.dataclass
class Shares(Reduction):
    """The weighted share of the observations in each region, over the `complete` cases or all."""

    complete: bool = True
    by_area: bool = False

    def of_chunk(self, chunk: ChunkCases) -> Totals:
        keys = chunk.groups[:1] if self.by_area else []  # The first group key gives the areas.
        return _summed_weights(chunk.cases, [keys], complete=self.complete)[0]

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
        cases, systems = chunk.cases._replace(weights=None), chunk.systems
        groupings = {(systems, "observed"): chunk.groups}
        if self.labels:
            groupings[systems, "places"] = [chunk.labels[name] for name in self.labels]
        totals = _summed_weights(cases, [*groupings.values()], complete=False)
        sums = dict(zip(groupings, totals, strict=True))
        if not self.compared:
            return sums
        if all(_is_point(f) and not _has_nan(f.operands[0].values) for f in cases.forecasts):
            sums[systems, "compared"] = sums[systems, "observed"]
        else:
            (sums[systems, "compared"],) = _summed_weights(cases, [chunk.groups], complete=True)
        return sums

    def merge(self, partials: Sequence[dict[Any, Totals]]) -> dict[Any, Totals]:
        return merged_by_name(partials)

    def finish(self, merged: dict[Any, Totals], study: Any) -> None:
        # Systems with chunks of their own would count the observations once each, so take one.
        systems = max(merged, key=lambda name: (merged[name].n.sum(), name))[0]
        sums = {
            kind: totals
            for (names_in_chunk, kind), totals in merged.items()
            if names_in_chunk == systems
        }
        if not sums["observed"].n.any():
            return
        regions, groups = region_names(study.example), study.regrouped(sums["observed"])
        if self.compared:
            _warn_of_shift(groups, study.regrouped(sums["compared"]), regions, study.listener.warn)
        shares = sums["observed"].regrouped([]).mean()[:, 0]
        if not self.pooled:
            return
        # Look for groups, or failing that for places, that have no observation in a tail.
        for region in self._tails(shares):
            empty = np.flatnonzero(_lacks_tail(groups, region, shares[region]))
            if study.group_names and len(empty):
                shown = listed([*map(repr, titles(groups.groups.labels(empty)))], 3)
                where, remedy = (
                    f"the group{'s' * (len(empty) > 1)} {shown}",
                    study.paired.group_names,
                )
            elif places := sums.get("places"):
                count = _lacks_tail(places, region, shares[region]).sum()
                n_places = (places.n > 0).sum()
                if count < _WIDE_SHARE * n_places:
                    continue
                where = f"{count:,} of the {n_places:,} places (by {names.listing(self.labels)})"
                remedy = self.labels
            else:
                continue
            advice = " ".join(advise("pooled-percentile", "split_by", name) for name in remedy)
            study.listener.warn(
                f"the region {regions[region]} has no observation in {where}, since its percentile "
                "is that of all the cases together. To give each its own, add "
                f"{advice or advise('pooled-percentile', 'split_by')}."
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
    """For each row, whether the region is empty although its `share` predicts many cases."""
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
