"""Recalibrating point forecasts, and sets of quantiles level by level."""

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
    masses,
    recalibrated,
)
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
    uncertainty, gaps = np.zeros(0), np.zeros(0, dtype=bool)
    for system, mean in zip(systems, means, strict=True):
        # The best constant depends on a system only through the quantiles that it lacks.
        known = np.array_equal(gaps, gaps := np.isnan(system.values))
        wanted = [system] if known else [system, system._replace(values=0 * system.values)]
        fit, *constant = map_ahead(partial(_fitted, runs), wanted)
        if constant:
            uncertainty = runs.mean(runs.scored(constant[0]))
        sums = runs.scored(fit)
        left = runs.mean(sums)
        saved, gained = np.maximum(mean - left, 0), np.maximum(uncertainty - left, 0)
        curves = [_curves(runs, system, fit, group) for group in range(len(runs.groups) * drawn)]
        yield Calibration(saved, gained, uncertainty, sums, *_evidence(runs, system, fit), curves)


def _fitted(runs: Runs, system: Piecewise) -> Piecewise:
    values, weights, obs = system.values, runs.sample.weights, runs.sample.obs
    fit, present = np.full(values.shape, np.nan), ~np.isnan(values)
    for level, functional in enumerate(system.kernel.functionals()):
        if present.all():
            fit[:, level] = recalibrated(functional, values[:, level], obs, weights, runs.starts)
            continue
        # Each of a case's quantiles counts for more, the fewer it has.
        rows = np.flatnonzero(present[:, level])
        shares = runs.weights[rows] / present[rows].sum(axis=1)
        starts = np.searchsorted(rows, runs.starts)
        fit[rows, level] = recalibrated(functional, values[rows, level], obs[rows], shares, starts)
    if isinstance(system.kernel, PointKernel):
        fit.clip(system.kernel.native().lowest()[0], out=fit)
    return system._replace(values=fit)


def _evidence(runs: Runs, system: Piecewise, fit: Piecewise) -> tuple[Float64s, Float64s]:
    """The identification function of a calibrated forecast has mean 0, whatever the forecast.

    So it is summed over the cases whose forecasts lie in a region, and never over those whose
    observations do. A spread is wrong if the high forecasts err one way and the low ones the other.
    """
    evidence = np.zeros((FAULTS, len(runs.region_set), len(runs.run_starts)))
    contrary = np.zeros((2, len(runs.region_set), len(runs.groups)))
    obs = runs.sample.obs
    for level, functional in enumerate(system.kernel.functionals()):
        x, fitted = system.values[:, level], fit.values[:, level]
        present = ~np.isnan(x)
        if not present.all():
            x, fitted = np.where(present, x, obs), np.where(present, fitted, obs)
        errors = x - obs
        high, low = _identified(functional, errors)
        if isinstance(system.kernel, PointKernel):
            outer = x > runs.mean_for_each(x)
            spread = [np.where(outer, high, low), np.where(outer, low, high)]
        else:
            spread = [high, low] if functional[0] < 0.5 else [low, high] * (functional[0] > 0.5)
        shares = _shares(runs, x, fitted, np.abs(errors))
        shares *= runs.weights * present
        products = np.empty_like(shares)
        for fault, values in enumerate([high, low, *spread]):
            evidence[fault] += runs.by_run(np.multiply(shares, values, out=products))
        typical = _typical(runs, shares)
        contrary += typical * _contrary(runs, functional, errors)[:, None]
    sizes = np.stack([*contrary, *[contrary.max(axis=0)] * 2])
    return evidence, runs.by_group(evidence) / sizes


def _identified(functional: Functional, errors: Float64s) -> tuple[Float64s, Float64s]:
    """How far each case says "too high", and "too low". A quantile that ties says neither."""
    level, caps = functional
    if caps is None:
        return np.subtract(errors > 0, level), np.subtract(errors < 0, 1 - level)
    high = (1 - level) * errors.clip(0, caps[1]) + level * errors.clip(-caps[0], 0)
    return high, -high


def _shares(runs: Runs, x: Float64s, fitted: Float64s, distances: Float64s) -> Float64s:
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


def _contrary(runs: Runs, functional: Functional, errors: Float64s) -> Float64s:
    """How much one case can say against "too high", and against "too low": (2, groups)."""
    level, caps = functional
    sides, obs = np.array([[level], [1 - level]]), runs.sample.obs
    if caps is None:
        return np.broadcast_to(sides, (2, len(runs.groups)))
    # A rare event that has yet to happen would be a whole unit away.
    binary = np.logical_and.reduceat((obs == 0) | (obs == 1), runs.starts[:-1])
    distance = np.where(binary, 1, _typical(runs, np.abs(errors)))
    sizes: Float64s = sides * np.minimum(distance, np.array(caps)[:, None])
    return sizes


def _typical(runs: Runs, sizes: Float64s) -> Float64s:
    """The mean in each group of sizes that count by their own size, or 0."""
    squares, sums = (runs.by_group(runs.by_run(values)) for values in (sizes * sizes, sizes))
    return squares / np.where(sums > 0, sums, np.inf)


def _curves(runs: Runs, system: Piecewise, fit: Piecewise, group: int) -> list[Curve]:
    levels = np.array([level for level, _ in system.kernel.functionals()])
    cases, found = slice(*runs.starts[group : group + 2]), []
    for level in dict.fromkeys(np.abs(levels - wanted).argmin() for wanted in _DRAWN_LEVELS):
        x, fitted = system.values[cases, level], fit.values[cases, level]
        if (present := ~np.isnan(x)).any():
            label = f"level {show_number(float(levels[level]))}" * (len(levels) > 1)
            found.append(curve(label, x[present], fitted[present]))
    return found
