"""Many series at once: the model confidence set, and a band that holds everywhere.

Both need the distribution of the largest of many t statistics, when all the true means are 0. A
series' ν slowest cosine coefficients X are nearly independent copies of its mean's error, and
across series they are correlated as those errors are. So draw a direction u at random, shared by
all series, and let u·X stand for the error and the rest of X for its estimated size. With
c = u·X/|X|, the statistic is |c|·√((ν − 1)/(1 − c²)). Each draw costs one product of matrices, and
no series is resampled.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.inference.methods import Method, as_method, cosine_terms, slowest_cosines
from tailscore._analysis.inference.skew import discounted, skewness, stretch
from tailscore._analysis.inference.sparse import FEWEST_DIFFERING, FEWEST_EFFECTIVE, effective_count
from tailscore._base.arrays import Float64s, Integers

FEWEST_TIMES = 3  # for two cosines, which a direction needs
MOST_TIMES = 5000  # a longer series is summed in runs, which costs next to no power
HIGHEST_LEVEL = 0.99999  # which takes a million draws
_DRAWS = 999
_AT_ONCE = 2**18  # values in one working array


def as_joint_method(level: Any, seed: Any) -> Method:
    method = as_method("ewc-skew", None, level, seed, None)
    if method.level > HIGHEST_LEVEL:
        raise ValueError(
            f"level must be at most {HIGHEST_LEVEL} for a test by simulation, got {level}"
        )
    draws = max(_DRAWS, math.ceil(10 / method.risk) - 1)  # so that ten lie beyond the level
    return method._replace(draws=draws)


def in_runs(sums: Float64s) -> Float64s:
    """With at most MOST_TIMES along the last axis."""
    n = sums.shape[-1]
    if n <= MOST_TIMES:
        return sums
    return np.add.reduceat(sums, np.arange(MOST_TIMES) * n // MOST_TIMES, axis=-1)


def joint_terms(n: int) -> int:
    return max(cosine_terms(min(n, MOST_TIMES)), 2)


class Pairs(NamedTuple):
    """Each pair of systems, in the order of `np.triu_indices`, in each of several contests."""

    statistic: Float64s  # (contests, pairs): above 0 where the first is worse; 0 for no evidence
    # On common cases they are each system's, (contests, systems, terms), and a pair's are their
    # difference. Otherwise they are each pair's, padded with zeros, and `terms` is an array.
    cosines: Float64s
    scale: Float64s  # (contests, pairs): gives a pair's cosines length 1; 0 if it does not vary
    terms: Integers | int


def measure_pairs(sums: Float64s, weight: Float64s, rounding: float) -> Pairs:
    """`sums` are (contests, systems, times), and `weight` (contests, 1, times).

    Scores that are within `rounding` of each other, relative to their size, are equal.
    """
    systems, n = sums.shape[1:]
    first, second = np.triu_indices(systems, 1)
    sizes = sums.sum(axis=-1)
    # What all systems share is taken out first, so that it cannot drown their differences.
    excess = sums - sums.min(axis=1, keepdims=True)
    unit = np.max(excess, axis=(1, 2), keepdims=True, initial=0, where=np.isfinite(excess))
    excess /= np.where(unit > 0, unit, 1)
    totals = excess.sum(axis=-1, keepdims=True)
    residuals = excess - totals * (weight / weight.sum(axis=-1, keepdims=True))
    terms = joint_terms(n)
    own = slowest_cosines(residuals, terms)
    cosines = own[:, first] - own[:, second]
    skew = [skewness(residuals[:, i, None] - residuals[:, i + 1 :]) for i in range(systems - 1)]

    gap = (totals[:, first] - totals[:, second])[..., 0]
    length = np.sqrt(np.einsum("...k,...k->...", cosines, cosines))
    error = length * math.sqrt(n / terms)
    noise = rounding * np.maximum(sizes[:, first], sizes[:, second]) / unit[..., 0]
    varies = error > noise / math.sqrt(n)
    tested = discounted(gap / error, np.concatenate(skew, axis=-1))
    infinite = np.isinf(sizes).astype(float)
    # A steady gap, or an infinite score against a finite one, leaves no doubt.
    certain = np.where(np.abs(gap) > noise, np.sign(gap), infinite[:, first] - infinite[:, second])
    statistic = np.where(varies, tested, np.where(certain == 0, 0, certain * np.inf))
    return Pairs(
        statistic, np.nan_to_num(own, posinf=0, neginf=0), np.where(varies, 1 / length, 0), terms
    )


def confidence_set(pairs: Pairs, systems: int, method: Method) -> tuple[Float64s, Integers]:
    """Each system's p-value for being among the best, and the system that put it out.

    Both are (contests, systems). A system that lost to no other is given as its own victor.
    """
    contests = len(pairs.statistic)
    p_values, victors = np.empty((contests, systems)), np.empty((contests, systems), np.intp)
    normals = _normals(pairs.cosines.shape[-1], method)
    step = max(_AT_ONCE // (systems * method.draws), 1)
    for part in (slice(start, start + step) for start in range(0, contests, step)):
        terms = pairs.terms if isinstance(pairs.terms, int) else pairs.terms[part]
        some = Pairs(pairs.statistic[part], pairs.cosines[part], pairs.scale[part], terms)
        p_values[part], victors[part] = _eliminate(some, systems, normals)
    return p_values, victors


def _eliminate(pairs: Pairs, systems: int, normals: Float64s) -> tuple[Float64s, Integers]:
    """The order of leaving depends on no draw, so the draws' maxima are built backwards."""
    contests, draws = len(pairs.statistic), normals.shape[-1]
    each, (first, second) = np.arange(contests), np.triu_indices(systems, 1)
    numbers = np.zeros((systems, systems), np.intp)
    numbers[first, second] = numbers[second, first] = np.arange(len(first))
    squares = pairs.statistic**2 / (pairs.terms - 1)
    evidence = np.copysign(_evidence(np.log1p(squares), pairs.terms), pairs.statistic)
    against = np.zeros((contests, systems, systems))
    against[:, first, second], against[:, second, first] = evidence, -evidence

    order, victors = np.empty((2, contests, systems), np.intp)
    observed = np.empty((contests, systems))
    for step in range(systems):
        loser, victor = np.divmod(against.reshape(contests, -1).argmax(axis=-1), systems)
        order[:, step], observed[:, step] = loser, against[each, loser, victor]
        victors[each, loser] = np.where(observed[:, step] > 0, victor, loser)
        against[each, loser, :] = against[each, :, loser] = -np.inf

    lengths = np.cumsum(normals**2, axis=0)
    largest, p_steps = np.zeros((contests, draws)), np.ones((contests, systems))
    if isinstance(pairs.terms, int):
        projected = pairs.cosines[each[:, None], order] @ (normals / np.sqrt(lengths[-1]))
    for step in reversed(range(systems - 1)):
        leaving = each[:, None], numbers[order[:, [step]], order[:, step + 1 :]]
        scale = pairs.scale[leaving][..., None]
        if isinstance(pairs.terms, int):  # one ν for all, so only the largest is converted
            along = projected[:, step + 1 :] - projected[:, step, None]
            along *= scale
            widest = np.abs(along, out=along).max(axis=1)
            drawn = _drawn_evidence(widest**2, pairs.terms)
        else:
            cosines, terms = pairs.cosines[leaving] * scale, pairs.terms[leaving]
            along = (cosines.reshape(-1, len(normals)) @ normals).reshape(contests, -1, draws)
            drawn = _drawn_evidence(along**2 / lengths[terms - 1], terms[..., None]).max(axis=1)
        np.maximum(largest, drawn, out=largest)
        p_steps[:, step] = (1 + np.sum(largest >= observed[:, [step]], axis=-1)) / (draws + 1)
    p_values = np.empty((contests, systems))
    p_values[each[:, None], order] = np.maximum.accumulate(p_steps, axis=-1)
    return p_values, victors


def _evidence(log_ratio: Float64s, terms: Any) -> Float64s:
    """Nearly a squared normal score, so that pairs with different ν stand on one scale."""
    evidence: Float64s = (terms - 1.5) * log_ratio
    return evidence


def _drawn_evidence(squared_cosine: Float64s, terms: Any) -> Float64s:
    return _evidence(-np.log1p(-np.minimum(squared_cosine, 1 - 2**-53)), terms)


def _normals(terms: int, method: Method) -> Float64s:
    """(terms, draws). Its first rows are the same for any number of terms."""
    return np.random.default_rng(method.seed).standard_normal((terms, method.draws))


class UniformBand:
    """Intervals that hold for all of some series at once. The series may come in parts."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._largest = np.zeros(method.draws)
        self._parts: list[Float64s] = []
        self._terms = 2

    def add(self, gaps: Float64s, weight: Float64s) -> None:
        """`gaps` are weighted sums: (series, times). One that differs too seldom gets no band."""
        found = np.full((2, len(gaps)), np.nan)
        self._parts.append(found)
        with np.errstate(all="ignore"):
            enough = np.count_nonzero(gaps, axis=-1) >= FEWEST_DIFFERING
            enough &= effective_count(gaps) >= FEWEST_EFFECTIVE
        if not enough.any():
            return
        n, whole = len(weight), weight.sum()
        unit = np.abs(gaps[enough]).max(axis=-1, keepdims=True)
        residuals = gaps[enough] / unit
        residuals -= residuals.sum(axis=-1, keepdims=True) * (weight / whole)
        self._terms = terms = joint_terms(n)
        cosines = slowest_cosines(residuals, terms)
        length = np.linalg.norm(cosines, axis=-1)
        with np.errstate(invalid="ignore"):  # a constant series has no skewness and no direction
            skew = np.nan_to_num(skewness(residuals))
            cosines = np.nan_to_num(cosines / length[:, None])
        found[:, enough] = length * math.sqrt(n / terms) * unit[:, 0] / whole, skew
        normals = _normals(terms, self._method)
        directions = normals / np.linalg.norm(normals, axis=0)
        step = max(_AT_ONCE // self._method.draws, 1)
        for start in range(0, len(cosines), step):
            along = np.abs(cosines[start : start + step] @ directions)
            np.maximum(self._largest, along.max(axis=0), out=self._largest)

    def reach(self) -> Float64s:
        """How far below and above its mean each interval ends: (2, series)."""
        error, skew = np.concatenate(self._parts, axis=-1)
        place = math.ceil(round(self._method.level * (self._method.draws + 1), 6)) - 1
        cosine = np.sort(self._largest)[max(place, 0)]
        critical = cosine * math.sqrt((self._terms - 1) / (1 - cosine**2))
        reach: Float64s = error * np.stack([stretch(critical, -skew), stretch(critical, skew)])
        return reach
