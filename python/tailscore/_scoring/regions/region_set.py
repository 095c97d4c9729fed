"""`RegionSet`: the internal form of a score's regions, from which the Rust regions are built.

A `Weight`, a `Partition` and `Thresholds` each hold one. Knots that vary by case are not built into
the Rust regions. They are passed beside the forecasts as operands, so that they are aligned and
chunked in the same way, and each region refers to them by position.

A *knot* is a threshold in a weight's definition: a number, or a `PerCase` array. An *operand* is
one array argument of a call. `Masses` are the single thresholds of `Thresholds`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Floats
from tailscore._base.immutable import PerCase
from tailscore._scoring.engine.cases import Operand
from tailscore._scoring.regions.shapes import Function, Knot, Linear, Masses, Shape, Sigmoid
from tailscore._scoring.regions.ties import check_ties

if TYPE_CHECKING:
    from tailscore._scoring.engine.cases import Cases

EVERYWHERE = (-math.inf, math.inf)


class Region(NamedTuple):
    """A shape, or one minus it."""

    shape: Shape
    flipped: bool = False


WHOLE = Region(Linear((0.0,), (1.0,)))


class RegionSet:
    """Regions, the arrays of knots that they share, and the outcomes that they accept.

    `check` is a test of the regions that needs the data: lazy knots, or outcomes for functions.
    """

    def __init__(
        self,
        regions: Sequence[Region] = (WHOLE,),
        domain: tuple[float, float] = EVERYWHERE,
        check: Callable[[Cases, Floats], None] | None = None,
    ) -> None:
        self.regions = tuple(regions)
        self.domain = domain
        self.check = check
        arrays = (k for region in regions for k in region.shape.knots if isinstance(k, PerCase))
        self._positions = {knot: i for i, knot in enumerate(dict.fromkeys(arrays))}
        self.has_functions = any(isinstance(region.shape, Function) for region in regions)
        # Either every region is one of these, or none is.
        self.masses = tuple(shape for shape, _ in regions if isinstance(shape, Masses))

    def __len__(self) -> int:
        return len(self.regions)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles leave out the knots' values, which travel as the operands of each chunk."""
        blanks = {knot: PerCase(knot.name, None) for knot in self._positions}

        def blank(knot: Knot) -> Knot:
            return blanks[knot] if isinstance(knot, PerCase) else knot

        def stripped(shape: Shape) -> Shape:
            if isinstance(shape, Linear | Masses):
                return shape._replace(knots=tuple(map(blank, shape.knots)))
            if isinstance(shape, Sigmoid):
                return Sigmoid(shape.kind, blank(shape.centre), blank(shape.scale))
            return shape

        regions = [Region(stripped(shape), flipped) for shape, flipped in self.regions]
        return RegionSet, (regions, self.domain, self.check)

    @cached_property
    def knots(self) -> tuple[Operand, ...]:
        names = [knot.name for knot in self._positions]
        return tuple(
            Operand(name if names.count(name) == 1 else f"{name} (array {i + 1})", knot.values)
            for name, (knot, i) in zip(names, self._positions.items(), strict=True)
        )

    @cached_property
    def with_total(self) -> RegionSet:
        """These regions, preceded by the total: the unweighted score, or all the point masses."""
        if self is UNWEIGHTED:
            return self
        total = WHOLE
        if self.masses:
            knots, weights, inclusive = zip(*self.masses, strict=True)
            total = Region(Masses(sum(knots, ()), sum(weights, ()), inclusive[0]))
        return RegionSet((total, *self.regions), self.domain, self.check)

    def sum_over_masses(self, cases: Cases, term: Callable[[Any], Any]) -> list[Any]:
        """For each region of point masses, the weighted sum of `term` at its thresholds.

        `term(t)` must be the score for the event of exceeding t.
        """

        def at(knot: Knot, inclusive: bool) -> Any:
            values = np.asarray(self.values_of(knot, cases), np.float64)
            return term(np.nextafter(values, -np.inf) if inclusive else values)

        return [
            sum(weight * at(knot, inclusive) for knot, weight in zip(knots, weights, strict=True))
            for knots, weights, inclusive in self.masses
        ]

    def position(self, knot: PerCase) -> int:
        """Which of the cases' `knots` holds this array."""
        return self._positions[knot]

    def values_of(self, knot: Knot, cases: Cases) -> Any:
        """A knot's number, or its array as aligned in `cases`."""
        return cases.knots[self._positions[knot]].values if isinstance(knot, PerCase) else knot

    @cached_property
    def native(self) -> _core.Regions:
        """The Rust regions. Use `bind` instead if any weight is a user's function."""
        return self._build({})

    def check_ties(self, cases: Cases) -> None:
        for knots, _, inclusive in self.masses:
            if len(knots) == 1:
                check_ties(cases, self.values_of(knots[0], cases), inclusive)

    def bind(self, cases: Cases) -> _core.Regions:
        """The Rust regions for these cases, with users' functions fitted over the data's range."""
        self.check_ties(cases)
        if not self.has_functions:
            if self.check is not None:
                self.check(cases, np.empty(0))
            return self.native
        from tailscore._scoring.fit import Survey, fit_weight, points_to_check

        survey = Survey(cases.reach(), self.domain)
        shapes = {id(shape): shape for shape, _ in self.regions if isinstance(shape, Function)}
        fits = {key: fit_weight(f.name, f.chi, f.knots, survey) for key, f in shapes.items()}
        if self.check is not None:
            self.check(cases, points_to_check(list(fits.values()), survey))
        return self._build({key: fit.table() for key, fit in fits.items()})

    def _build(self, tables: dict[int, _core.Table]) -> _core.Regions:
        def native_knot(knot: Knot) -> float | int:
            return self._positions[knot] if isinstance(knot, PerCase) else knot

        def native_weight(shape: Shape, flipped: bool) -> _core.Weight:
            if isinstance(shape, Linear):
                weight = _core.Weight.linear(list(map(native_knot, shape.knots)), shape.values)
            elif isinstance(shape, Sigmoid):
                weight = _core.Weight.sigmoid(shape.kind, *map(native_knot, shape.knots))
            elif isinstance(shape, Masses):
                weight = _core.Weight.masses(list(map(native_knot, shape.knots)), *shape[1:])
            else:
                weight = _core.Weight.table(tables[id(shape)])
            return weight.complement() if flipped else weight

        return _core.Regions([native_weight(*region) for region in self.regions], self.domain)


UNWEIGHTED = RegionSet()
