"""Recalibration for `diagnose`, of point forecasts and of sets of quantiles.

Each forecast value stands for a *functional* of the outcome's distribution: the mean, an expectile,
a Huber mean or the quantile at some level. The observations are regressed isotonically on the
values, one level at a time, and the fit is scored like any forecast. This file also gathers the
evidence from which `findings.py` decides whether a system is too high, too low, or wrong in its
spread. `by_threshold.py` does the same for ensembles, CDFs and distributions.

A `Functional` is a pair (level, caps). The caps limit how much an under-forecast and an
over-forecast can count: they are finite for a Huber mean, infinite for an expectile, and None for a
quantile. `Runs` holds the cases sorted by group and time, and a *run* is a few consecutive times of
one group. `system.values` has a row for each case and a column for each functional.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from tailscore._analysis.diagnose.runs import (
    FAULTS,
    Calibration,
    Curve,
    Runs,
    curve,
    recalibrated,
)
from tailscore._analysis.sample.masses import masses
from tailscore._analysis.sample.sample import Piecewise
from tailscore._base.arrays import Float64s
from tailscore._base.text import show_number
from tailscore._base.threads import map_ahead
from tailscore._scoring.scores.kernel import Functional
from tailscore._scoring.scores.point import PointKernel

_DRAWN_LEVELS = (0.1, 0.5, 0.9)


def calibrations(
    runs: Runs, systems: Sequence[Piecewise], means: Sequence[Float64s], drawn: bool
) -> Iterator[Calibration]:
    """Recalibrate each system. `means` are their mean scores, and `drawn` asks for curves."""
    uncertainty, missing = np.zeros(0), np.zeros(0, dtype=bool)
    for system, mean in zip(systems, means, strict=True):
        # Recalibrating a forecast of zeros gives the best constant. That is the same for all
        # systems that lack the same quantiles, so it is computed again only when those change.
        previously_missing, missing = missing, np.isnan(system.values)
        wanted = [system]
        if not np.array_equal(previously_missing, missing):
            wanted.append(system._replace(values=0 * system.values))
        fit, *constant = map_ahead(partial(_recalibrated_system, runs), wanted)
        if constant:
            uncertainty = runs.mean(runs.scored(constant[0]))
        fit_sums = runs.scored(fit)
        fit_mean = runs.mean(fit_sums)
        miscalibration = np.maximum(mean - fit_mean, 0)
        discrimination = np.maximum(uncertainty - fit_mean, 0)
        curves = [_curves(runs, system, fit, i) for i in range(len(runs.groups))] if drawn else []
        yield Calibration(
            miscalibration,
            discrimination,
            uncertainty,
            fit_sums,
            *_evidence(runs, system, fit),
            curves,
        )


def _recalibrated_system(runs: Runs, system: Piecewise) -> Piecewise:
    """The system with each value replaced by its isotonic fit, within each group."""
    values, weights, obs = system.values, runs.sample.weights, runs.sample.obs
    fit, present = np.full(values.shape, np.nan), ~np.isnan(values)
    for level, functional in enumerate(system.kernel.functionals()):
        if present.all():
            fit[:, level] = recalibrated(functional, values[:, level], obs, weights, runs.starts)
            continue
        # Each of a case's quantiles counts for more, the fewer it has.
        rows = np.flatnonzero(present[:, level])
        shares = runs.weights[rows] / (present[rows] @ system.kernel.functional_weights())
        starts = np.searchsorted(rows, runs.starts)
        fit[rows, level] = recalibrated(functional, values[rows, level], obs[rows], shares, starts)
    if isinstance(system.kernel, PointKernel):  # a deviance refuses forecasts below some value
        fit.clip(system.kernel.native().lowest()[0], out=fit)
    return system._replace(values=fit)


def _evidence(runs: Runs, system: Piecewise, fit: Piecewise) -> tuple[Float64s, Float64s]:
    """Return one system's evidence of each fault, and how many contrary cases would cancel it.

    The faults are: too high, too low, overconfident and underconfident. The evidence has the shape
    (faults, regions, runs), and the numbers of cases (faults, regions, groups).

    The identification function (for the mean, the error) of a calibrated forecast has expectation
    0, whatever value was forecast. So it is summed over the cases whose forecasts lie in a region,
    and never over those whose observations do. The spread is wrong if the high forecasts err one
    way and the low ones the other.
    """
    evidence = np.zeros((FAULTS, len(runs.region_set), len(runs.run_starts)))
    contrary_case = np.zeros((2, len(runs.region_set), len(runs.groups)))
    obs = runs.sample.obs
    for column, functional in enumerate(system.kernel.functionals()):
        if not (importance := system.kernel.functional_weights()[column]):
            continue
        x, fitted = system.values[:, column], fit.values[:, column]
        present = ~np.isnan(x)
        if not present.all():
            x, fitted = np.where(present, x, obs), np.where(present, fitted, obs)
        errors = x - obs
        high, low = _identification(functional, errors)
        if isinstance(system.kernel, PointKernel):
            # Overconfident forecasts are too high above their mean, and too low below it.
            above_mean = x > runs.mean_for_each(x)
            spread = [np.where(above_mean, high, low), np.where(above_mean, low, high)]
        elif functional[0] < 0.5:  # a low quantile that is too high shows overconfidence
            spread = [high, low]
        elif functional[0] > 0.5:
            spread = [low, high]
        else:  # the median says nothing of spread
            spread = []
        shares = _region_shares(runs, x, fitted, np.abs(errors))
        shares *= importance * runs.weights * present
        products = np.empty_like(shares)
        for fault, values in enumerate([high, low, *spread]):
            evidence[fault] += runs.by_run(np.multiply(shares, values, out=products))
        typical_share = _size_weighted_mean(runs, shares)
        contrary_case += typical_share * _largest_contrary_case(runs, functional, errors)[:, None]
    # A case can count against a fault of spread from either side, so the larger size is used.
    sizes = np.stack([*contrary_case, *[contrary_case.max(axis=0)] * 2])
    return evidence, runs.by_group(evidence) / sizes


def _identification(functional: Functional, errors: Float64s) -> tuple[Float64s, Float64s]:
    """Each case's evidence that the forecast is too high, and that it is too low.

    A quantile that equals its observation is evidence of neither.
    """
    level, caps = functional
    if caps is None:
        return np.subtract(errors > 0, level), np.subtract(errors < 0, 1 - level)
    high = (1 - level) * errors.clip(0, caps[1]) + level * errors.clip(-caps[0], 0)
    return high, -high


def _region_shares(runs: Runs, x: Float64s, fitted: Float64s, distances: Float64s) -> Float64s:
    """How much each forecast belongs to each region: the mean weight in a window around it.

    The window stretches to the fit, so that a region which a system should reach, and never
    does, still has cases.
    """
    reach, obs = runs.mean_for_each(distances) / 2, runs.sample.obs
    low, high = x - reach, np.add(x, reach, out=reach)
    low.clip(min(x.min(), obs.min()), fitted, out=low)
    high.clip(fitted, max(x.max(), obs.max()), out=high)
    shares = masses(runs.region_set, low, high, runs.sample.knots)
    widths = np.subtract(high, low, out=high)
    shares /= widths.clip(min=np.finfo(np.float64).tiny, out=widths)
    return shares


def _largest_contrary_case(runs: Runs, functional: Functional, errors: Float64s) -> Float64s:
    """How much one case can count against "too high", and against "too low". Shape (2, groups)."""
    level, caps = functional
    sides, obs = np.array([[level], [1 - level]]), runs.sample.obs
    if caps is None:
        return np.broadcast_to(sides, (2, len(runs.groups)))
    # A rare event that has yet to happen would be a whole unit away.
    binary = np.logical_and.reduceat((obs == 0) | (obs == 1), runs.starts[:-1])
    distance = np.where(binary, 1, _size_weighted_mean(runs, np.abs(errors)))
    sizes: Float64s = sides * np.minimum(distance, np.array(caps)[:, None])
    return sizes


def _size_weighted_mean(runs: Runs, sizes: Float64s) -> Float64s:
    """Σ size² / Σ size in each group, or 0 if all sizes are 0."""
    squares, sums = (runs.by_group(runs.by_run(values)) for values in (sizes * sizes, sizes))
    return squares / np.where(sums > 0, sums, np.inf)


def _curves(runs: Runs, system: Piecewise, fit: Piecewise, group: int) -> list[Curve]:
    """One group's reliability curves, at the levels nearest to `_DRAWN_LEVELS`."""
    levels = np.array([level for level, _ in system.kernel.functionals()])
    cases, curves = slice(*runs.starts[group : group + 2]), []
    for level in dict.fromkeys(np.abs(levels - wanted).argmin() for wanted in _DRAWN_LEVELS):
        x, fitted = system.values[cases, level], fit.values[cases, level]
        if (present := ~np.isnan(x)).any():
            label = f"level {show_number(float(levels[level]))}" if len(levels) > 1 else ""
            curves.append(curve(label, x[present], fitted[present]))
    return curves
