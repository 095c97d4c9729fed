"""Calling a user's function on an array of outcomes, and checking what it returns.

The checks turn common mistakes, such as `math.exp` for `np.exp` or `np.max` for `np.maximum`, into
errors that say what to change.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s, Floats
from tailscore._base.floats import as_floats

UserFunction: TypeAlias = Callable[[Any], Any]

EPSILON = float(np.finfo(np.float64).eps)
EPSILON32 = float(np.finfo(np.float32).eps)


class Evaluation(NamedTuple):
    """A function's values, and the machine epsilon of the float type that it seems to work in."""

    values: Float64s
    epsilon: float


def call(name: str, function: UserFunction, t: Float64s) -> Evaluation:
    """`function` at the 1-D array `t`. No value is NaN."""
    returned = _call_on_copy(name, function, t)
    values = np.array(as_floats(f"the result of {name}", returned), dtype=np.float64)
    if not values.ndim:
        _check_constant(name, function, t, values)
        values = np.full(t.shape, values)
    if values.shape != t.shape:
        raise ValueError(
            f"{name} must return one value for each outcome, "
            f"but for an array of shape {t.shape} it returned shape {values.shape}"
        )
    require(name, "must not be NaN", t, values, ~np.isnan(values))
    single = getattr(returned, "dtype", None) == np.float32 or _widened_from_float32(values)
    return Evaluation(values, EPSILON32 if single else EPSILON)


def _call_on_copy(name: str, function: UserFunction, t: Float64s) -> Any:
    try:
        # The user did not choose these points; an overflow matters only if the result shows it.
        with np.errstate(all="ignore"):
            return function(t.copy())
    except (TypeError, ValueError) as error:
        if _takes_scalars(function, t):
            raise TypeError(
                f"{name} is called on whole arrays, but it seems to take only scalars; use numpy "
                "(np.exp for math.exp, np.where for if), or wrap it in "
                "np.vectorize(..., otypes=[float])"
            ) from error
        raise


def _takes_scalars(function: UserFunction, t: Float64s) -> bool:
    """Whether a function that refused `t` takes a number, but not two of that number at once."""

    def takes(argument: Any) -> bool:
        try:
            with np.errstate(all="ignore"):
                function(argument)
        except Exception:
            return False
        return True

    # Some points may lie outside the function's domain, as a negative one does for math.log.
    return any(takes(float(x)) and not takes(np.full(2, x)) for x in t[:: max(t.size // 8, 1)])


def _check_constant(name: str, function: UserFunction, t: Float64s, value: Float64s) -> None:
    """Tell a constant from a reduction, such as np.max written for np.maximum."""
    if t.size <= 1:
        return
    for end in (t.argmin(), t.argmax()):
        alone = as_floats(f"the result of {name}", _call_on_copy(name, function, t[end : end + 1]))
        if not np.array_equal(alone.ravel(), value.ravel(), equal_nan=True):
            raise ValueError(
                f"{name} must return one value for each outcome, but it reduced an array of "
                f"{t.size} to the one number {value}"
            )


def _widened_from_float32(values: Float64s) -> bool:
    """Whether many different values use the last bit of a float32, and none uses more."""
    bits = values[:: max(values.size // 1024, 1)].view(np.uint64)
    last_bit = np.uint64(1 << 29)
    if (bits % last_bit).any():
        return False
    return np.unique(bits[bits & last_bit != 0]).size >= 8


def require(name: str, rule: str, t: Float64s, values: Float64s, valid: NDArray[np.bool_]) -> None:
    if not valid.all():
        index = np.argmin(valid)
        raise ValueError(f"{name} {rule}, but it is {values[index]} at {t[index]}")


def checked_weight(name: str, chi: UserFunction, t: Float64s) -> Evaluation:
    """Like `call`, for a function with values in [0, 1]. Rounding beyond that is clipped."""
    values, epsilon = call(name, chi, t)
    slack = max(1e-12, 4 * epsilon)
    require(name, "must lie in [0, 1]", t, values, (values >= -slack) & (values <= 1 + slack))
    return Evaluation(np.clip(values, 0, 1, out=values), epsilon)


def call_weight(name: str, chi: UserFunction, t: Floats) -> Float64s:
    """χ at an array of any shape. NaN gives NaN, and is not passed to the function."""
    points = np.asarray(t, dtype=np.float64)
    known = ~np.isnan(points)
    result = np.full(points.shape, np.nan)
    if known.any():
        result[known] = checked_weight(name, chi, points[known]).values
    return result


@dataclass(frozen=True, repr=False)
class Share:
    """One weight of `Partition.normalized`: the function ψ_j / Σψ, where j is `index`."""

    psis: tuple[UserFunction, ...]
    index: int

    def __call__(self, t: Any) -> Floats:
        points = np.asarray(t, dtype=np.float64).ravel()
        results = [self._psi(index, points) for index in range(len(self.psis))]
        values = np.stack([result.values for result in results])
        largest = values.max(axis=0)
        if not largest.all():
            raise ValueError(
                f"psis must have a positive sum, but all are 0 at {points[np.argmin(largest)]}; "
                "if outcomes never lie there, give domain=(lowest, highest)"
            )
        values /= largest  # or the sum could overflow
        share: Floats = (values[self.index] / values.sum(axis=0)).reshape(np.shape(t))
        # The type tells the fit how much rounding to expect.
        single = any(result.epsilon == EPSILON32 for result in results)
        return share.astype(np.float32) if single else share

    def _psi(self, index: int, t: Float64s) -> Evaluation:
        name = f"psis[{index}]"
        result = call(name, self.psis[index], t)
        require(name, "must not be negative", t, result.values, result.values >= 0)
        require(name, "must be finite", t, result.values, np.isfinite(result.values))
        return result

    def __repr__(self) -> str:
        names = [getattr(psi, "__name__", None) or repr(psi) for psi in self.psis]
        return f"<share of psis[{self.index}] in [{', '.join(names)}]>"
