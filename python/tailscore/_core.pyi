from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.floating[Any]]
_Named: TypeAlias = tuple[str, _Floats]
_Systems: TypeAlias = Sequence[tuple[Kernel, Sequence[_Named]]]
# A float is a fixed knot; an int is the position of an array of knots.
_Knot: TypeAlias = float | int

__version__: str

class InvalidValue(ValueError):
    """Its args are the argument's name, the index, the value and the rule that it breaks."""

@final
class Table:
    """A Chebyshev series of 16 terms on each interval between edges."""

    def __new__(cls, edges: NDArray[np.float64], coefficients: NDArray[np.float64]) -> Table: ...

@final
class Weight:
    @staticmethod
    def linear(knots: Sequence[_Knot], values: Sequence[float]) -> Weight: ...
    @staticmethod
    def sigmoid(kind: str, centre: _Knot, scale: _Knot) -> Weight: ...
    @staticmethod
    def table(table: Table) -> Weight: ...
    def complement(self) -> Weight: ...

@final
class Regions:
    def __new__(cls, weights: Sequence[Weight], domain: tuple[float, float]) -> Regions: ...

@final
class Measure:
    @staticmethod
    def uniform(density: float) -> Measure: ...
    @staticmethod
    def power(power: float) -> Measure: ...
    @staticmethod
    def logit() -> Measure: ...
    @staticmethod
    def table(table: Table) -> Measure: ...

@final
class Kernel:
    @staticmethod
    def point(
        alpha: float, caps: tuple[float, float] | None, measure: Measure, probabilities: bool
    ) -> Kernel: ...
    def elementary(self) -> Kernel:
        """The elementary score of a point kernel. Operands: the forecast and theta."""
    @staticmethod
    def ensemble(members: int, fair: bool, member_weights: Sequence[float] | None) -> Kernel: ...
    @staticmethod
    def quantiles(levels: Sequence[float]) -> Kernel: ...
    @staticmethod
    def cdf(thresholds: Sequence[float], step: bool) -> Kernel: ...
    @staticmethod
    def distribution(kind: str, censored: bool) -> Kernel:
        """Operands: loc and scale, then lower and upper if censored."""
    @staticmethod
    def panels() -> Kernel:
        """The integral of a polynomial times each weight, over [obs + start, obs + end).

        Operands: 16 Chebyshev coefficients along a last axis, start, end.
        """
    @staticmethod
    def given() -> Kernel:
        """Scores that are already known. One operand, with the regions along a last axis."""
    @staticmethod
    def primitive(order: Literal[0, 1, 2]) -> Kernel:
        """A weight, its g or its phi. Operands: t and the anchor."""

@final
class Job:
    """Forecast systems and the cases to score them on. All arrays broadcast together."""

    def __new__(
        cls,
        regions: Regions,
        systems: _Systems,
        obs: _Named,
        knots: Sequence[_Named],
        weights: _Named | None,
        groups: Sequence[tuple[_Named, int]],
        threaded: bool,
    ) -> Job: ...
    def per_case(self) -> NDArray[np.float64]:
        """Shape (systems × regions, *cases)."""
    def means(self, keep: Sequence[int], skipna: bool) -> NDArray[np.float64]:
        """Shape (systems × regions, *kept)."""
    def totals(self, keep: Sequence[int]) -> NDArray[np.float64]:
        """Shape (systems × regions + 2, *kept, *groups): sums, then weights, then counts."""

@final
class Form:
    """What a forecast's values mean, for Murphy curves. Arrays are flat, with no missing case."""

    @staticmethod
    def quantiles(levels: Sequence[float], factor: float) -> Form: ...
    @staticmethod
    def expectile(alpha: float, caps: tuple[float, float]) -> Form: ...
    @staticmethod
    def ensemble(weights: Sequence[float], fair: bool) -> Form: ...
    @staticmethod
    def cdf(knots: Sequence[float], step: bool) -> Form: ...
    def curves(
        self,
        forecast: _Floats,
        obs: _Floats,
        weights: _Floats | None,
        thresholds: _Floats,
        from_left: bool,
        threaded: bool,
    ) -> NDArray[np.float64]:
        """Weighted sums at rising thresholds: of under-forecasts, then of over-forecasts."""
    @staticmethod
    def window_moments(
        systems: Sequence[tuple[Form, _Floats]],
        obs: _Floats,
        weights: _Floats,
        starts: NDArray[np.uintp],
        lag: int,
        thresholds: _Floats,
    ) -> tuple[NDArray[np.float64], float]:
        """Over windows of times with difference D and weight W: (ΣD², ΣDW) and ΣW²."""

def set_num_threads(count: int) -> None: ...
def get_num_threads() -> int: ...
def instruction_set() -> str: ...
def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str) -> None: ...
