"""`ts.Partition`: weights that sum to 1, and so split a score into parts that sum to the whole."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import is_instance, is_labelled, is_lazy
from tailscore._base.checks import check_each
from tailscore._base.immutable import Immutable, PerCase
from tailscore._scoring.regions.names import as_names, describe, name_intervals
from tailscore._scoring.regions.primitives import SumsToOne, evaluate
from tailscore._scoring.regions.region_set import EVERYWHERE, Region, RegionSet
from tailscore._scoring.regions.shapes import (
    Function,
    Knot,
    Shape,
    Sigmoid,
    as_domain,
    as_knot,
    as_sequence,
    check_order,
)
from tailscore._scoring.regions.weight import Weight, as_breakpoints, as_function


class Partition(Immutable):
    """Weights that sum to 1: a partition of unity.

    Most are made with `Partition.rectangular` or `Partition.trapezoidal`. A partition is a sequence
    of its weights, and has the attributes `names` and `domain`.

    Parameters
    ----------
    weights
        The regions, of any kinds. They are checked to sum to 1 on the domain.
    names
        A name for each region.
    domain
        The lowest and the highest possible outcome. Data outside it is an error.

    Examples
    --------
    >>> import tailscore as ts
    >>> rain = ts.Partition.trapezoidal([(30, 40)], names=["ordinary", "heavy"])
    >>> rain(32.5)
    array([0.75, 0.25])
    >>> ts.Partition.rectangular([0, 10]).names
    ('< 0', '0 to 10', '≥ 10')
    """

    names: tuple[str, ...]
    domain: tuple[float, float] | None
    _weights: tuple[Weight, ...]
    _region_set: RegionSet

    def __init__(
        self,
        weights: Sequence[Weight],
        *,
        names: Sequence[str] | None = None,
        domain: tuple[float, float] | None = None,
    ) -> None:
        members = as_sequence("weights", weights)
        if not members:
            raise ValueError("weights must hold at least one Weight")
        for index, member in enumerate(members):
            if not isinstance(member, Weight):
                raise TypeError(
                    f"weights[{index}] must be a Weight, got {member!r:.60}; "
                    "for cut points use Partition.rectangular"
                )
        self._fill(members, names, as_domain(domain))
        unity = SumsToOne(self._region_set)
        lazy = any(is_lazy(knot.values) for knot in self._region_set.knots)
        # Check now that the weights sum to 1. Thresholds in dask arrays can be checked only when
        # they are scored, and users' functions are checked again over the range of the data.
        if not lazy:
            unity.before_any_data()
        if lazy or self._region_set.has_functions:
            self._region_set = RegionSet(
                self._region_set.regions, self._region_set.domain, unity.check
            )
        self._finish("Partition", members, names)

    def _fill(
        self,
        weights: Sequence[Weight],
        names: Sequence[str] | None,
        domain: tuple[float, float] | None = None,
        defaults: Sequence[str] = (),
    ) -> Partition:
        """Set the attributes. Every constructor calls this, and then `_finish`."""
        self._weights = tuple(weights)
        self.names = as_names(names, defaults or [describe(w._region) for w in weights])
        self.domain = domain
        self._region_set = RegionSet([weight._region for weight in weights], domain or EVERYWHERE)
        return self

    def _finish(self, call: str, first: Any, names: object, **options: Any) -> Partition:
        """Record the public call that made the partition, and make it immutable."""
        given = None if names is None else list(self.names)
        self._seal(call, first, names=given, domain=self.domain, **options)
        return self

    @classmethod
    def rectangular(cls, cuts: Sequence[Any], *, names: Sequence[str] | None = None) -> Partition:
        """Regions that meet at cut points. A cut point belongs to the region above it.

        A cut point may be an array: ``[p90]`` is two regions that meet at each station's `p90`.

        Parameters
        ----------
        cuts : list
            Rising cut points: n of them make n + 1 regions. A bare 1-D array is read as a list.
        names : list of str
            A name for each region, from the lowest up.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Partition.rectangular([10])([9, 10])
        array([[1., 0.],
               [0., 1.]])
        """
        given = as_points("cuts", "cut point", cuts)
        labels = [f"cuts[{index}]" for index in range(len(given))]
        points = _boundaries(labels, given, [False] * (len(given) - 1))
        for label, (low, high) in zip(labels[1:], itertools.pairwise(points), strict=True):
            if isinstance(low, float) and low == high:
                raise ValueError(f"cuts must increase strictly, but {label} repeats {high}")
        ends = itertools.pairwise([-math.inf, *points, math.inf])
        weights = list(itertools.starmap(Weight.rectangular, ends))
        defaults = name_intervals([(point, point) for point in points])
        made = object.__new__(cls)._fill(weights, names, defaults=defaults)
        return made._finish("Partition.rectangular", points, names)

    @classmethod
    def trapezoidal(
        cls, ramps: Sequence[tuple[Any, Any]], *, names: Sequence[str] | None = None
    ) -> Partition:
        """Regions that blend linearly into each other across ramps, each (start, end).

        Parameters
        ----------
        ramps : list of pairs
            Rising ramps that do not overlap: n of them make n + 1 regions. An end may be an array
            that varies by case.
        names : list of str
            A name for each region, from the lowest up.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Partition.trapezoidal([(0, 2), (30, 40)])(32.5)
        array([0.  , 0.75, 0.25])
        """
        labels, given = [], []
        for index, ramp in enumerate(as_sequence("ramps", ramps)):
            pair = as_sequence(f"ramps[{index}]", ramp) if np.iterable(ramp) else []
            if len(pair) != 2:
                raise ValueError(
                    f"ramps must be a list of (start, end) pairs such as [(35.8, 42.2)], "
                    f"but ramps[{index}] is {ramp!r:.60}"
                )
            labels += [f"ramps[{index}][0]", f"ramps[{index}][1]"]
            given += pair
        points = _boundaries(labels, given, [i % 2 == 0 for i in range(len(given) - 1)])
        pairs = list(zip(points[::2], points[1::2], strict=True))
        for index, ((low, _), (_, high)) in enumerate(itertools.pairwise(pairs), 1):
            if isinstance(low, float) and low == high:
                raise ValueError(f"a region would be empty: ramps[{index}] repeats a jump at {low}")
        ends = itertools.pairwise([(-math.inf, -math.inf), *pairs, (math.inf, math.inf)])
        weights = [Weight.trapezoidal(*rise, *fall) for rise, fall in ends]
        made = object.__new__(cls)._fill(weights, names, defaults=name_intervals(pairs))
        return made._finish("Partition.trapezoidal", pairs, names)

    @classmethod
    def split(cls, w: Weight, *, names: Sequence[str] | None = None) -> Partition:
        """Two regions: 1 − w, then w.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Partition.split(ts.Weight.rectangular(-1, 1)).names
        ('outside -1 to 1', '-1 to 1')
        """
        if not isinstance(w, Weight):
            raise TypeError(
                f"w must be a Weight, got {w!r:.60}; for a cut point use Partition.rectangular"
            )
        made = object.__new__(cls)._fill([w.complement(), w], names)
        return made._finish("Partition.split", w, names)

    @classmethod
    def normalized(
        cls,
        psis: Sequence[Callable[[Any], Any]],
        *,
        names: Sequence[str] | None = None,
        domain: tuple[float, float] | None = None,
        breakpoints: Sequence[float] = (),
    ) -> Partition:
        """The regions ψ_j / Σψ, from non-negative functions of an array with a positive sum.

        See `Partition` for `names` and `domain`, and `Weight.from_function` for `breakpoints`.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.Partition.normalized([lambda t: 1 + 0 * t, lambda t: t**2])(3).round(6)
        array([0.1, 0.9])
        """
        from tailscore._scoring.fit import Share

        given = as_sequence("psis", psis)
        functions = [as_function(f"psis[{index}]", psi) for index, psi in enumerate(given)]
        if not functions:
            raise ValueError("psis must hold at least one function")
        points = as_breakpoints(breakpoints)
        weights = []
        for index in range(len(functions)):
            share = Share(tuple(functions), index)
            region = Region(Function(f"the share of psis[{index}]", share, points))
            weights.append(
                Weight._make(region, "from_function", share, breakpoints=list(points) or None)
            )
        made = object.__new__(cls)._fill(weights, names, as_domain(domain))
        if len(weights) == 2:  # one fit and one integral then serve both
            upper = weights[1]._region
            made._region_set = RegionSet(
                [upper._replace(flipped=True), upper], made._region_set.domain
            )
        return made._finish(
            "Partition.normalized", functions, names, breakpoints=list(points) or None
        )

    def __len__(self) -> int:
        return len(self._weights)

    def __iter__(self) -> Iterator[Weight]:
        return iter(self._weights)

    def __getitem__(self, region: int | str) -> Weight:
        """A region's weight, by its position or its name."""
        if not isinstance(region, str):
            return self._weights[region]
        if region not in self.names:
            raise KeyError(f"there is no region {region!r}; the regions are {self.names}")
        return self._weights[self.names.index(region)]

    def __call__(self, t: Any) -> Any:
        """Every weight at `t`, along a new leading axis."""
        # Not `_region_set`, which may take one function as the complement of another.
        return evaluate(RegionSet([w._region for w in self._weights]), 0, t, self.names)

    def plot(self, *, ax: Any = None, limits: tuple[float, float] | None = None) -> Any:
        """Draw the weights between `limits`, and return the matplotlib axes."""
        from tailscore._base import plot_style
        from tailscore._scoring.regions import plotting

        if self._region_set.knots:
            raise ValueError(
                "this partition's thresholds vary by case, so it has no single picture; "
                "plot a partition made from one case's thresholds"
            )
        knots = [knot for shape, _ in self._region_set.regions for knot in _landmarks(shape)]
        limits = plotting.as_limits(limits, knots, self._region_set.domain)
        low, high = np.clip(limits, *self._region_set.domain)
        t = plot_style.outline(low, high, knots)
        return plotting.plot_weights(ax, t, dict(zip(self.names, self(t), strict=True)), limits)


def _landmarks(shape: Shape) -> Any:
    """The outcomes at which a weight changes: for a sigmoid, five scales on each side."""
    if isinstance(shape, Sigmoid):
        return np.asarray(shape.centre) + np.asarray(shape.scale) * np.linspace(-5, 5, 41)
    return shape.knots


def as_points(name: str, noun: str, points: Any) -> list[Knot]:
    """A list of finite numbers and of arrays that vary by case."""
    if _may_vary_by_case(points):
        raise TypeError(
            f"{name} must be a list: write [{name}] for one {noun} that varies by case, "
            f"or list({name}) for several {noun}s"
        )
    given = as_sequence(name, points) if np.iterable(points) else [points]
    return [_as_point(f"{name}[{index}]", point) for index, point in enumerate(given)]


def _as_point(label: str, value: Any) -> Knot:
    if not isinstance(point := as_knot(label, value), PerCase):
        check_each(label, np.array(point), np.isfinite(point), "must be finite")
    return point


def _may_vary_by_case(cuts: Any) -> bool:
    """Whether this is likelier one cut point for each case than a list of cut points."""
    if is_instance(cuts, "pandas", "Series"):
        labels = cuts.index
        levels = labels.dtype.kind == "f" and ((labels >= 0) & (labels <= 1)).all()
        return not (levels or is_instance(labels, "pandas", "RangeIndex"))  # as from quantile
    return bool(cuts.ndim) if is_instance(cuts, "xarray", "DataArray") else is_labelled(cuts)


def _boundaries(labels: Sequence[str], given: Sequence[Any], sloped: Sequence[bool]) -> list[Knot]:
    """Check that cut points or ends of ramps rise. `sloped` says which gaps are ramps."""
    if not given:
        raise ValueError("a partition needs at least one cut point or ramp")
    points = list(map(_as_point, labels, given))
    check_order(labels, points, sloped)
    return points
