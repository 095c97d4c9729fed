"""Recalibration for `diagnose`, of ensembles, CDFs and distributions.

At each threshold such a forecast gives the probability of an event. The Brier score of that
probability is decomposed as a point score is, and the terms are integrated over the thresholds.
(`by_level.py` handles point forecasts and quantiles.)

To integrate, the range of outcomes is cut into cells. Each cell is represented by the threshold at
its middle, and counts for each region by the integral of the region's weight over it. The result is
exact if the cells end at every step of the forecasts' CDFs and at every observation. Where that
would take too long, or the CDFs have no steps, the cells are a grid that grows finer towards the
tails. For an ensemble `pooled_steps.py` can usually still give exact terms, and the grid is then
used only to test for faults.

The mean score and the uncertainty are always exact, and so is miscalibration minus discrimination.
Only the smaller of those two is taken from the cells, so that neither can be negative.

`Runs` holds the cases sorted by group and time, and a *run* is a few consecutive times of one
group. A system is `Smooth` if it issues parametric distributions, and otherwise `Piecewise`. A
*knot* is an outcome at which a region's weight bends or jumps. Region 0 is the total.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tailscore._analysis.diagnose.pooled_steps import least_score
from tailscore._analysis.diagnose.runs import (
    FAULTS,
    MEAN,
    Calibration,
    Curve,
    Runs,
    curve,
    recalibrated,
)
from tailscore._analysis.sample.masses import masses
from tailscore._analysis.sample.sample import Piecewise, Sample
from tailscore._analysis.sample.smooth import Smooth
from tailscore._base.arrays import Float64s, without_repeats
from tailscore._base.immutable import PerCase
from tailscore._scoring.regions.names import name_events
from tailscore._scoring.regions.shapes import Sigmoid

# The most values that are fitted to get exact terms: case by case, and in `pooled_steps`.
_WORK, _POOLED_WORK = 1 << 22, 1 << 25
_GRID = 256  # cells, where the terms are not exact
_VALUES_AT_ONCE = 1 << 18
_MOST_CURVES = 4


class _Cells(NamedTuple):
    """Intervals of thresholds. `masses` integrates each region's weight over each of them."""

    middles: Float64s
    masses: Float64s  # (regions, cells)
    exact: bool


def calibrations(
    runs: Runs, means: Sequence[Float64s], drawn: bool, partitioned: bool
) -> tuple[list[Calibration], bool]:
    """Recalibrate each system, and say whether the terms are exact.

    `means` are the systems' mean scores. If `drawn`, reliability curves are kept. If `partitioned`,
    the regions must add up to the total.
    """
    shape, n_runs = (len(runs.region_set), len(runs.groups)), len(runs.run_starts)
    uncertainty, exact = np.empty(shape), True
    results = [
        Calibration(
            miscalibration=np.zeros(shape),
            discrimination=np.zeros(shape),
            uncertainty=uncertainty,
            recalibrated=np.zeros((shape[0], n_runs)),
            evidence=np.zeros((FAULTS, shape[0], n_runs)),
            surplus=np.zeros((FAULTS, *shape)),
            curves=[],
        )
        for _ in means
    ]
    for group in range(len(runs.groups)):
        sample = runs.sample.take(slice(*runs.starts[group : group + 2]))
        uncertainty[:, group] = _uncertainty(runs, sample)
        cells = _cells(runs, sample)
        most_work = _POOLED_WORK * len(sample.obs) / len(runs.weights)
        for system, calibration, mean in zip(sample.systems, results, means, strict=True):
            _add_group(runs, group, sample, system, cells, calibration)
            fit_mean = None  # the exact mean score after recalibration, if pooling can find it
            if not cells.exact and isinstance(system, Piecewise):
                fit_mean = least_score(sample, system, partial(_masses, runs, sample), most_work)
            if fit_mean is not None:
                calibration.miscalibration[:, group] = np.maximum(mean[:, group] - fit_mean, 0)
                calibration.discrimination[:, group] = np.maximum(
                    uncertainty[:, group] - fit_mean, 0
                )
            exact &= cells.exact or fit_mean is not None
            if drawn:
                calibration.curves.append(_curves(runs, sample, system))
    # Keep the smaller term, and derive the larger from the exact identity: miscalibration −
    # discrimination = mean − uncertainty. Then make the total the sum of its regions.
    adds_up = partitioned & ~runs.varying().any(axis=0)
    for (miscalibration, discrimination, *_), mean in zip(results, means, strict=True):
        excess = mean - uncertainty
        smaller = np.where(excess > 0, discrimination, miscalibration)
        miscalibration[:] = smaller + excess.clip(min=0)
        discrimination[:] = smaller - excess.clip(max=0)
        for term in (miscalibration, discrimination):
            term[0, adds_up] = term[1:, adds_up].sum(axis=0)
    return results, exact


def _uncertainty(runs: Runs, sample: Sample) -> Float64s:
    """The CRPS of the observations' own distribution F: the weighted integral of F(1 − F)."""
    order = np.argsort(sample.obs)
    obs, shares = sample.obs[order], sample.each_weight()[order] / sample.weight
    variances = shares.cumsum()[:-1] * shares[::-1].cumsum()[-2::-1]
    return np.asarray(_masses(runs, sample, obs) @ variances)


def _masses(runs: Runs, sample: Sample, edges: Float64s) -> Float64s:
    """Integrate each region's weight between neighbouring edges, with the first case's knots.

    If other cases have other knots the terms are not defined, and the caller discards them.
    """
    return masses(runs.region_set, edges[:-1], edges[1:], [knot[0] for knot in sample.knots])


def _cells(runs: Runs, sample: Sample) -> _Cells:
    """Choose the cells for one group: exact ones if they are few enough, and otherwise a grid."""
    most = max(_WORK // len(runs.weights), _GRID)
    steps = [_steps(system, most) for system in sample.systems]
    stepped = all(jumps is not None for jumps in steps)
    outcomes = [
        system.outcomes() if jumps is None else jumps
        for system, jumps in zip(sample.systems, steps, strict=True)
    ]
    sources = [sample.obs, np.concatenate(outcomes)]
    sources = [np.sort(values[np.isfinite(values)]) for values in sources]
    # `ends` collects the cells' edges: from the observations, the forecasts and then the knots.
    ends = list(map(without_repeats, sources))
    exact = stepped and max(map(len, ends)) <= most and len(np.union1d(*ends)) <= most
    if not exact:
        ends = [_towards_the_tails(values, _GRID // 2) for values in sources]
    low, high = min(some[0] for some in ends), max(some[-1] for some in ends)
    if not stepped:
        ends.append(np.linspace(low, high, _GRID // 2))
    knots = _finite_knots(runs, sample)
    ends += [knots, np.nextafter(knots, -np.inf), np.nextafter(knots, np.inf)]
    edges = np.unique(np.concatenate(ends).clip(low, high))
    starts, stops = edges[:-1], edges[1:]
    weights = _masses(runs, sample, edges)
    # Cells of no weight are left out. One that holds a single float is exact, even on a grid.
    has_weight, last_floats = weights.any(axis=0), np.nextafter(stops, -np.inf)
    middles = np.minimum(starts / 2 + stops / 2, last_floats)
    return _Cells(
        middles[has_weight],
        weights[:, has_weight],
        exact or (starts == last_floats)[has_weight].all(),
    )


def _steps(system: Piecewise | Smooth, most: int) -> Float64s | None:
    """Where a system's CDFs jump, or None if they are not step functions."""
    if isinstance(system, Smooth):
        return system.steps(most)
    return None if system.native()[0].degree() else system.outcomes()


def _towards_the_tails(rising: Float64s, count: int) -> Float64s:
    """Values whose ranks are evenly spread in log-odds, with both ends."""
    reach = math.log(len(rising))
    shares = 1 / (1 + np.exp(np.linspace(reach, -reach, count - 2)))
    ranks = (shares * len(rising)).astype(np.intp)
    return np.take(rising, [0, *ranks, -1])


def _finite_knots(runs: Runs, sample: Sample) -> Float64s:
    """The regions' finite knots, for the first case. A sigmoid gives its centre, not its scale."""
    values = [
        sample.knots[runs.region_set.position(knot)][0] if isinstance(knot, PerCase) else knot
        for shape, _ in runs.region_set.regions[1:]
        for knot in (shape.knots[:1] if isinstance(shape, Sigmoid) else shape.knots)
    ]
    return np.unique([value for value in values if math.isfinite(value)])


def _fit(sample: Sample, system: Piecewise | Smooth, thresholds: Float64s) -> Sequence[Float64s]:
    """At each threshold: the forecast CDF, 1{obs ≤ threshold}, and the recalibrated CDF.

    Each has the shape (thresholds, cases).
    """
    cdf = np.ascontiguousarray(system.cdf(thresholds).T)
    below = (sample.obs <= thresholds[:, None]).astype(np.float64)
    weights = None if sample.weights is None else np.tile(sample.weights, len(thresholds))
    starts = np.arange(len(thresholds) + 1) * len(sample.obs)
    fit = recalibrated(MEAN, cdf.reshape(-1), below.reshape(-1), weights, starts)
    return cdf, below, fit.reshape(cdf.shape)


def _add_group(
    runs: Runs,
    group: int,
    sample: Sample,
    system: Piecewise | Smooth,
    cells: _Cells,
    out: Calibration,
) -> None:
    """Recalibrate one system in one group, and add the terms and the evidence to `out`."""
    group_runs = slice(*runs.first_runs[group : group + 2])
    firsts, weights = runs.run_starts[group_runs] - runs.starts[group], sample.each_weight()
    # A finite ensemble's probability p varies by chance, with a variance of `noise` × p(1 − p).
    noise = system.kernel.sampling_noise(system.values) if isinstance(system, Piecewise) else 0.0
    evidence_by_cell = np.empty((FAULTS, len(cells.middles)))

    def by_run(values: Float64s) -> Float64s:
        return np.add.reduceat(values if sample.weights is None else values * weights, firsts, 1)

    # Each pass reads every forecast, so it takes as many thresholds as a forecast has values.
    step = max(_VALUES_AT_ONCE // len(weights), system.values.shape[1])
    for batch in (slice(start, start + step) for start in range(0, len(cells.middles), step)):
        cdf, below, fit = _fit(sample, system, cells.middles[batch])
        mass, errors = cells.masses[:, batch], below - cdf
        fit_sums, base_rate = by_run((below - fit) ** 2), by_run(below).sum(axis=1) / sample.weight
        brier, fit_brier = (
            sums.sum(axis=1) / sample.weight for sums in (by_run(errors**2), fit_sums)
        )
        out.miscalibration[:, group] += mass @ np.maximum(brier - fit_brier, 0)
        out.discrimination[:, group] += mass @ np.maximum(
            base_rate * (1 - base_rate) - fit_brier, 0
        )
        out.recalibrated[:, group_runs] += mass @ fit_sums
        # If the forecasts are calibrated, errors have mean 0 whatever they are multiplied by.
        too_high, overconfident = by_run(errors), by_run((1 - 2 * cdf) * errors)
        expected_by_chance = by_run(2 * noise * cdf * (1 - cdf)) if np.any(noise) else 0
        evidence = np.stack(
            [too_high, -too_high, overconfident - expected_by_chance, -overconfident]
        )
        out.evidence[:, :, group_runs] += mass @ evidence
        evidence_by_cell[:, batch] = evidence.sum(axis=-1).clip(min=0)
    # The surplus is how many contrary cases would cancel the evidence. It is found at each
    # threshold, and averaged over the thresholds in proportion to the evidence that they hold.
    one_case = np.square(weights).sum() / sample.weight
    out.surplus[:, :, group] = (
        (evidence_by_cell**2 @ cells.masses.T) / (evidence_by_cell @ cells.masses.T) / one_case
    )


def _curves(runs: Runs, sample: Sample, system: Piecewise | Smooth) -> list[Curve]:
    """Reliability curves for exceeding each knot, or else the median and the 90th percentile."""
    knots = _finite_knots(runs, sample)[-_MOST_CURVES:]
    if not len(knots):
        knots = np.unique(np.quantile(sample.obs, [0.5, 0.9], method="lower"))
    # Inclusive thresholds define the event as "at or above", which is to exceed the float below.
    inclusive = any(part.inclusive for part in runs.region_set.masses)
    cdfs, _, fits = _fit(sample, system, np.nextafter(knots, -np.inf) if inclusive else knots)
    rows = zip(name_events(knots.tolist(), inclusive), cdfs, fits, strict=True)
    return [curve(name, 1 - cdf, 1 - fit) for name, cdf, fit in rows]
