"""Five ways to put an interval on the mean of a series that may be correlated in time.

Each takes any number of series of residuals, which sum to 0 along the last axis, time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from tailscore._base.arrays import Float64s
from tailscore._base.checks import as_choice, as_integer, as_number
from tailscore._inference import bootstrap

TITLES = {
    "ewc": "equal-weighted cosines",
    "newey-west": "Newey–West",
    "hln": "Diebold–Mariano with the Harvey–Leybourne–Newbold correction",
    "iid": "paired t",
    "bootstrap": "block bootstrap",
}


class Method(NamedTuple):
    name: str
    lag: int | None
    level: float
    seed: int
    draws: int

    @property
    def fewest_times(self) -> int:
        lag = self.lag or 0
        return 2 * (lag + 1) if self.name == "bootstrap" else lag + 2


class Test(NamedTuple):
    """One value for each series."""

    variance: Float64s  # the long-run variance
    statistic: Float64s
    half_width: Float64s
    p_value: Float64s


def as_method(name: Any, lag: Any, level: Any, seed: Any, draws: Any) -> Method:
    name = as_choice("method", name, *TITLES)
    level = as_number("level", level)
    if not 0 < level < 1:
        hint = f"; for {level:g}% write {level / 100:g}" if 50 <= level < 100 else ""
        raise ValueError(f"level must lie strictly between 0 and 1, got {level:g}{hint}")
    if lag is not None:
        lag = as_integer("lag", lag)
        if lag < 0:
            raise ValueError(f"lag must not be negative, got {lag}")
        if name == "ewc" or (name == "iid" and lag):
            raise ValueError(
                f"the method {name!r} takes no lag; leave lag out, "
                "or choose 'newey-west', 'hln' or 'bootstrap'"
            )
    if isinstance(seed, np.random.Generator):
        seed = seed.integers(2**63)
    seed = 0 if seed is None else as_integer("seed", seed)
    if seed < 0:
        raise ValueError(f"seed must not be negative, got {seed}")
    if name == "bootstrap":
        return Method(name, lag, level, seed, bootstrap.as_draws(draws, level))
    if draws is not None:
        raise ValueError(f"draws is for the method 'bootstrap', but the method is {name!r}")
    return Method(name, lag, level, seed, 0)


def infer(method: Method, mean: Float64s, residuals: Float64s, shares: Float64s) -> Test:
    """Test each `mean` against 0. `shares` are the times' weights over their average."""
    n = residuals.shape[-1]
    if method.name == "bootstrap":
        blocks = bootstrap.Blocks(residuals, shares, bootstrap.block_length(n, method.lag))
        variance = blocks.variance
        error = np.sqrt(variance / n)
        critical, p_value = blocks.calibrate(mean / error, method.level, method.draws, method.seed)
    else:
        variance, divisor, freedom = _ESTIMATORS[method.name](residuals, method.lag)
        error = np.sqrt(variance / divisor)
        critical = -special.stdtrit(freedom, (1 - method.level) / 2)
        p_value = 2 * special.stdtr(freedom, -np.abs(mean / error))
    return Test(variance, mean / error, critical * error, p_value)


def newey_west_lag(n_times: int, lag: int | None) -> int:
    if lag is None:
        return min(_cube_root(n_times), n_times - 1)
    if lag >= n_times:
        raise ValueError(f"lag must be below the number of times, {n_times}, got {lag}")
    return lag


def bartlett_squares(residuals: Float64s, lag: int) -> Float64s:
    """Bartlett's variance of a series' sum, times lag + 1. As squares, it cannot be negative."""
    windows = _window_sums(residuals, lag + 1, lag)
    return _dot(windows, windows)


class _Estimate(NamedTuple):
    variance: Float64s
    divisor: float  # turns the long-run variance into that of the mean
    freedom: float


def _ewc(residuals: Float64s, lag: int | None) -> _Estimate:
    from scipy.fft import dct

    n = residuals.shape[-1]
    terms = max(_cube_root(8 * n**2 // 125), 1)  # floor(0.4 n^(2/3)), free of rounding
    cosines = dct(residuals, type=2, norm="ortho")[..., 1 : terms + 1]
    return _Estimate(_dot(cosines, cosines) / terms, n, terms)


def _newey_west(residuals: Float64s, lag: int | None) -> _Estimate:
    n = residuals.shape[-1]
    lag = newey_west_lag(n, lag)
    return _Estimate(bartlett_squares(residuals, lag) / (n * (lag + 1)), n, math.inf)


def _hln(residuals: Float64s, lag: int | None) -> _Estimate:
    n, lag = residuals.shape[-1], lag or 0
    neighbours = _window_sums(residuals, 2 * lag + 1, lag) if lag else residuals
    return _Estimate(_dot(residuals, neighbours) / n, (n - lag - 1) * (n - lag) / n, n - 1)


# With no lag, the Harvey–Leybourne–Newbold test is the paired t test.
_ESTIMATORS = {"ewc": _ewc, "newey-west": _newey_west, "hln": _hln, "iid": _hln}


def _window_sums(series: Float64s, width: int, overhang: int) -> Float64s:
    """Sums of `width` neighbours, in a series with `overhang` zeros added at each end."""
    running = np.pad(series, [(0, 0)] * (series.ndim - 1) + [(overhang + 1, overhang)])
    running.cumsum(axis=-1, out=running)
    return running[..., width:] - running[..., :-width]


def _dot(left: Float64s, right: Float64s) -> Float64s:
    product: Float64s = np.einsum("...t,...t->...", left, right)
    return product


def _cube_root(value: int) -> int:
    root = round(math.cbrt(value))
    return root - (root**3 > value)
