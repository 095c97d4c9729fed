"""Checking the parameters of scipy forecasts, and evaluating their CDFs in batches of cases.

The quadrature works with *offsets*: outcomes minus each distribution's median. A narrow
distribution far from 0 would otherwise lose most of its digits to rounding.

An `Operand` is one array of parameters with its name. A `ScipyFamily` gives the quantiles and tails
of the standardised outcome z = (outcome − loc)/scale. `lower` and `upper` are the censoring bounds,
and an *atom* is a possible value of a discrete distribution.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s, Floats, distinct, first_index
from tailscore._scoring.engine.cases import Operand
from tailscore._scoring.engine.jobs import BadCase, BadValue, describe_index
from tailscore._scoring.fit.adaptive import TINY
from tailscore._scoring.scores.scipy_crps.families import ScipyFamily

Rows: TypeAlias = NDArray[np.intp]

_CASES_AT_ONCE = 4096
# scipy finds some CDFs by quadrature, to about this accuracy.
SLACK = 1e-7


class Parameters(NamedTuple):
    """A forecast's operands: its shape parameters, then loc, scale, lower and upper."""

    name: str
    family: ScipyFamily
    operands: Sequence[Operand]

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(operand.values.shape for operand in self.operands))

    def present(self) -> NDArray[np.bool_]:
        """Which distributions have all their parameters. Invalid ones are an error."""
        *shapes, loc, scale, lower, upper = self.operands
        _require(loc, np.isinf(loc.values), "must be finite")
        _require(scale, (scale.values <= 0) | np.isinf(scale.values), "must be positive and finite")
        _require(lower, lower.values == np.inf, "must be below inf")
        _require(upper, upper.values == -np.inf, "must be above -inf")
        present = np.ones(self.shape, dtype=bool)
        for operand in self.operands:
            present &= ~np.isnan(operand.values)
        with np.errstate(all="ignore"):
            lowest, _ = self.family.support([np.asarray(op.values, float) for op in shapes])
        for invalid, rule in (
            (np.isnan(lowest), "has parameters that its distribution does not allow"),
            (lower.values > upper.values, "must not have its lower bound above its upper bound"),
        ):
            if (invalid := invalid & present).any():
                raise self.error(rule, first_index(invalid))
        return present

    def error(self, problem: str, case: tuple[int, ...]) -> ValueError:
        """An error that lists the parameters of one case."""
        listed = []
        for operand in self.operands:
            shape = operand.values.shape
            index = tuple(i % n for i, n in zip(case[len(case) - len(shape) :], shape, strict=True))
            value = operand.values[index]
            if shape or value != _DEFAULTS.get(operand.name.rpartition(".")[2]):
                listed.append(f"{operand.name}{describe_index(operand, index)} is {value}")
        problem = f"{self.name} {problem}"
        message = f"{problem} ({', '.join(listed)})" if listed else problem
        return BadCase(message, case, problem)

    def batches(self, wanted: NDArray[np.bool_]) -> Iterator[Distributions]:
        """Split the cases where `wanted` is true into batches. The parameters broadcast to it."""
        flat = wanted.ravel()
        for start in range(0, flat.size, _CASES_AT_ONCE):
            positions = start + np.flatnonzero(flat[start : start + _CASES_AT_ONCE])
            if positions.size:
                yield Distributions(self, wanted.shape, positions)


_DEFAULTS = {"loc": 0, "scale": 1, "lower": -np.inf, "upper": np.inf}


def _require(operand: Operand, invalid: Any, rule: str) -> None:
    if invalid.any():
        index = first_index(invalid)
        raise BadValue.at(operand, index, operand.values[index], rule)


class Distributions:
    """A batch of cases' distributions. Methods take `rows`, which are positions in the batch.

    `origin` is each one's median, from which offsets are measured. `bounds` are the lowest and the
    highest possible outcome, `limits` are their offsets, and `spread` is the interquartile range.
    """

    def __init__(self, parameters: Parameters, shape: tuple[int, ...], positions: Rows) -> None:
        self._parameters, self._shape = parameters, shape
        self.positions = positions
        self.family = family = parameters.family
        *shapes, loc, scale, lower, upper = (operand.values for operand in parameters.operands)
        # A shared value stays a scalar, so that its quantiles are found once.
        self._shapes = [
            np.asarray(a.flat[0], float) if distinct(a).size == 1 else self.pick(a) for a in shapes
        ]
        loc, self.scale, lower, upper = map(self.pick, (loc, scale, lower, upper))

        def outcome(z: Any) -> Float64s:
            return np.asarray(np.clip(loc + self.scale * z, lower, upper))

        first, median, third = (family.quantile(q, self._shapes) for q in (0.25, 0.5, 0.75))
        support = family.support(self._shapes)
        self.bounds = tuple(map(outcome, support))
        self.origin = outcome(median)
        self._z = (self.origin - loc) / self.scale
        self.limits = []
        for bound, end in zip(self.bounds, support, strict=True):
            # A rounded bound meets a cut point exactly, but can be far off for a sharp forecast.
            rounded = self.offset(bound)
            fine = np.clip((end - self._z) * self.scale, self.offset(lower), self.offset(upper))
            far_off = np.abs(fine - rounded) > 1e-14 * np.abs(fine)
            self.limits.append(np.where(far_off, fine, rounded))
        quartile_range = np.maximum(third - first, np.spacing(np.abs(self._z)))
        self.spread = np.maximum(self.scale * quartile_range, TINY)
        margin = np.maximum(quartile_range, TINY)
        # The z below and above which a tail cannot hold half the probability. `tail` checks that.
        self._fences = first - margin, third + margin
        if family.discrete:
            self.spread = np.where(third > first, self.spread, 1.0)
        if (lost := ~np.isfinite(self._z + self.spread)).any():
            raise self.error("has quartiles that scipy cannot compute", np.argmax(lost))

    def __len__(self) -> int:
        return len(self.positions)

    def pick(self, values: Floats) -> Float64s:
        """These cases' entries of an array that broadcasts to all the cases."""
        return np.asarray(np.broadcast_to(values, self._shape).flat[self.positions], dtype=float)

    def error(self, problem: str, row: Any) -> ValueError:
        case = np.unravel_index(self.positions[row], self._shape)
        return self._parameters.error(problem, tuple(map(int, case)))

    def offset(self, outcome: Float64s) -> Float64s:
        """The offset of an outcome, rounded towards 0.

        Rounding away from 0 would give a tiny score to a region that lies just beyond the outcome.
        """
        offset = outcome - self.origin
        # Knuth's two-sum gives the exact rounding error of that subtraction.
        part = offset - outcome
        rounding = (outcome - (offset - part)) - (self.origin + part)
        return np.where(rounding * np.sign(offset) < 0, np.nextafter(offset, 0), offset)

    def z(self, rows: Rows, offset: Float64s) -> Float64s:
        """The standardised outcome, (outcome − loc)/scale, at each offset."""
        return self._z[rows] + offset / self.scale[rows]

    def offset_of_z(self, rows: Rows, z: Float64s) -> Float64s:
        return (z - self._z[rows]) * self.scale[rows]

    def step(self, rows: Rows, offset: Float64s) -> Float64s:
        """For a discrete family, the number of the last possible value up to each offset."""
        near = self.family.atom_near(self.z(rows, offset))
        return np.where(self.offset_of_z(rows, self.family.atom(near)) > offset, near - 1, near)

    def tail(self, rows: Rows, offset: Float64s, upper: bool) -> Float64s:
        """The probability above each offset if `upper`, or else up to it, before any censoring."""
        family = self.family
        z = family.atom(self.step(rows, offset)) if family.discrete else self.z(rows, offset)
        shapes = [values[rows] if values.ndim else values for values in self._shapes]
        tail = np.asarray(family.tail(z, upper, shapes), dtype=float)
        # Some CDFs of scipy's collapse far out, where censoring can hide the fall that led there.
        fence = self._fences[1 if upper else 0][rows]
        collapsed = (tail > 0.5) & (z > fence if upper else z < fence)
        for invalid, rule in (
            (~((tail >= -SLACK) & (tail <= 1 + SLACK)), "in [0, 1]"),
            (collapsed, "that agrees with its quartiles"),
        ):
            if invalid.any():
                index = first_index(invalid)
                row, cdf = rows.ravel()[index[0]], 1 - tail[index] if upper else tail[index]
                place = self.origin[row] + offset[index]
                raise self.error(f"must have a CDF {rule}, but it is {cdf} at {place}", row)
        return np.asarray(np.clip(tail, 0, 1))
