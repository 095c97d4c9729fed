"""The function `ts.murphy`, which chooses the thresholds and sums each system's curve at them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.murphy.exact import exact_thresholds
from tailscore._analysis.murphy.result import Murphy
from tailscore._analysis.murphy.sums import curve_sums
from tailscore._analysis.murphy.two_threads import in_halves
from tailscore._analysis.sample.sample import SampleStream, with_times
from tailscore._base.arrays import Float64s, blocks
from tailscore._base.checks import as_integer, as_vector
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.keys import resolve
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.inputs.cases import as_systems, given_cases
from tailscore._scoring.scores.base import Score, check_score

_MOST_THRESHOLDS = 100_000_000
_NO_CASES = "no case is complete and has weight, so there is no range to put thresholds in"

Wanted = Float64s | int | None  # thresholds, a count of them, or None for the exact curves


def murphy(
    score: Score,
    systems: Any,
    obs: Any,
    *,
    thresholds: Any = 500,
    weights: Any = None,
    time: Any = None,
) -> Murphy:
    """Each system's mean elementary score at each decision threshold: a Murphy diagram.

    The lower curve is the better system for someone who acts when the forecast passes that
    threshold (Ehm, Gneiting, Jordan and Krüger 2016, doi:10.1111/rssb.12154). For a CRPS the curve
    is the mean Brier score. A case that is missing for any system is dropped for all.

    Parameters
    ----------
    score
        Any score. Its regions and its g or φ do not change the curves, only their areas.
    systems
        Forecasts by name: a mapping, or a data frame or Dataset whose columns are the systems.
    obs
        The observations.
    thresholds
        A count of thresholds, spread evenly over the forecasts and observations; an array of
        them; or "exact", for every breakpoint and the float just below each jump. dask input is
        read once for an array, twice for a count, and into memory for "exact".
    weights
        Non-negative case weights, such as grid-cell areas.
    time
        What orders the cases, as in `compare`. Bands pool the cases at each time.

    Returns
    -------
    Murphy
        Print it, plot it, or take its curves.

    Examples
    --------
    >>> import tailscore as ts
    >>> m = ts.murphy(ts.QuantileScore(0.25), {"A": [5, 0]}, [1, 4], thresholds=[0.5, 2.5, 4.5])
    >>> m.curves["A"]
    array([0.125, 0.5  , 0.375])
    """
    check_score(score)
    wanted = as_thresholds(thresholds)
    named = as_systems(systems)
    forecasts = [score._forecast(f"systems[{name!r}]", fcst) for name, fcst in named.items()]
    cases, timing, _ = resolve(given_cases(score._region_set, forecasts, obs, weights), time, None)
    return murphy_of(score, tuple(named), cases, Labels(timing.labels, timing.codes), wanted)


def murphy_of(
    score: Score,
    systems: Sequence[str],
    cases: Cases,
    times: Labels,
    wanted: Wanted | CurveThresholds,
) -> Murphy:
    """As `murphy`, for cases that have been checked."""
    source = SampleStream(with_times(cases, times))
    if isinstance(wanted, CurveThresholds):
        thresholds = wanted
    elif isinstance(wanted, int):
        thresholds = CurveThresholds.spread(wanted, *source.extent())
    elif wanted is not None:
        thresholds = CurveThresholds.at(wanted)
    elif source.sample.weight:
        thresholds = CurveThresholds(exact_thresholds(source.sample))  # "exact"
    else:
        raise ValueError(_NO_CASES)
    sums, weight, n = curve_sums(source, thresholds.rising)
    by_system = dict(zip(systems, sums, strict=True))
    return murphy_from_sums(score, source, times.values, thresholds, by_system, weight, n)


class CurveThresholds(NamedTuple):
    """The thresholds of a diagram. `rising[positions]` has them as the user gave them."""

    rising: Float64s
    positions: Any = slice(None)
    is_even: bool = False

    @classmethod
    def at(cls, thresholds: Float64s) -> CurveThresholds:
        return cls(*np.unique(thresholds, return_inverse=True))

    @classmethod
    def spread(cls, count: int, low: float, high: float) -> CurveThresholds:
        """So many thresholds, evenly spaced over the range of the outcomes."""
        return cls(_evenly_spaced(count, low, high), is_even=True)


def murphy_from_sums(
    score: Score,
    source: SampleStream,
    times: Any,
    thresholds: CurveThresholds,
    sums: Mapping[str, Float64s],
    weight: float,
    n: int,
) -> Murphy:
    """Make the diagram from each system's weighted elementary scores, which are divided in place.

    Each of `sums` has a row for under-forecasts and one for over-forecasts, and a column for each
    rising threshold. `source` gives the cases again, for the bands and the exact curves.
    """
    if math.isinf(weight):
        raise ValueError("the weights sum to more than float64 can hold; scale them down")
    curves = {name: _means(sides, weight, source.threaded) for name, sides in sums.items()}
    rising, positions, is_even = thresholds
    return Murphy._make(score, curves, source, rising, positions, n, times, is_even)


def _means(sides: Float64s, weight: float, threaded: bool) -> tuple[Float64s, Float64s, Float64s]:
    """Turn one system's sums into curves: of its under-forecasts, its over-forecasts, and both.

    `sides` is divided in place, since it may hold millions of thresholds.
    """
    total = np.empty(sides.shape[1])

    def finish(half: slice) -> None:
        under, over, both = sides[0, half], sides[1, half], total[half]
        for run in blocks(len(both), 2):
            under[run] /= weight or math.nan
            over[run] /= weight or math.nan
            np.add(under[run], over[run], out=both[run])

    in_halves(finish, len(total), threaded)
    return sides[0], sides[1], total


def as_thresholds(thresholds: Any) -> Wanted:
    """Check the argument `thresholds`. Return an array, a count, or None for "exact"."""
    if isinstance(thresholds, str) and thresholds == "exact":
        return None
    if np.ndim(thresholds):
        return as_vector("thresholds", thresholds)
    if not hasattr(thresholds, "__index__"):
        raise (ValueError if isinstance(thresholds, str) else TypeError)(
            f"thresholds must be a count, an array or 'exact', got {thresholds!r:.60}"
        )
    count = as_integer("thresholds", thresholds)
    if not 2 <= count <= _MOST_THRESHOLDS:
        raise ValueError(
            f"a count of thresholds must be from 2 to {_MOST_THRESHOLDS:,}, got {count}; "
            f"for the one threshold {count} write [{count}]"
        )
    return count


def _evenly_spaced(count: int, low: float, high: float) -> Float64s:
    if low > high:
        raise ValueError(_NO_CASES)
    if math.isinf(high - low):
        raise ValueError(f"the outcomes span {low} to {high}, which is too wide for float64")
    margin = 0 if low < high else max(abs(low), 1) / 2
    return np.linspace(low - margin, high + margin, count)
