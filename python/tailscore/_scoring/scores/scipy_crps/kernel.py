"""The kernel for scipy distributions that the Rust core does not know.

The core cannot call scipy. So `bind` computes every case's score in each region itself, by
quadrature, and hands the scores to the core's "given" kernel, which only averages them.

An `Operand` is one array argument, and *knots* are thresholds of the regions that vary by case. The
quadrature fits polynomials to the CRPS integrand on intervals called *panels*, and the core's
"panels" kernel integrates those against the regions' weights.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, Floats, first_index
from tailscore._scoring.engine import jobs
from tailscore._scoring.engine.cases import Cases, Forecast, Items, Operand
from tailscore._scoring.regions.region_set import RegionSet
from tailscore._scoring.scores.kernel import unobserved_probability
from tailscore._scoring.scores.scipy_crps.distributions import SLACK, Distributions, Parameters
from tailscore._scoring.scores.scipy_crps.families import Frozen, ScipyFamily, take_apart
from tailscore._scoring.scores.scipy_crps.quadrature import polynomials
from tailscore._scoring.scores.scipy_crps.tails import walk

_REGIONS = Items("region", -1, "region")
_DROPS_LABELS = (
    "scipy's random variables may drop the labels of their parameters; a frozen distribution, "
    "such as scipy.stats.norm(loc, scale), keeps them"
)


def general_forecast(
    name: str, distribution: Any, bounds: Sequence[Operand]
) -> tuple[ScipyKernel, tuple[Operand, ...]]:
    """Split a scipy distribution into its kernel and its operands."""
    family, shapes, loc, scale = take_apart(name, distribution)
    given = [*shapes.items(), ("loc", loc), ("scale", scale)]
    if not bounds:
        given += [("lower", -math.inf), ("upper", math.inf)]
    warning = "" if hasattr(distribution, "dist") else _DROPS_LABELS
    operands = (Operand(f"{name}.{key}", values, position_warning=warning) for key, values in given)
    return ScipyKernel(name, family), (*operands, *bounds)


class ScipyKernel(NamedTuple):
    """Its operands are the shape parameters, then loc, scale, and the censoring bounds."""

    name: str
    family: ScipyFamily

    def bind(
        self, forecast: Forecast, cases: Cases, only: Any = True
    ) -> tuple[_core.Kernel, Sequence[Operand]]:
        """Score the cases, and return the kernel that passes those scores on to be averaged.

        Cases outside the mask `only` are left missing.
        """
        parameters = Parameters(self.name, self.family, forecast.operands)
        regions = cases.region_set.bind(cases)
        wanted = parameters.present() & _observed(regions, cases) & only
        # `Thresholds` put their weight on single points, so each part is a weighted Brier score.
        if isinstance(cases.region_set, RegionSet) and cases.region_set.masses:
            parts = cases.region_set.sum_over_masses(
                cases, partial(self._brier, parameters, wanted, cases)
            )
            return _core.Kernel("given"), [Operand(self.name, np.stack(parts, axis=-1), _REGIONS)]
        scores = np.full((wanted.size, len(cases.region_set)), np.nan)
        with np.errstate(all="ignore"):
            for batch in parameters.batches(wanted):
                scores[batch.positions] = _score(batch, regions, cases).T
        scores = scores.reshape(*wanted.shape, len(cases.region_set))
        return _core.Kernel("given"), [Operand(self.name, scores, _REGIONS)]

    def _brier(self, parameters: Parameters, wanted: Any, cases: Cases, at: Any) -> Float64s:
        """Each wanted case's Brier score at the threshold `at`, for `Thresholds`."""
        *values, lower, upper = (operand.values for operand in parameters.operands)
        with np.errstate(all="ignore"):
            chance = unobserved_probability(
                self.frozen(values), lower, upper, at, cases.obs.values > at
            )
        if (invalid := wanted & ~((chance >= -SLACK) & (chance <= 1 + SLACK))).any():
            raise parameters.error("must have a CDF in [0, 1]", first_index(invalid))
        return np.where(wanted, chance.clip(0, 1) ** 2, np.nan)

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        """Return the lowest and highest outcomes between which to approximate a user's weight."""
        parameters = Parameters(self.name, self.family, forecast.operands)
        ends = np.full((2, math.prod(parameters.shape)), np.nan)
        with np.errstate(all="ignore"):
            for batch in parameters.batches(parameters.present()):
                offsets = np.stack([-walk(batch, upper=False).end, walk(batch, upper=True).end])
                ends[:, batch.positions] = np.clip(batch.origin + offsets, *batch.bounds)
        return [end.reshape(parameters.shape) for end in ends]

    @property
    def censored(self) -> bool:
        """The bounds are always among the operands, though they may be infinite."""
        return True

    def frozen(self, values: Sequence[Floats]) -> Frozen:
        """The distributions before censoring, from the values of all operands but the bounds."""
        *shapes, loc, scale = (np.asarray(array, dtype=float) for array in values)
        return Frozen(self.family, shapes, loc, scale)


def _observed(regions: _core.Regions, cases: Cases) -> Any:
    """Which cases have an observation and all their knots. The core checks both."""
    # Given scores of zero, the core returns NaN just where the observation or a knot is missing.
    system = (_core.Kernel("given"), [("zeros", np.zeros(len(cases.region_set)))])
    scores = jobs.run(
        "per_case", regions, [system], cases.obs, cases.knots, threaded=cases.threaded
    )
    return ~np.isnan(scores[0])


def _score(batch: Distributions, regions: _core.Regions, cases: Cases) -> Float64s:
    """One batch's scores, in the shape (regions, cases)."""
    low, high = cases.region_set.domain
    if (outside := (batch.bounds[0] < low) | (batch.bounds[1] > high)).any():
        raise batch.error(
            f"reaches outside the partition's domain [{low}, {high}]; "
            "censor it there with Censored, or widen the domain",
            np.argmax(outside),
        )
    knots = [(knot.name, batch.pick(knot.values)) for knot in cases.knots]
    scores = np.zeros((len(cases.region_set), len(batch)))
    for (rows, start, end, _), series in polynomials(batch, batch.pick(cases.obs.values)):
        if not rows.size:
            continue
        system = (_core.Kernel("panels"), [("series", series), ("start", start), ("end", end)])
        # The panels' ends are offsets from the median, which takes the place of the observations.
        origin = ("median", batch.origin[rows])
        panel_knots = [Operand(name, values[rows]) for name, values in knots]
        panels = jobs.run(
            "per_case", regions, [system], origin, panel_knots, threaded=cases.threaded
        )
        for total, parts in zip(scores, panels, strict=True):
            total += np.bincount(rows, parts, len(batch))
    return scores
