"""Tests of many series at once: the model confidence set of `rank`, and `murphy`'s uniform band.

Both need the distribution of the largest of many t statistics when all the true means are 0. We
simulate it from the cosine coefficients that `methods` uses to estimate a variance.

The coefficients X of a series on its ν slowest cosines are nearly independent copies of the error
of its mean, and across series they are correlated as those errors are. So each draw picks a random
direction u, shared by all series, and lets u·X stand for the error and the rest of X for its
estimated size. With c = u·X/|X|, the t statistic is |c|·√((ν − 1)/(1 − c²)). Each draw costs one
product of matrices, and no series is resampled. In the code, ν is called `terms`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.inference.methods import Method, as_method, cosine_terms, slowest_cosines
from tailscore._analysis.inference.skew import discounted, skewness, stretch
from tailscore._analysis.inference.sparse import (
    FEWEST_DIFFERING,
    FEWEST_EFFECTIVE,
    effective_count,
    is_dense,
)
from tailscore._base.arrays import Float64s, Integers

FEWEST_TIMES = 3  # for two cosines, which a direction needs
MOST_TIMES = 5000  # a longer series is summed in runs, which costs next to no power
HIGHEST_LEVEL = 0.99999  # which takes a million draws
_DRAWS = 999
_BATCH_VALUES = 2**18  # values in one working array


def as_joint_method(level: Any, seed: Any) -> Method:
    """Check the options of a test by simulation, and choose its number of draws."""
    method = as_method("ewc-skew", None, level, seed, None)
    if method.level > HIGHEST_LEVEL:
        raise ValueError(
            f"level must be at most {HIGHEST_LEVEL} for a test by simulation, got {level}"
        )
    draws = max(_DRAWS, math.ceil(10 / method.risk) - 1)  # so that ten lie beyond the level
    return method._replace(draws=draws)


def joint_terms(n: int, independent: bool = False) -> int:
    """Return the number of cosines for `n` times. A random direction needs at least two."""
    n = min(n, MOST_TIMES)
    return max(n - 1 if independent else cosine_terms(n), 2)


class PairStatistics(NamedTuple):
    """The test of every pair of systems, in each of several separate rankings.

    There is one ranking for each group and region. Pairs are in the order of `np.triu_indices`.
    """

    statistic: Float64s  # (rankings, pairs): above 0 where the first is worse; 0 for no evidence
    # On common cases they are each system's, (rankings, systems, terms), and a pair's are their
    # difference. Otherwise they are each pair's, padded with zeros, and `terms` is an array.
    cosines: Float64s
    scale: Float64s  # (rankings, pairs): gives a pair's cosines length 1; 0 if it does not vary
    terms: Integers | int


def measure_pairs(
    sums: Float64s, weight: Float64s, rounding: float, independent: bool
) -> PairStatistics:
    """Compute the t statistic and the cosine coefficients of every pair of systems.

    `sums` are weighted scores with shape (rankings, systems, times), and `weight` has shape
    (rankings, 1, times). Scores within `rounding` of each other, relative to their size, count as
    equal. With `independent`, the last axis holds independent series and not times.
    """
    systems, n = sums.shape[1:]
    first, second = np.triu_indices(systems, 1)
    sizes = sums.sum(axis=-1)
    # Subtract the lowest score at each time. A large score that all systems share would otherwise
    # cost their differences most of their digits.
    excess = sums - sums.min(axis=1, keepdims=True)
    unit = np.max(excess, axis=(1, 2), keepdims=True, initial=0, where=np.isfinite(excess))
    excess /= np.where(unit > 0, unit, 1)
    totals = excess.sum(axis=-1, keepdims=True)
    residuals = excess - totals * (weight / weight.sum(axis=-1, keepdims=True))
    terms = joint_terms(n, independent)
    system_cosines = slowest_cosines(residuals, terms)
    cosines = system_cosines[:, first] - system_cosines[:, second]
    skew = [skewness(residuals[:, i, None] - residuals[:, i + 1 :]) for i in range(systems - 1)]

    difference = (totals[:, first] - totals[:, second])[..., 0]
    length = np.sqrt(np.einsum("...k,...k->...", cosines, cosines))
    error = length * math.sqrt(n / terms)
    # A difference, or a standard error, that is below `noise` may be only a rounding error.
    noise = rounding * np.maximum(sizes[:, first], sizes[:, second]) / unit[..., 0]
    varies = error > noise / math.sqrt(n)
    tested = discounted(difference / error, np.concatenate(skew, axis=-1))
    infinite = np.isinf(sizes).astype(float)
    # A constant difference, or an infinite score against a finite one, leaves no doubt.
    certain = np.where(
        np.abs(difference) > noise, np.sign(difference), infinite[:, first] - infinite[:, second]
    )
    statistic = np.where(varies, tested, np.where(certain == 0, 0, certain * np.inf))
    return PairStatistics(
        statistic,
        np.nan_to_num(system_cosines, posinf=0, neginf=0),
        np.where(varies, 1 / length, 0),
        terms,
    )


def confidence_set(
    pairs: PairStatistics, systems: int, method: Method
) -> tuple[Float64s, Integers]:
    """Return each system's p-value for being among the best, and the system that eliminated it.

    Both have shape (rankings, systems). A system that lost to no other is given its own index.
    """
    rankings = len(pairs.statistic)
    p_values, beaten_by = np.empty((rankings, systems)), np.empty((rankings, systems), np.intp)
    normals = _normals(pairs.cosines.shape[-1], method)
    step = max(_BATCH_VALUES // (systems * method.draws), 1)
    for part in (slice(start, start + step) for start in range(0, rankings, step)):
        terms = pairs.terms if isinstance(pairs.terms, int) else pairs.terms[part]
        batch = PairStatistics(pairs.statistic[part], pairs.cosines[part], pairs.scale[part], terms)
        p_values[part], beaten_by[part] = _eliminate(batch, systems, normals)
    return p_values, beaten_by


def _eliminate(pairs: PairStatistics, systems: int, normals: Float64s) -> tuple[Float64s, Integers]:
    """Remove the loser of the most significant pair, again and again, and test each removal.

    A step's p-value compares its statistic with the simulated maximum over the pairs that are still
    in. The order of removal does not depend on the draws, so it is found first. The maxima are then
    built from the last step to the first, adding one system's pairs at a time.
    """
    rankings, draws = len(pairs.statistic), normals.shape[-1]
    ranking, (first, second) = np.arange(rankings), np.triu_indices(systems, 1)
    pair_index = np.zeros((systems, systems), np.intp)
    pair_index[first, second] = pair_index[second, first] = np.arange(len(first))
    squares = pairs.statistic**2 / (pairs.terms - 1)
    evidence = np.copysign(_evidence(np.log1p(squares), pairs.terms), pairs.statistic)
    # against[r, i, j] is the evidence that system i is worse than system j, in ranking r.
    against = np.zeros((rankings, systems, systems))
    against[:, first, second], against[:, second, first] = evidence, -evidence

    # First pass: the order of removal, and the evidence for each removal.
    order, beaten_by = np.empty((2, rankings, systems), np.intp)
    observed = np.empty((rankings, systems))
    for step in range(systems):
        loser, winner = np.divmod(against.reshape(rankings, -1).argmax(axis=-1), systems)
        order[:, step], observed[:, step] = loser, against[ranking, loser, winner]
        beaten_by[ranking, loser] = np.where(observed[:, step] > 0, winner, loser)
        against[ranking, loser, :] = against[ranking, :, loser] = -np.inf

    # Second pass. Each column of `normals` is a draw's direction u. A pair with ν cosines uses the
    # first ν rows, whose squared length is lengths[ν - 1]. `along` is c from the top of this file.
    lengths = np.cumsum(normals**2, axis=0)
    largest, p_steps = np.zeros((rankings, draws)), np.ones((rankings, systems))
    if isinstance(pairs.terms, int):
        projected = pairs.cosines[ranking[:, None], order] @ (normals / np.sqrt(lengths[-1]))
    for step in reversed(range(systems - 1)):
        # The pairs between the system that is removed at this step and those that outlast it.
        leaving = ranking[:, None], pair_index[order[:, [step]], order[:, step + 1 :]]
        scale = pairs.scale[leaving][..., None]
        if isinstance(pairs.terms, int):  # all pairs have one ν, so the largest c wins
            along = projected[:, step + 1 :] - projected[:, step, None]
            along *= scale
            widest = np.abs(along, out=along).max(axis=1)
            drawn = _drawn_evidence(widest**2, pairs.terms)
        else:
            cosines, terms = pairs.cosines[leaving] * scale, pairs.terms[leaving]
            along = (cosines.reshape(-1, len(normals)) @ normals).reshape(rankings, -1, draws)
            drawn = _drawn_evidence(along**2 / lengths[terms - 1], terms[..., None]).max(axis=1)
        np.maximum(largest, drawn, out=largest)
        p_steps[:, step] = (1 + np.sum(largest >= observed[:, [step]], axis=-1)) / (draws + 1)
    # A system can be removed only if all before it were, so p-values never fall along the order.
    p_values = np.empty((rankings, systems))
    p_values[ranking[:, None], order] = np.maximum.accumulate(p_steps, axis=-1)
    return p_values, beaten_by


def _evidence(log_ratio: Float64s, terms: Any) -> Float64s:
    """Convert log(1 + t²/(ν − 1)) to nearly a squared normal score, comparable across ν."""
    evidence: Float64s = (terms - 1.5) * log_ratio
    return evidence


def _drawn_evidence(squared_cosine: Float64s, terms: Any) -> Float64s:
    """As `_evidence`, for a draw whose c² (see the top of this file) is `squared_cosine`."""
    return _evidence(-np.log1p(-np.minimum(squared_cosine, 1 - 2**-53)), terms)


def _normals(terms: int, method: Method) -> Float64s:
    """Return normal draws of shape (terms, draws). The first rows do not depend on `terms`."""
    return np.random.default_rng(method.seed).standard_normal((terms, method.draws))


class UniformBand:
    """Intervals that hold for all of many series at once, such as one for each threshold.

    Call `add` with one batch of series after another, and then `reach`.
    """

    def __init__(self, method: Method) -> None:
        self._method = method
        self._largest = np.zeros(method.draws)  # for each draw, the largest |c| of any series yet
        self._parts: list[Float64s] = []  # for each batch, its standard errors and skewnesses
        self._terms = 2

    def add(self, differences: Float64s, weight: Float64s) -> None:
        """Take in weighted sums of differences, with shape (series, times).

        A series that is nonzero at too few times gets no interval.
        """
        error_and_skew = np.full((2, len(differences)), np.nan)
        self._parts.append(error_and_skew)
        with np.errstate(all="ignore"):
            differing = np.count_nonzero(differences, axis=-1)
            effective = effective_count(differences)
        enough = (differing >= FEWEST_DIFFERING) & (effective >= FEWEST_EFFECTIVE)
        enough |= is_dense(len(weight), differing, effective)
        if not enough.any():
            return
        n, total_weight = len(weight), weight.sum()
        unit = np.abs(differences[enough]).max(axis=-1, keepdims=True)
        residuals = differences[enough] / unit
        residuals -= residuals.sum(axis=-1, keepdims=True) * (weight / total_weight)
        self._terms = terms = joint_terms(n)
        cosines = slowest_cosines(residuals, terms)
        length = np.linalg.norm(cosines, axis=-1)
        with np.errstate(invalid="ignore"):  # a constant series has no skewness and no direction
            skew = np.nan_to_num(skewness(residuals))
            cosines = np.nan_to_num(cosines / length[:, None])
        error_and_skew[:, enough] = length * math.sqrt(n / terms) * unit[:, 0] / total_weight, skew
        normals = _normals(terms, self._method)
        directions = normals / np.linalg.norm(normals, axis=0)
        step = max(_BATCH_VALUES // self._method.draws, 1)
        for start in range(0, len(cosines), step):
            along = np.abs(cosines[start : start + step] @ directions)
            np.maximum(self._largest, along.max(axis=0), out=self._largest)

    def reach(self) -> Float64s:
        """Return how far below and above its mean each interval ends, with shape (2, series)."""
        error, skew = np.concatenate(self._parts, axis=-1)
        quantile_index = math.ceil(round(self._method.level * (self._method.draws + 1), 6)) - 1
        cosine = np.sort(self._largest)[max(quantile_index, 0)]
        critical = cosine * math.sqrt((self._terms - 1) / (1 - cosine**2))
        reach: Float64s = error * np.stack([stretch(critical, -skew), stretch(critical, skew)])
        return reach
