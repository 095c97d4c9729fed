"""`ts.Weight`: one region of the outcome range, as a function from outcomes to [0, 1].

A *knot* is a threshold in a weight's definition. "The paper" is Taggart (2022,
doi:10.1002/qj.4206), whose g_j and φ_j are the functions that give region j's part of a score.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tailscore._base.checks import as_vector, check_each
from tailscore._base.immutable import Immutable, unless_default
from tailscore._scoring.regions.primitives import evaluate
from tailscore._scoring.regions.region_set import Region, RegionSet
from tailscore._scoring.regions.shapes import (
    Function,
    Knot,
    Linear,
    Sigmoid,
    as_knot,
    as_sequence,
    check_order,
    plain_values,
)


class Weight(Immutable):
    """A function χ from outcomes to [0, 1] that says how much each decision threshold counts.

    Make one with a class method. Any knot, centre or scale may be an array or a DataArray that
    broadcasts against the cases, so that each station has its own thresholds; a NaN in it marks
    a missing case.

    Examples
    --------
    >>> import tailscore as ts
    >>> heavy = ts.Weight.trapezoidal(30, 40, float("inf"), float("inf"))
    >>> heavy([20, 35, 50])
    array([0. , 0.5, 1. ])
    """

    _region: Region

    def __init__(self) -> None:
        raise TypeError("make a Weight with one of its class methods, such as Weight.rectangular")

    @classmethod
    def _make(cls, region: Region, method: str, *args: Any, **options: Any) -> Weight:
        """Make a weight, and record the public call that made it for its repr and for storage."""
        weight = object.__new__(cls)
        weight._region = region
        weight._seal(f"Weight.{method}", *args, **options)
        return weight

    @classmethod
    def rectangular(cls, a: Any, b: Any) -> Weight:
        """1 on [a, b) and 0 elsewhere. Either end may be infinite.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Weight.rectangular(10, float("inf"))([9, 10, 11])
        array([0., 1., 1.])
        """
        a, b = _as_ends("ab", (a, b))
        check_order("ab", (a, b), [False])
        _refuse_empty(a, b, "b")
        shape = Linear((a, a, b, b), (0.0, 1.0, 1.0, 0.0))
        return cls._make(Region(shape), "rectangular", a, b)

    @classmethod
    def trapezoidal(cls, a: Any, b: Any, c: Any, d: Any) -> Weight:
        """Rises from 0 at `a` to 1 at `b`, and falls from 1 at `c` to 0 at `d`.

        ``b == c`` is a triangle and ``a == b`` a jump. ``a == b == -inf`` and ``c == d == inf``
        are open ends.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Weight.trapezoidal(-3, -1, 1, 3)([-4, -2, 0, 2.5])
        array([0.  , 0.5 , 1.  , 0.25])
        """
        knots = _as_ends("abcd", (a, b, c, d))
        check_order("abcd", knots, [True, False, True])
        _refuse_empty(knots[0], knots[3], "d")
        return cls._make(Region(Linear(knots, (0.0, 1.0, 1.0, 0.0))), "trapezoidal", *knots)

    @classmethod
    def piecewise_linear(cls, knots: Sequence[Any], values: Sequence[float]) -> Weight:
        """Joins `values` at `knots`, and is constant beyond the ends. A repeated knot is a jump.

        Parameters
        ----------
        knots : list
            Outcomes, which must not fall. Each may be an array that varies by case.
        values : list of float
            The weight at each knot, in [0, 1].

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Weight.piecewise_linear([0, 10], [0.2, 1])([-5, 5, 15])
        array([0.2, 0.6, 1. ])
        """
        given = as_sequence("knots", knots)
        names = [f"knots[{index}]" for index in range(len(given))]
        points = list(map(as_knot, names, given))
        heights = as_vector("values", values)
        check_each("values", heights, (heights >= 0) & (heights <= 1), "must lie in [0, 1]")
        if len(points) != len(heights):
            raise ValueError(f"there are {len(points)} knots but {len(heights)} values")
        levels: list[float] = heights.tolist()
        check_order(names, points, [low != high for low, high in itertools.pairwise(levels)])
        shape = Linear(tuple(points), tuple(levels))
        return cls._make(Region(shape), "piecewise_linear", points, levels)

    @classmethod
    def arctan(cls, centre: Any, scale: Any = 1) -> Weight:
        """1/2 + arctan((t − centre)/scale)/π. It is never 0, so a score stays strictly consistent.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Weight.arctan(10, 2)([8, 10, 12])
        array([0.25, 0.5 , 0.75])
        """
        return cls._sigmoid("arctan", centre, scale)

    @classmethod
    def normal(cls, centre: Any, scale: Any = 1) -> Weight:
        """The normal CDF with mean `centre` and standard deviation `scale`.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Weight.normal(10, 2)([8, 10, 12]).round(3)
        array([0.159, 0.5  , 0.841])
        """
        return cls._sigmoid("normal", centre, scale)

    @classmethod
    def logistic(cls, centre: Any, scale: Any = 1) -> Weight:
        """1/(1 + exp(−(t − centre)/scale)).

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Weight.logistic(10, 2)([8, 10, 12]).round(3)
        array([0.269, 0.5  , 0.731])
        """
        return cls._sigmoid("logistic", centre, scale)

    @classmethod
    def _sigmoid(cls, kind: str, centre: Any, scale: Any) -> Weight:
        shape = Sigmoid(kind, as_knot("centre", centre), as_knot("scale", scale))
        if (centres := plain_values(shape.centre)) is not None:
            check_each("centre", centres, ~np.isinf(centres), "must be finite")
        if (scales := plain_values(shape.scale)) is not None:
            invalid = (scales <= 0) | np.isinf(scales)
            check_each("scale", scales, ~invalid, "must be positive and finite")
        return cls._make(Region(shape), kind, shape.centre, scale=unless_default(shape.scale, 1))

    @classmethod
    def from_function(
        cls, chi: Callable[[Any], Any], *, breakpoints: Sequence[float] = ()
    ) -> Weight:
        """Any weight, from a function that maps an array of outcomes to an array in [0, 1].

        The function is fitted over the range of the data in each call. List its jumps, kinks and
        narrow features in `breakpoints`: the fit is then faster, and cannot miss them.

        Examples
        --------
        >>> import numpy as np, tailscore as ts
        >>> near_freezing = ts.Weight.from_function(lambda t: np.exp(-(t**2)))
        >>> round(float(ts.AbsoluteError(regions=near_freezing)(9, -9)), 6)
        1.772454
        """
        points = as_breakpoints(breakpoints)
        shape = Function("chi", as_function("chi", chi), points)
        return cls._make(Region(shape), "from_function", chi, breakpoints=list(points) or None)

    def complement(self) -> Weight:
        """The weight 1 − χ.

        Examples
        --------
        >>> import tailscore as ts
        >>> both_tails = ts.Weight.rectangular(-5, 30).complement()
        >>> both_tails([-10, 0, 40])
        array([1., 0., 1.])
        """
        shape, flipped = self._region
        if self._construction.name == "Weight.complement":
            original: Weight = self._construction.args[0]
            return original
        return self._make(Region(shape, not flipped), "complement", self)

    @cached_property
    def _region_set(self) -> RegionSet:
        return RegionSet([self._region])

    def __call__(self, t: Any) -> Any:
        """χ(t): the weight at each of the outcomes `t`."""
        return evaluate(self._region_set, 0, t, None)

    def g(self, t: Any) -> Any:
        """The paper's g_j for g(t) = t: the integral of χ from the first finite knot to `t`.

        A smooth weight is anchored at its centre, and a weight without a finite knot at 0.

        Other libraries call this the chaining function. Scores do not need it.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Weight.rectangular(10, float("inf")).g([5, 12])
        array([0., 2.])
        """
        return evaluate(self._region_set, 1, t, None)

    def phi(self, t: Any) -> Any:
        """The paper's φ_j for φ(t) = 2t², which is 0 with slope 0 where `g` is anchored.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Weight.rectangular(10, float("inf")).phi([5, 12])
        array([0., 8.])
        """
        return evaluate(self._region_set, 2, t, None)

    def phi_prime(self, t: Any) -> Any:
        """The derivative of `phi`, which is 4 g_j."""
        return 4 * self.g(t)


def as_function(name: str, function: Any) -> Callable[[Any], Any]:
    if not callable(function):
        raise TypeError(f"{name} must be a function of an array, got {function!r:.60}")
    checked: Callable[[Any], Any] = function
    return checked


def as_breakpoints(breakpoints: Any) -> tuple[float, ...]:
    given = as_sequence("breakpoints", breakpoints)
    return tuple(sorted(set(as_vector("breakpoints", given).tolist()))) if given else ()


def _as_ends(names: str, values: Sequence[Any]) -> tuple[Knot, ...]:
    """Convert the arguments to knots. `names` has a letter for each, as in "abcd"."""
    for index, value in enumerate(values):
        if value is None:
            end = "-inf" if index < len(values) / 2 else "inf"
            raise TypeError(f"{names[index]} must not be None; for an open end give float({end!r})")
    return tuple(map(as_knot, names, values))


def _refuse_empty(start: Knot, end: Knot, end_name: str) -> None:
    if isinstance(start, float) and start == end:
        raise ValueError(
            f"a must be below {end_name}, or the weight is 0 everywhere; both are {end}"
        )
