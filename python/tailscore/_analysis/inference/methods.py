"""The choices of `method=`: ways to put an interval on the mean of a correlated time series.

The variance of the mean of n correlated values is about their long-run variance over n, and the
methods differ in how they estimate that. The default, "ewc" (equal-weighted cosines), projects the
series on the slowest few cosines and averages the squares of the coefficients. The mean over its
standard error then has a t distribution, with a degree of freedom for each cosine.

`as_method` checks the user's options and `infer` runs the test. Functions here take residuals,
which are series less their means. Time is the last axis, and other axes hold separate series.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its modules when they are first used, so the command starts sooner
from numpy.typing import NDArray

from tailscore._analysis.inference import bootstrap, sequential
from tailscore._analysis.inference.multiplicity import ADJUSTMENTS
from tailscore._analysis.inference.skew import discounted, skewness, stretch
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.checks import as_choice, as_integer, as_number
from tailscore._base.options import option

TITLES = {
    "ewc": "equal-weighted cosines",
    "ewc-skew": "equal-weighted cosines, stretched for skewness",
    "sequential": "stretched cosines, widened for repeated looks",
    "newey-west": "Newey–West",
    "hln": "Diebold–Mariano with the Harvey–Leybourne–Newbold correction",
    "iid": "paired t",
    "bootstrap": "block bootstrap",
}
_COSINE_METHODS = ("ewc", "ewc-skew", "sequential")
SLOWEST = 32  # cosines: as many as two years of days have
_SLOW_RISK = 0.005  # the share of uncorrelated series that `varies_more_slowly` flags
_SMALL_BASIS = 2**16  # values; cosines that fit in the cache are quicker than a whole transform
_FEW_PRODUCTS = 6  # so many dot products cost less than a transform or a running sum


class Method(NamedTuple):
    """The checked options of a test, as `tailscore.compare` documents them."""

    name: str
    lag: int | None
    level: float
    seed: int
    draws: int
    adjust: str | None = None
    margin: float | None = None
    independent: bool = False  # whether the last axis holds independent series, and not times

    @property
    def risk(self) -> float:
        """1 − level, without the rounding that would put 1 − 0.9 below 0.1."""
        return float(f"{1 - self.level:.10g}")

    @property
    def fewest_times(self) -> int:
        """The length of the shortest series that this method can test."""
        lag = self.lag or 0
        return 2 * (lag + 1) if self.name == "bootstrap" else lag + 2

    @property
    def uses_cosines(self) -> bool:
        """Whether the variance comes from `variance_terms`, so that there is no lag to choose."""
        return self.independent or self.name in _COSINE_METHODS

    def across_series(self, independent: object) -> "Method":
        """Return the method for independent series, unless `independent` is None."""
        if independent is None:
            return self
        if self.name not in ("ewc", "ewc-skew", "iid"):
            raise ValueError(
                f"{option('independent')} makes a paired t test across the series, so the method "
                "must be 'ewc', 'iid' or, to stretch it for skewness, 'ewc-skew'; got "
                f"{self.name!r}"
            )
        return self._replace(independent=True)

    def freedom(self, n: int) -> int:
        """Return the degrees of freedom of a variance from the `variance_terms` of `n` values."""
        return max(n - 1, 1) if self.independent else cosine_terms(n)

    def critical(self, n: int, freedom: float, risk: float) -> float:
        """Return the critical value of a two-sided test of `n` times at this risk."""
        if self.name == "sequential":
            risk = sequential.risk_of_one_look(risk, n)
        return float(-scipy.special.stdtrit(freedom, risk / 2))


class MeanTest(NamedTuple):
    """The test that a mean is 0. Each field has one value for each series."""

    variance: Float64s  # the long-run variance
    statistic: Float64s
    below: Float64s  # how far the interval reaches under the mean
    above: Float64s
    p_value: Float64s
    p_stretched: Float64s  # the p-value once skewness is allowed for, if that can change a verdict


def as_method(
    name: Any, lag: Any, level: Any, seed: Any, draws: Any, adjust: Any = None, margin: Any = None
) -> Method:
    """Check the options that the user gave for a test."""
    name = as_choice("method", name, *TITLES)
    adjust = None if adjust is None else as_choice("adjust", adjust, *ADJUSTMENTS)
    level = as_number("level", level)
    if not 0 < level < 1:
        hint = f"; for {level:g}% write {level / 100:g}" if 50 <= level < 100 else ""
        raise ValueError(f"level must lie strictly between 0 and 1, got {level:g}{hint}")
    if lag is not None:
        lag = as_integer("lag", lag)
        if lag < 0:
            raise ValueError(f"lag must not be negative, got {lag}")
        if name in _COSINE_METHODS or (name == "iid" and lag):
            raise ValueError(
                f"the method {name!r} takes no lag; leave lag out, "
                "or choose 'newey-west', 'hln' or 'bootstrap'"
            )
    if isinstance(seed, np.random.Generator):
        seed = seed.integers(2**63)
    seed = 0 if seed is None else as_integer("seed", seed)
    if seed < 0:
        raise ValueError(f"seed must not be negative, got {seed}")
    margin = None if margin is None else _as_margin(margin, level)
    if name == "bootstrap":
        return Method(name, lag, level, seed, bootstrap.as_draws(draws, level), adjust, margin)
    if draws is not None:
        raise ValueError(f"draws is for the method 'bootstrap', but the method is {name!r}")
    return Method(name, lag, level, seed, 0, adjust, margin)


def _as_margin(value: Any, level: float) -> float:
    margin = as_number("margin", value)
    if not -1 < margin < 1:
        hint = f"; for {margin:g}% write {margin / 100:g}" if 1 <= abs(margin) < 100 else ""
        raise ValueError(f"margin must lie strictly between -1 and 1, got {margin:g}{hint}")
    if level <= 0.5:
        raise ValueError(f"with a margin, level must be above 0.5, got {level:g}")
    return margin


def infer(
    method: Method,
    mean: Float64s,
    residuals: Float64s,
    shares: Float64s,
    cosines: Float64s | None = None,
    skew: Float64s | None = None,
) -> MeanTest:
    """Test each `mean` against 0. `shares` are the weights of the times over their average.

    A caller that already has the residuals' `variance_terms` or `skewness` may pass them.
    """
    n, skew = residuals.shape[-1], skewness(residuals) if skew is None else skew
    if method.name == "bootstrap":
        blocks = bootstrap.BlockBootstrap(residuals, shares, bootstrap.block_length(n, method.lag))
        error = np.sqrt(blocks.variance / n)
        both = np.stack([mean / error, discounted(mean / error, skew)])
        critical, (p_value, p_stretched) = blocks.calibrate(
            both, method.level, method.draws, method.seed
        )
        reach = critical * error
        return MeanTest(blocks.variance, mean / error, reach, reach, p_value, p_stretched)
    if not method.uses_cosines:
        return t_test(method, n, mean, skew, *_ESTIMATORS[method.name](residuals, method.lag))
    cosines = variance_terms(method, residuals) if cosines is None else cosines
    freedom = method.freedom(n)
    return t_test(method, n, mean, skew, dot(cosines, cosines) / freedom, n, freedom)


def t_test(
    method: Method,
    n: int,
    mean: Float64s,
    skew: Float64s,
    variance: Float64s,
    divisor: float,
    freedom: float,
) -> MeanTest:
    """As `infer`, from the long-run `variance`. Over `divisor`, it is the variance of the mean."""
    stretched = method.name in ("ewc-skew", "sequential")
    error, risk = np.sqrt(variance / divisor), 1 - method.level
    below = above = critical = np.asarray(method.critical(n, freedom, risk))
    p_value = 2 * scipy.special.stdtr(freedom, -np.abs(mean / error))
    # Skewness weakens a test only if the long tail points from the mean back towards 0.
    p_stretched, weakened = p_value.copy(), skew * mean < 0
    if not stretched:  # `p_stretched` then only checks verdicts, so skip series far from having one
        weakened &= p_value <= 2 * risk
    corrected = discounted((mean / error)[weakened], skew[weakened])
    p_stretched[weakened] = 2 * scipy.special.stdtr(freedom, -np.abs(corrected))
    if method.name == "sequential":
        p_stretched = sequential.over_all_looks(p_stretched, n)
    if stretched:
        below, above, p_value = stretch(critical, -skew), stretch(critical, skew), p_stretched
    return MeanTest(variance, mean / error, below * error, above * error, p_value, p_stretched)


def cosine_terms(n: int) -> int:
    """Return the number of cosines for `n` times, by the rule of Lazarus and others (2018)."""
    return max(_cube_root(8 * n**2 // 125), 1)  # floor(0.4 n^(2/3)), free of rounding


def slowest_cosines(residuals: Float64s, terms: int) -> Float64s:
    """Return the first `terms` coefficients of the cosine transform, leaving out the constant."""
    n = residuals.shape[-1]
    if terms <= _FEW_PRODUCTS:
        return np.moveaxis(np.array([dot(residuals, row) for row in cosine_basis(n, terms)]), 0, -1)
    if n * terms <= _SMALL_BASIS:
        # One product for each series, so that no result depends on which others are in the batch.
        return (cosine_basis(n, terms) @ residuals[..., None])[..., 0]
    cosines: Float64s = scipy.fft.dct(residuals, type=2, norm="ortho")[..., 1 : terms + 1]
    return cosines


@functools.lru_cache(maxsize=8)
def cosine_basis(n: int, terms: int) -> Float64s:
    """Return the slowest cosines at `n` times, as rows of length 1."""
    angles = np.outer(np.arange(1, terms + 1), np.arange(n) + 0.5) * (np.pi / n)
    basis: Float64s = math.sqrt(2 / n) * np.cos(angles)
    return basis


def variance_terms(method: Method, residuals: Float64s) -> Float64s:
    """Return values whose squares, summed and divided by `method.freedom`, estimate the variance.

    For times these are the slowest cosines. Independent series use all the cosines, whose squares
    have the same sum as those of the residuals themselves. That is the paired t test.
    """
    if method.independent:
        return residuals
    return slowest_cosines(residuals, cosine_terms(residuals.shape[-1]))


def varies_more_slowly(cosines: Float64s) -> NDArray[np.bool_]:
    """Return whether the slowest cosines clearly vary more than the others, by an F test.

    This catches times that are finer than the evidence, such as hours, where no dates tell us so.
    """
    slowest = cosines[..., :SLOWEST]
    return is_slow_share(dot(slowest, slowest) / dot(cosines, cosines), cosines.shape[-1])


def is_slow_share(share: Float64s, terms: int) -> NDArray[np.bool_]:
    """As `varies_more_slowly`, from the SLOWEST cosines' share of the squares of all `terms`."""
    rest = terms - SLOWEST
    if rest < 1:
        return np.zeros(np.shape(share), dtype=bool)
    limit = scipy.special.fdtri(SLOWEST, rest, 1 - _SLOW_RISK)
    return np.asarray(share / SLOWEST > limit * (1 - share) / rest)


def is_persistent(residuals: Float64s) -> NDArray[np.bool_]:
    """Return whether a series wanders so slowly, for its length, that its interval is too narrow.

    The cosine method assumes that the spectrum is flat over the frequencies that it uses. To check
    this, the series is summed in runs of consecutive times, four runs for each cosine, which also
    keeps quick noise from hiding a slow drift. If each run is correlated with the next by over
    0.62, a 95% interval covers about 90% or less. A short series has a higher limit, as its
    correlation is less certain.
    """
    starts, limit = persistence_runs(residuals.shape[-1])
    runs = np.add.reduceat(residuals, starts, axis=-1)
    return dot(runs[..., 1:], runs[..., :-1]) > limit * dot(runs, runs)


def persistence_runs(n: int) -> tuple[Integers, float]:
    """Return where the runs of `is_persistent` start, and the limit on their correlation."""
    count = min(4 * cosine_terms(n), n)
    return np.arange(count) * n // count, max(0.62, 0.3 + 2 / math.sqrt(count))


def newey_west_lag(n_times: int, lag: int | None) -> int:
    """Return the user's lag once it is checked, or by default the cube root of the length."""
    if lag is None:
        return min(_cube_root(n_times), n_times - 1)
    if lag >= n_times:
        raise ValueError(f"lag must be below the number of times, {n_times}, got {lag}")
    return lag


def bartlett_squares(residuals: Float64s, lag: int) -> Float64s:
    """Return the Newey–West variance of a series' sum, multiplied by lag + 1.

    It is computed as a sum of squared moving sums, so rounding cannot make it negative.
    """
    windows = _window_sums(residuals, lag + 1, lag)
    return dot(windows, windows)


class _VarianceEstimate(NamedTuple):
    variance: Float64s
    divisor: float  # turns the long-run variance into that of the mean
    freedom: float  # the degrees of freedom of the t distribution


def _newey_west(residuals: Float64s, lag: int | None) -> _VarianceEstimate:
    n = residuals.shape[-1]
    lag = newey_west_lag(n, lag)
    return _VarianceEstimate(bartlett_squares(residuals, lag) / (n * (lag + 1)), n, math.inf)


def _hln(residuals: Float64s, lag: int | None) -> _VarianceEstimate:
    """The Diebold–Mariano variance, with the Harvey–Leybourne–Newbold correction for length."""
    n, lag = residuals.shape[-1], lag or 0
    if lag > _FEW_PRODUCTS:
        products = dot(residuals, _window_sums(residuals, 2 * lag + 1, lag))
    else:
        lagged = (dot(residuals[..., k:], residuals[..., :-k]) for k in range(1, lag + 1))
        products = dot(residuals, residuals) + 2 * sum(lagged)
    return _VarianceEstimate(products / n, (n - lag - 1) * (n - lag) / n, n - 1)


_ESTIMATORS = {
    "newey-west": _newey_west,
    "hln": _hln,
    "iid": _hln,  # with no lag, the Harvey–Leybourne–Newbold test is the paired t test
}


def _window_sums(series: Float64s, width: int, overhang: int) -> Float64s:
    """Sums of `width` neighbours, in a series with `overhang` zeros added at each end."""
    running = np.pad(series, [(0, 0)] * (series.ndim - 1) + [(overhang + 1, overhang)])
    running.cumsum(axis=-1, out=running)
    return running[..., width:] - running[..., :-width]


def dot(left: Float64s, right: Float64s) -> Float64s:
    product: Float64s = np.einsum("...t,...t->...", left, right)
    return product


def _cube_root(value: int) -> int:
    root = round(math.cbrt(value))
    return root - (root**3 > value)
