from collections.abc import Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.floating[Any]]
# A name and an array, then anything.
_Named: TypeAlias = tuple[str, _Floats, *tuple[Any, ...]]
# A float is a fixed knot; an int is the position of an array of knots.
_Knot: TypeAlias = float | int

__version__: str

class InvalidValue(ValueError):
    """Its args are the argument's name, the index, the value, the broken rule and a hint."""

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
    def masses(knots: Sequence[_Knot], weights: Sequence[float], inclusive: bool) -> Weight: ...
    @staticmethod
    def table(table: Table) -> Weight: ...
    def complement(self) -> Weight: ...

@final
class Regions:
    def __new__(cls, weights: Sequence[Weight], domain: tuple[float, float]) -> Regions: ...

@final
class Kernel:
    """The crate's `Score`. `Score::named` lists the names, and each kernel says what it reads."""

    def __new__(cls, name: str, parameters: Sequence[float] = (), items: int = 1) -> Kernel: ...
    def degree(self) -> int:
        """Of the pieces of its Murphy curves."""
    def functional(self) -> tuple[float, tuple[float, float] | None] | None:
        """The level and any caps of a point score. The methods below need such a score."""
    def lowest(self) -> tuple[float, float]:
        """The lowest forecast and the lowest observation that it takes."""
    def with_measure(self, table: Table) -> Kernel:
        """With this function for its g or phi'."""
    def symmetric(self) -> Kernel:
        """With the same measure, but at the level 1/2 and without caps."""
    def elementary(self) -> Kernel:
        """Its elementary score. Operands: the forecast and theta."""

def run_job(
    summary: str,
    regions: Regions,
    systems: Sequence[tuple[Kernel, Sequence[_Named]]],
    obs: _Named,
    knots: Sequence[_Named],
    weights: _Named | None,
    groups: Sequence[tuple[_Named, int]],
    keep: Sequence[int],
    threaded: bool,
) -> NDArray[np.float64]: ...

# The arrays of these functions are flat, with no missing case.
def recalibrate(
    functional: tuple[float, tuple[float, float] | None],
    fcst: _Floats,
    obs: _Floats,
    weights: _Floats | None,
    starts: NDArray[np.uintp],
) -> NDArray[np.float64]:
    """The isotonic fit in each group. `starts` ends with the number of cases."""

def potential_crps(
    fcst: _Floats,
    weights: _Floats | None,
    masses: _Floats,
    starts: NDArray[np.uintp],
    threaded: bool,
) -> NDArray[np.float64]:
    """Each case's potential CRPS, in the shape (cases, regions).

    Each series must be in rising order of its observations. `masses` has a row for each region,
    with its weight integrated from each observation to the next.
    """

def potential_fit(fcst: _Floats, weights: _Floats | None) -> tuple[list[int], NDArray[np.float64]]:
    """For one such series: the rank of each forecast, and the fit as a table of rectangles.

    A row holds a range of ranks (start, end), the cases between whose observations its thresholds
    lie (start, end), and the fitted probabilities above the threshold and at or below it.
    """

def murphy_curves(
    system: tuple[Kernel, _Floats],
    obs: _Floats,
    weights: _Floats | None,
    thresholds: _Floats,
    from_left: bool,
    threaded: bool,
) -> NDArray[np.float64]:
    """Weighted sums at rising thresholds: of under-forecasts, then of over-forecasts."""

def window_moments(
    systems: Sequence[tuple[Kernel, _Floats]],
    obs: _Floats,
    weights: _Floats,
    starts: NDArray[np.uintp],
    lag: int,
    thresholds: _Floats,
) -> tuple[NDArray[np.float64], float]:
    """Over windows of times with difference D and weight W: (ΣD², ΣDW) and ΣW²."""

def number_hashes(hashes: NDArray[np.uint64], numbers: NDArray[np.uintp]) -> NDArray[np.uintp]: ...
def summarise_series(
    own: _Floats,
    reference: _Floats,
    weight: _Floats,
    cosines: _Floats,
    slowest: int,
    run_starts: Sequence[int],
    rounding: float,
) -> NDArray[np.float64]:
    """From a row for each time and a column for each series, to a row for each statistic."""

def ratio_statistics(moments: Sequence[_Floats], excess: _Floats) -> NDArray[np.float64]:
    """Each series' t statistic for a ratio, from the fields of its `RatioMoments`."""

def ratio_distances(
    moments: Sequence[_Floats], critical: _Floats, side: float, outermost: bool
) -> NDArray[np.float64]:
    """How far each series' interval for the ratio reaches to one side, or else infinity."""

def set_num_threads(count: int) -> None: ...
def get_num_threads() -> int: ...
def instruction_set() -> str: ...
def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str) -> None: ...
def strategies() -> list[str]: ...
def use_strategy(name: str) -> None: ...
