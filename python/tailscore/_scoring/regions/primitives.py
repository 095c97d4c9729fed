"""Evaluating a weight χ and its antiderivatives, and checking that weights sum to 1.

This serves `Weight.__call__`, `Weight.g` and `Weight.phi`, and the constructor of `Partition`. The
values are computed as if they were scores, with a special kernel, so that they accept the same
containers and the same knots that vary by case.

g is the integral of χ, and φ is four times the integral of g. A *knot* is a threshold in a weight's
definition. A *kernel* says what the core computes: its `bind` returns the Rust kernel and the
arrays that it reads, and its `reach` gives outcomes over which a user's function must be fitted.
The Rust kernel "given" only passes on values that were computed here.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, Floats, first_index, subscript
from tailscore._scoring.engine import drivers, jobs
from tailscore._scoring.engine.cases import Cases, Forecast, Items, Operand
from tailscore._scoring.inputs.cases import checked_cases
from tailscore._scoring.regions.region_set import WHOLE, Region, RegionSet
from tailscore._scoring.regions.shapes import Function, Linear, Sigmoid

_REGIONS = Items("region", -1, "region")
_SUM_TOLERANCE = 1e-12
_FUNCTION_SUM_TOLERANCE = 1e-9


class Primitive(NamedTuple):
    """A kernel whose "score" at t is the weight (order 0), its g (order 1) or its φ (order 2)."""

    order: Literal[0, 1, 2]
    of: RegionSet

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        (t,) = forecast.operands
        if self.order == 0:
            values = np.moveaxis(weight_values(self.of, cases, t.values), 0, -1)
            return _core.Kernel("given"), [Operand("t", values, _REGIONS)]
        return _core.Kernel("primitive", [self.order]), [t, Operand("anchor", self._anchor(cases))]

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        knots = self.of.regions[0].shape.knots
        return [forecast.operands[0].values, np.array(knots[:1], dtype=np.float64)]

    def _anchor(self, cases: Cases) -> Floats:
        """The outcome at which the antiderivatives are 0: the first finite knot, or else 0."""
        shape = self.of.regions[0].shape
        anchor = np.zeros(())
        for knot in reversed(shape.knots[:1] if isinstance(shape, Sigmoid) else shape.knots):
            values = self.of.values_of(knot, cases)
            anchor = np.where(np.isfinite(values), values, anchor)
        return anchor


def evaluate(
    region_set: RegionSet, order: Literal[0, 1, 2], t: Any, names: Sequence[str] | None
) -> Any:
    """Return χ, g or φ (`order` 0, 1 or 2) at `t`, in the container that `t` came in."""
    forecast = Forecast(Primitive(order, region_set), (Operand("t", t),))
    # The kernel needs no observation; this one lies where the weight is known.
    shape = region_set.regions[0].shape
    obs = shape.knots[0] if isinstance(shape, Function) and shape.knots else 0.0
    cases = checked_cases(_built_in(region_set) if order == 0 else region_set, [forecast], obs)
    return drivers.present(drivers.per_case(cases), cases, names)


def weight_values(region_set: RegionSet, cases: Cases, t: Floats) -> Float64s:
    """Each weight at `t`, with the knots of `cases`. Functions are called, not fitted."""
    native = _built_in(region_set).native
    operands = [("t", t), ("anchor", np.zeros(()))]
    system, obs = (_core.Kernel("primitive", [0]), operands), ("obs", np.zeros(()))
    values = jobs.run("per_case", native, [system], obs, cases.knots, threaded=cases.threaded)
    for index, (shape, flipped) in enumerate(region_set.regions):
        if isinstance(shape, Function):
            from tailscore._scoring.fit import call_weight

            chi = call_weight(shape.name, shape.chi, t)
            values[index] *= 1 - chi if flipped else chi
    return values


def _built_in(region_set: RegionSet) -> RegionSet:
    """The same regions with 1 in place of each user's function, and no limit on outcomes."""
    return RegionSet([WHOLE if isinstance(r.shape, Function) else r for r in region_set.regions])


class SumsToOne(NamedTuple):
    """The test that weights are a partition of unity.

    A sum of piecewise-linear weights is settled by its value on both sides of every knot. Smooth
    weights are probed across each transition, and functions across the data as well.
    """

    region_set: RegionSet

    def before_any_data(self) -> None:
        """Check when the partition is made, over its domain or else from −100 to 100."""
        low, high = self.region_set.domain
        if np.isfinite([low, high]).all():
            spread = np.linspace(low, high, 1001)
        else:
            spread = np.linspace(-100, 100, 1001)
        self.check(checked_cases(self.region_set, [], 0.0), spread)

    def check(self, cases: Cases, spread: Floats) -> None:
        """Test with the knots in `cases`, and functions at the outcomes in `spread` too."""
        low, high = self.region_set.domain
        ends = [end for end in (low, high) if np.isfinite(end)]
        knot_axes = (1,) * max((knot.values.ndim for knot in cases.knots), default=0)
        spread = spread if self.region_set.has_functions else np.zeros(1)
        probes = [np.concatenate([ends, spread]).reshape(-1, *knot_axes)]
        for region in self.region_set.regions:
            probes += self._probes(region, cases, knot_axes)
        tolerance = _FUNCTION_SUM_TOLERANCE if self.region_set.has_functions else _SUM_TOLERANCE
        for probe in probes:
            # Regions are open above, so the top of the domain is approached from below.
            t = np.clip(probe, max(low, -np.finfo(float).max), np.nextafter(high, low))
            total = weight_values(self.region_set, cases, t).sum(axis=0)
            if (wrong := np.abs(total - 1) > tolerance).any():
                index = first_index(wrong)
                case = f" for the knots at {subscript(index[1:])}" if knot_axes else ""
                raise ValueError(
                    f"the weights of a partition must sum to 1, but they sum to "
                    f"{total[index]:.12g} at {np.broadcast_to(t, total.shape)[index]}{case}; "
                    "if outcomes never lie there, give domain=(lowest, highest)"
                )

    def _probes(self, region: Region, cases: Cases, knot_axes: tuple[int, ...]) -> list[Floats]:
        """The outcomes at which one region could make the sum go wrong."""
        knots = [
            np.asarray(self.region_set.values_of(knot, cases), np.float64) + np.zeros(knot_axes)
            for knot in region.shape.knots
        ]
        if isinstance(region.shape, Sigmoid):
            steps = np.sinh(np.linspace(-8, 8, 65)).reshape(-1, *knot_axes)
            return [knots[0] + knots[1] * steps]
        if not isinstance(region.shape, Linear) or self.region_set.has_functions:
            # A function is not asked for its value at infinity.
            knots = [np.where(np.isinf(knot), np.nan, knot) for knot in knots]
        return [np.stack([knot, np.nextafter(knot, -np.inf)]) for knot in knots]
