"""Holding the package to its promised bounds, on every instruction set."""

import collections
import itertools
import math
import sys
from typing import NamedTuple

import numpy as np

import tailscore as ts
from support.oracle import EVERYWHERE, INF, SIGMOIDS, Region, exact_score
from support.oracle_smooth import precise_score
from tailscore import _core

_TRANSCENDENTAL = (ts.TweedieDeviance, ts.LogLoss, ts.DistributionCRPS)
# The largest error so far under each promise, as a share of its bound; docs/accuracy.md has them.
WORST = collections.defaultdict(float)


class Design(NamedTuple):
    """What a score gets as `regions`, and the oracle's account of each of its weights."""

    regions: object
    members: list


def alone(region):
    return Design(region.weight(), [region])


def split(region):
    return Design(ts.Partition.split(region.weight()), [region.complement(), region])


def checked(*members):
    return Design(ts.Partition([member.weight() for member in members]), list(members))


def cut_at(*cuts):
    ends = itertools.pairwise([-INF, *cuts, INF])
    return Design(ts.Partition.rectangular(cuts), [Region("rectangular", pair) for pair in ends])


def ramped(*ramps):
    ends = itertools.pairwise([(-INF, -INF), *ramps, (INF, INF)])
    members = [Region("trapezoidal", (*rise, *fall)) for rise, fall in ends]
    return Design(ts.Partition.trapezoidal(ramps), members)


UNWEIGHTED = Design(None, [EVERYWHERE])


class Distributions(NamedTuple):
    """Parametric forecasts, whose parameters are numbers or have one value for each case."""

    kind: str
    loc: object
    scale: object
    lower: object = None
    upper: object = None

    def forecast(self):
        plain = getattr(ts, self.kind.title())(self.loc, self.scale)
        if self.lower is None and self.upper is None:
            return plain
        return ts.Censored(plain, lower=self.lower, upper=self.upper)

    def of_case(self, index):
        lower = -INF if self.lower is None else self.lower
        upper = INF if self.upper is None else self.upper
        parameters = (self.loc, self.scale, lower, upper)
        return (self.kind, *(float(p[index] if np.ndim(p) else p) for p in parameters))


def on_each_instruction_set(compute):
    """The result of `compute()` by the name of the instruction set that gave it."""
    before = _core.instruction_set()
    try:
        results = {}
        for name in _core.instruction_sets():
            _core.use_instruction_set(name)
            results[name] = compute()
        return results
    finally:
        _core.use_instruction_set(before)


def rounded(value):
    return INF if value > sys.float_info.max else float(value)


def _allowance(part, whole, rational, fcst, obs):
    if part == 0 or rounded(part) == INF:
        return 0.0
    if rational:
        bound = max(part / 10**12, whole / 10**14)
    elif whole == INF:  # the promise is empty here, so ask the same of the part itself
        bound = max(part, abs(fcst - obs)) / 10**10
    else:
        bound = whole / 10**10
    return max(rounded(bound), sys.float_info.min)  # subnormal numbers have fewer digits


def _promise(score, region):
    if isinstance(score, _TRANSCENDENTAL):
        return "distributions" if isinstance(score, ts.DistributionCRPS) else "deviances"
    return "smooth weights" if region.method in SIGMOIDS else "piecewise-linear weights"


def assert_within_bounds(make, design, fcst, obs):
    """Check each case's score in each region, and their means. `make` takes ``regions=``."""
    score = make(regions=design.regions)
    parametric = isinstance(fcst, Distributions)
    given = fcst.forecast() if parametric else fcst
    shape = (len(design.members), len(obs))
    results = on_each_instruction_set(lambda: np.reshape(score(given, obs), shape))
    means = on_each_instruction_set(lambda: np.reshape(score.mean(given, obs), -1))
    expected, allowed = np.empty(shape), np.empty(shape)
    polynomial = not isinstance(score, _TRANSCENDENTAL)
    for i, y in enumerate(obs):
        x = fcst.of_case(i) if parametric else fcst[i]
        whole = (exact_score if polynomial else precise_score)(score, EVERYWHERE, x, y)
        for j, member in enumerate(design.members):
            region = member.of_case(i)
            rational = polynomial and region.method not in SIGMOIDS
            oracle = exact_score if rational else precise_score
            part = whole if member is EVERYWHERE else oracle(score, region, x, y)
            expected[j, i] = want = rounded(part)
            allowed[j, i] = _allowance(part, whole, rational, x, y)
            for name, result in results.items():
                got = float(result[j, i])
                assert got == want or (got >= 0 and abs(got - want) <= allowed[j, i]), (
                    f"{name}: {make(regions=region.weight())!r} of {x!r} and {float(y)!r} "
                    f"(region {j}, case {i}) is {got!r}, not {want!r} ± {allowed[j, i]:.2g}"
                )
                if got != want and allowed[j, i] > sys.float_info.min:
                    promise = _promise(score, region)
                    WORST[promise] = max(WORST[promise], abs(got - want) / allowed[j, i])
    for name, mean in means.items():
        for j, got in enumerate(map(float, mean)):
            want = math.fsum(expected[j] / len(obs))
            bound = math.fsum(allowed[j] / len(obs)) + 1e-15 * want
            assert got == want or (want < INF and abs(got - want) <= bound), (
                f"{name}: the mean of {score!r} in region {j} is {got!r}, not {want!r}"
            )


def assert_strictly_close(got, expected, **options):
    """`assert_allclose(..., strict=True)`, which the oldest numpy that we support lacks."""
    got, expected = np.asarray(got), np.asarray(expected)
    assert (got.shape, got.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(got, expected, **options)
