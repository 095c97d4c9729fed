"""The one list each of scores, weights and memory layouts that the tests run over.

Outcomes and knots all lie in [0, 1], so that every weight suits every score.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

import tailscore as ts
from support.oracle import INF, Region

THRESHOLDS = [0.05, 0.2, 0.3, 0.55, 0.7, 0.95]
LEVELS = [0.05, 0.25, 0.5, 0.8]


class Sample(NamedTuple):
    """The arrays of a forecast, whose leading axes are the cases, and the observations."""

    arrays: tuple
    obs: object
    wrap: object

    @property
    def fcst(self):
        return self.wrap(*self.arrays)

    @property
    def pair(self):
        return self.fcst, self.obs

    def map(self, change):
        return Sample(tuple(map(change, self.arrays)), change(self.obs), self.wrap)

    def take(self, index):
        return self.map(lambda array: array[index])


def outcomes(rng, shape):
    """A third are multiples of 1/8, so that they tie with each other and with knots."""
    ties = rng.integers(1, 8, shape) / 8
    return np.where(rng.random(shape) < 1 / 3, ties, rng.uniform(0.02, 0.98, shape))


def _points(rng, shape):
    return (outcomes(rng, shape),)


def _members(count, rng, shape):
    return (outcomes(rng, (*shape, count)),)


def _rising(count, rng, shape):
    return (np.sort(outcomes(rng, (*shape, count))),)


def _location_and_scale(rng, shape):
    return outcomes(rng, shape), outcomes(rng, shape) / 4


def _itself(array):
    return array


def _censored(loc, scale):
    return ts.Censored(ts.Logistic(loc, scale), lower=0.125, upper=0.9)


def _gumbel(loc, scale):
    from scipy import stats

    return stats.gumbel_r(loc, scale)


def cube(t):
    return t**3


def bump(t):
    return np.exp(-(((t - 0.5) * 4) ** 2))


class Entry(NamedTuple):
    """A score. `target` is the (alpha, caps) of its functional, where it scores points."""

    make: object
    target: tuple | None = None
    arrays: object = _points
    wrap: object = _itself
    fitted: bool = False

    def draw(self, rng, *shape):
        return Sample(self.arrays(rng, shape), outcomes(rng, shape), self.wrap)


_UNCAPPED = (INF, INF)
_MEAN = (0.5, _UNCAPPED)

SCORES = {
    "squared": Entry(ts.SquaredError, _MEAN),
    "brier": Entry(ts.BrierScore, _MEAN),
    "absolute": Entry(ts.AbsoluteError, (0.5, None)),
    "quantile": Entry(partial(ts.QuantileScore, 0.3), (0.3, None)),
    "expectile": Entry(partial(ts.ExpectileScore, 0.8), (0.8, _UNCAPPED)),
    "huber": Entry(partial(ts.HuberLoss, 0.125), (0.5, (0.125, 0.125))),
    "two caps": Entry(partial(ts.HuberLoss, (0.1, 0.3), alpha=0.7), (0.7, (0.1, 0.3))),
    "poisson": Entry(partial(ts.TweedieDeviance, 1), _MEAN),
    "tweedie": Entry(partial(ts.TweedieDeviance, 1.5), _MEAN),
    "gamma": Entry(partial(ts.TweedieDeviance, 2), _MEAN),
    "log loss": Entry(ts.LogLoss, _MEAN),
    "user g": Entry(partial(ts.QuantileScore, 0.6, g=cube), (0.6, None), fitted=True),
    "user phi": Entry(partial(ts.HuberLoss, 0.2, phi_prime=np.exp), (0.5, (0.2, 0.2)), fitted=True),
    "ecdf": Entry(ts.EnsembleCRPS, arrays=partial(_members, 5)),
    "fair": Entry(partial(ts.EnsembleCRPS, estimator="fair"), arrays=partial(_members, 4)),
    "member weights": Entry(
        partial(ts.EnsembleCRPS, member_weights=[1, 3, 0.5]), arrays=partial(_members, 3)
    ),
    "linear cdf": Entry(partial(ts.CdfCRPS, THRESHOLDS), arrays=partial(_rising, 6)),
    "step cdf": Entry(
        partial(ts.CdfCRPS, THRESHOLDS, interpolation="step"), arrays=partial(_rising, 6)
    ),
    "quantiles": Entry(partial(ts.QuantileCRPS, LEVELS), arrays=partial(_rising, 4)),
    "level weights": Entry(
        partial(ts.QuantileCRPS, LEVELS, level_weights=[1, 0, 2, 4.5]), arrays=partial(_rising, 4)
    ),
    "normal": Entry(ts.DistributionCRPS, arrays=_location_and_scale, wrap=ts.Normal),
    "logistic": Entry(ts.DistributionCRPS, arrays=_location_and_scale, wrap=ts.Logistic),
    "censored": Entry(ts.DistributionCRPS, arrays=_location_and_scale, wrap=_censored),
    "scipy": Entry(ts.DistributionCRPS, arrays=_location_and_scale, wrap=_gumbel, fitted=True),
}
BUILT_IN_SCORES = {name: entry for name, entry in SCORES.items() if not entry.fitted}
POINT_SCORES = {name: entry for name, entry in SCORES.items() if entry.target}

LINEAR_WEIGHTS = {
    "upper tail": Region("rectangular", (0.5, INF)),
    "lower tail": Region("rectangular", (-INF, 0.3)),
    "box": Region("rectangular", (0.25, 0.7)),
    "ramp": Region("trapezoidal", (0.375, 0.6, INF, INF)),
    "trapezoid": Region("trapezoidal", (0.1, 0.25, 0.5, 0.85)),
    "triangle": Region("trapezoidal", (0.25, 0.4, 0.4, 0.75)),
    "jump and slope": Region("trapezoidal", (0.25, 0.25, 0.5, 0.8)),
    "zigzag": Region(
        "piecewise_linear", ([0.1, 0.25, 0.25, 0.5, 0.625, 0.9], [0.3, 0.9, 0.1, 0, 0, 0.7])
    ),
}
SMOOTH_WEIGHTS = {
    "arctan": Region("arctan", (0.5, 0.1)),
    "normal": Region("normal", (0.6, 0.15)),
    "logistic": Region("logistic", (0.375, 0.08)),
}
BUILT_IN_WEIGHTS = LINEAR_WEIGHTS | SMOOTH_WEIGHTS
WEIGHTS = BUILT_IN_WEIGHTS | {"user chi": Region("from_function", (bump,))}


def _record_field(array):
    records = np.zeros(array.shape, [("flag", "u1"), ("value", array.dtype)])
    records["value"] = array
    return records["value"]


def _padded_field(array):
    """Its first value is aligned, but its stride is no multiple of its size."""
    records = np.zeros(array.shape, [("value", array.dtype), ("flag", "u2")])
    records["value"] = array
    return records["value"]


def _misaligned(array):
    buffer = b"\0" + array.tobytes()
    return np.frombuffer(buffer, array.dtype, offset=1).reshape(array.shape)


def _read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


LAYOUTS = {
    "fortran": np.asfortranarray,
    "reversed": lambda array: np.flip(np.flip(array).copy()),
    "every third": lambda array: array.repeat(3, axis=-1)[..., ::3],
    "padded rows": lambda array: np.concatenate([array, array], axis=1)[:, : array.shape[1]],
    "record field": _record_field,
    "padded field": _padded_field,
    "misaligned": _misaligned,
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder()),
    "long double": lambda array: array.astype(np.longdouble),
    "objects": lambda array: array.astype(object),
    "read-only": _read_only,
    "masked": np.ma.array,
    "lists": np.ndarray.tolist,
}


def each(argument, table):
    """Run a test for every value of a table, under its name."""
    return pytest.mark.parametrize(argument, table.values(), ids=table.keys())


def varied_by_case(region, rng, *shape):
    """The region with every parameter an array, which stays an open end where it was one."""
    shift, stretch = rng.integers(-1, 2, shape) / 8, rng.choice([0.5, 1, 1.1], shape)
    return region.moved(shift, stretch)
