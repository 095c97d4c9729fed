"""`ts.Score`, the base class of all scores, with the methods that score cases and take means.

A subclass only checks its own parameters and sets a kernel. The arguments of a call are aligned in
`inputs/`, and scored in `engine/`.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from tailscore._base.arrays import is_instance
from tailscore._base.checks import as_axis, as_flag
from tailscore._base.immutable import Immutable
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Forecast, Items, Operand
from tailscore._scoring.inputs.cases import align_and_check, check_averaged, given_cases
from tailscore._scoring.regions.partition import Partition
from tailscore._scoring.regions.region_set import UNWEIGHTED, RegionSet
from tailscore._scoring.regions.thresholds import Thresholds
from tailscore._scoring.regions.weight import Weight
from tailscore._scoring.scores.kernel import PiecewiseKernel

Regions = Weight | Partition | Thresholds | None
Axis = int | Sequence[int] | None
Dims = Hashable | Iterable[Hashable] | None

_CAPITALS = {word.lower(): word for word in ("Brier", "CDF", "CRPS", "Huber", "Tweedie")}


class Score(Immutable):
    """The base of every score. Smaller is better; the forecast comes first.

    Each score takes ``regions=``: nothing, a `Weight`, a `Partition` or `Thresholds`. With the last
    two, every result has a leading axis of regions (for xarray, the dimension "region").

    Its arguments are readable as attributes, such as ``score.regions``. Use this class for
    annotations and `isinstance`; it is not made to be subclassed outside tailscore.

    Examples
    --------
    >>> import tailscore as ts
    >>> score = ts.QuantileScore(0.9, regions=ts.Partition.rectangular([10]))
    >>> score.alpha, score.regions.names
    (0.9, ('< 10', '≥ 10'))
    """

    regions: Regions
    _region_set: RegionSet
    _names: tuple[str, ...] | None
    _kernel: PiecewiseKernel  # unless it depends on the forecast: see `_forecast`
    _items: Items | None = None  # if a forecast has several values
    _murphy_quantity = "Brier score"  # what a Murphy curve is the mean of

    def __new__(cls, *args: Any, **options: Any) -> Self:
        """Explain the mistakes for which Python would only count the arguments."""
        if cls is Score:
            raise TypeError("Score is only the base of the scores; make one such as SquaredError()")
        name = cls.__name__
        if any(isinstance(arg, Weight | Partition | Thresholds) for arg in args):
            raise TypeError(f"regions is not a positional argument of {name}; write regions=...")
        code = cls.__init__.__code__
        positional = ", ".join(code.co_varnames[1 : code.co_argcount])
        if len(args) >= code.co_argcount and not code.co_flags & inspect.CO_VARARGS:
            raise TypeError(
                f"{name} takes {positional or 'nothing'} by position, and its options by keyword. "
                f"To score, make it first and then call it: {name}({positional})(fcst, obs)"
            )
        return super().__new__(cls)

    def __init__(self, regions: Regions, *args: Any, **options: Any) -> None:
        """Seal the score; subclasses call this last, with the arguments for their repr."""
        if not isinstance(regions, Regions):
            raise TypeError(
                f"regions must be a Weight or a Partition, or Thresholds, got {regions!r:.60}; "
                "for cut points use Partition.rectangular([...])"
            )
        self.regions = regions
        self._region_set = UNWEIGHTED if regions is None else regions._region_set
        self._names = regions.names if isinstance(regions, Partition | Thresholds) else None
        self._seal(type(self).__name__, *args, **options, regions=regions)

    @property
    def _title(self) -> str:
        """The score's class in words: "squared error", "ensemble CRPS"."""
        words = re.sub("(?<=[a-z])(?=[A-Z])", " ", type(self).__name__).lower().split()
        return " ".join(_CAPITALS.get(word, word) for word in words)

    def _forecast(self, name: str, fcst: Any) -> Forecast:
        """The kernel for this forecast, and the arrays that it reads."""
        return Forecast(self._kernel, (Operand(name, fcst, self._items),))

    def _cases(self, fcst: Any, obs: Any, weights: Any = None) -> Cases:
        return align_and_check(self._given(fcst, obs, weights))

    def _given(self, fcst: Any, obs: Any, weights: Any = None) -> Cases:
        return given_cases(self._region_set, [self._forecast("fcst", fcst)], obs, weights)

    def __call__(self, fcst: Any, obs: Any) -> Any:
        """The score of each case, as float64. A missing case is NaN.

        Parameters
        ----------
        fcst, obs : array_like
            Forecasts and observations, which broadcast against each other.

        Returns
        -------
        array_like
            In the shape of the cases, after the axis of regions if there is a partition. Labelled
            or lazy inputs give a result of their own kind.

        Examples
        --------
        >>> import tailscore as ts
        >>> below, above = ts.SquaredError(regions=ts.Partition.rectangular([10]))([8, 12], 11)
        >>> below, above
        (array([8., 0.]), array([1., 1.]))
        """
        return score_each(self._given(fcst, obs), self._names)

    def mean(
        self,
        fcst: Any,
        obs: Any,
        *,
        axis: Axis = None,
        weights: Any = None,
        skipna: bool = True,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
    ) -> Any:
        """The mean score, in one pass that makes no array of per-case scores.

        Parameters
        ----------
        fcst, obs : array_like
            Forecasts and observations, which broadcast against each other.
        axis : int or tuple of int
            The axes of the cases to average over; by default all. An axis of members, thresholds
            or levels is not counted.
        weights : array_like
            Non-negative case weights, such as grid-cell areas.
        skipna
            Whether to leave out missing cases. If not, a missing case makes its mean NaN. A mean
            of no cases is always NaN.
        reduce_dims, preserve_dims : str or list of str
            For xarray: the dimensions to average over, or those to keep. Either may be "all".

        Returns
        -------
        float or array_like
            The axes that are kept, after the axis of regions if there is a partition.

        Examples
        --------
        >>> import tailscore as ts
        >>> float(ts.SquaredError().mean([1, 3, float("nan")], 0, weights=[1, 3, 5]))
        7.0
        >>> ts.AbsoluteError().mean([[1, 2], [3, 6]], 0, axis=0)
        array([2., 4.])
        """
        skipna = as_flag("skipna", skipna)
        if axis is None and weights is None and reduce_dims is None and preserve_dims is None:
            result = self._direct_mean(fcst, obs, skipna)
            if result is not None:
                return result
        return for_each_variable(
            partial(self._mean, axis, skipna),
            self._given(fcst, obs, weights),
            reduce_dims=reduce_dims,
            preserve_dims=preserve_dims,
        )

    def _mean(self, axis: Axis, skipna: bool, given: Cases, **dim_options: Dims) -> Any:
        cases = align_and_check(given)
        keep = kept_axes(cases, axis, **dim_options)
        return drivers.present(drivers.means(cases, keep, skipna), cases, self._names, keep)

    def _direct_mean(self, fcst: Any, obs: Any, skipna: bool) -> Any:
        """The mean of all cases by a short cut, or None where there is none."""
        return None


def score_each(given: Cases, names: Sequence[str] | None) -> Any:
    """Each case's score, in the user's container."""

    def run(variable: Cases) -> Any:
        cases = align_and_check(variable)
        return drivers.present(drivers.per_case(cases), cases, names)

    return for_each_variable(run, given)


def kept_axes(
    cases: Cases, axis: Axis, reduce_dims: Dims = None, preserve_dims: Dims = None
) -> tuple[int, ...]:
    """The axes of the cases that a mean keeps."""
    keep = _read_axes(cases, axis, reduce_dims, preserve_dims)
    check_averaged(cases, keep)
    return keep


def _read_axes(cases: Cases, axis: Any, reduce_dims: Dims, preserve_dims: Dims) -> tuple[int, ...]:
    if sum(option is not None for option in (axis, reduce_dims, preserve_dims)) > 1:
        raise ValueError("give only one of axis, reduce_dims and preserve_dims")
    if reduce_dims is not None or preserve_dims is not None:
        if cases.frame is None:
            raise ValueError("reduce_dims and preserve_dims need xarray inputs; use axis instead")
        return cases.frame.kept_axes(reduce_dims, preserve_dims)
    if axis is None:
        return ()
    given = list(axis) if isinstance(axis, tuple | list) or np.ndim(axis) == 1 else [axis]
    if any(isinstance(one, str) for one in given):
        raise TypeError(f"axis must be an integer, got {axis!r}; for names use reduce_dims")
    reduced = [as_axis("axis", one, cases.shape) for one in given]
    if len(set(reduced)) < len(reduced):
        raise ValueError(f"axis names an axis twice: {axis}")
    return tuple(index for index in range(len(cases.shape)) if index not in reduced)


def check_score(score: object) -> None:
    if not isinstance(score, Score):
        hint = f"; call it, as in {score.__name__}()" if isinstance(score, type) else ""
        raise TypeError(f"score must be a score such as SquaredError(), got {score!r:.60}{hint}")


def for_each_variable(run: Callable[..., Any], given: Cases, **dim_options: Dims) -> Any:
    """`run(given, **dim_options)`, or a Dataset of such results if an argument is a Dataset."""
    if any(is_instance(op.values, "xarray", "Dataset") for op in given.operands()):
        from tailscore._scoring.inputs.labelled.datasets import by_variable

        return by_variable(run, given, **dim_options)
    return run(given, **dim_options)
