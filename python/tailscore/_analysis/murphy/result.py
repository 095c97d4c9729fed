"""`ts.Murphy`, the result of `murphy`: the curves, and methods that compare and draw them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tailscore._analysis.inference.joint import as_joint_method
from tailscore._analysis.inference.methods import as_method
from tailscore._analysis.murphy import band, exact, summary, survey
from tailscore._analysis.murphy.area import area
from tailscore._analysis.murphy.sums import curve_sums
from tailscore._analysis.murphy.value import value_with_interval
from tailscore._analysis.plots import murphy as plots
from tailscore._analysis.results.period import count_days, period_of_times
from tailscore._analysis.results.wording import score_heading
from tailscore._analysis.sample.sample import SampleStream
from tailscore._base.arrays import Float64s
from tailscore._base.checks import as_flag
from tailscore._base.plot_style import outline
from tailscore._base.text import counted, writable
from tailscore._base.warn import warn
from tailscore._scoring.regions.names import describe
from tailscore._scoring.regions.partition import Partition
from tailscore._scoring.regions.thresholds import Thresholds
from tailscore._scoring.regions.weight import Weight
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.deviance import LogLoss
from tailscore._scoring.scores.point import BrierScore


class _Default(int):
    """A default argument that `is` can tell from the same number given by the user."""


_NO_LAG = _Default(0)


class Murphy:
    """Each system's mean elementary score at each decision threshold.

    Made by `murphy`. It prints the ranges of thresholds where a system is clearly better or worse
    than the last one. It keeps a copy of the cases, or for dask input the means to read them again.

    Attributes
    ----------
    score : Score
        As given to `murphy`.
    systems : tuple of str
        The systems' names, in order.
    thresholds : ndarray
        Where the curves are evaluated.
    curves : dict of ndarray
        For each system, its mean elementary score at each threshold.
    under, over : dict of ndarray
        The parts of `curves` that come from forecasts that were too low, and too high.
    n, n_dropped : int
        How many cases were scored, and how many were dropped for a missing value.

    Examples
    --------
    >>> import tailscore as ts
    >>> m = ts.murphy(ts.SquaredError(), {"A": [1, 4], "B": [0, 6]}, [0, 4])
    >>> m.crossings("A", "B"), m.dominates("A", "B"), float(m.area("B"))
    (array([4.]), False, 2.0)
    """

    score: Score
    systems: tuple[str, ...]
    thresholds: Float64s
    curves: dict[str, Float64s]
    under: dict[str, Float64s]
    over: dict[str, Float64s]
    n: int
    n_dropped: int
    _source: SampleStream  # the cases, for whatever the curves alone cannot answer
    # Work is done at rising thresholds; `_positions` restores the order that the user gave.
    _rising: Float64s
    _positions: Any
    _totals: list[Float64s]  # each system's curve at the rising thresholds
    _times: NDArray[Any]  # the label of each time
    _is_even: bool  # whether we spaced the thresholds, from a count

    def __init__(self) -> None:
        raise TypeError("make a Murphy with tailscore.murphy")

    @classmethod
    def _make(
        cls,
        score: Score,
        sides: dict[str, tuple[Float64s, Float64s, Float64s]],
        source: SampleStream,
        rising: Float64s,
        positions: Any,
        n: int,
        times: NDArray[Any],
        is_even: bool,
    ) -> Murphy:
        """`sides` has each system's curves at the `rising` thresholds: under, over and both."""

        def shown(values: Float64s) -> Float64s:
            array: Float64s = values[positions]
            array.flags.writeable = False
            return array

        self = object.__new__(cls)
        self.score, self.systems = score, tuple(sides)
        self._source, self._rising, self._positions = source, rising, positions
        self._times, self._is_even = times, is_even
        self._totals = [total for _, _, total in sides.values()]
        self.thresholds = shown(rising)
        self.curves = dict(zip(sides, map(shown, self._totals), strict=True))
        self.under = {name: shown(under) for name, (under, _, _) in sides.items()}
        self.over = {name: shown(over) for name, (_, over, _) in sides.items()}
        self.n, self.n_dropped = n, source.size - n
        return self

    def _index(self, system: str) -> int:
        if str(system) not in self.systems:
            raise ValueError(f"there is no system {system!r:.60}; the systems are {self.systems}")
        return self.systems.index(str(system))

    @property
    def _empty(self) -> bool:
        """Whether no case is complete and has weight, so that the curves are NaN."""
        return bool(np.isnan(self._totals[0][0]))

    def difference(
        self,
        system: str,
        reference: str,
        *,
        lag: int | None = _NO_LAG,
        level: float = 0.95,
        uniform: bool = False,
    ) -> tuple[Float64s, Float64s, Float64s]:
        """One curve minus another, with a band: by default Newey–West, for each threshold alone.

        Parameters
        ----------
        system, reference
            Where the difference is below 0, `system` is better.
        lag
            How many times apart differences may be correlated. None is n^(1/3), for n times.
            If it is left at its default and they plainly are correlated, there is a warning.
        level
            The confidence level.
        uniform
            Give a band that holds at all thresholds at once, and allows for correlation and
            skewness as "ewc-skew" does. It takes no lag, and is NaN where too few times differ.

        Returns
        -------
        difference, lower, upper : ndarray
            At each of `thresholds`. With only one time there is no band, and its ends are NaN.
        """
        first, second = self._index(system), self._index(reference)
        method = as_method("newey-west", lag, level, None, None)
        if as_flag("uniform", uniform) and method.lag:
            raise ValueError("a uniform band takes no lag, as it allows for correlation by itself")
        source, pair, curves = self._source, (first, second), self._totals
        mean = below = above = curves[first] - curves[second]
        if uniform and not self._empty:
            both, joint = (curves[first], curves[second]), as_joint_method(level, None)
            below, above = band.uniform_reach(
                source, pair, self._rising, both, joint, count_days(self._times)
            )
        elif not self._empty:
            unstated = lag is _NO_LAG
            spread = band.spread(source, pair, self._rising, mean, method.lag, correlate=unstated)
            below = above = -special.ndtri((1 - method.level) / 2) * spread.error
            # Chance alone gives a correlation with a standard error of 1/√n.
            if spread.correlation > max(0.1, 3.5 / math.sqrt(spread.n_times)):
                warn(
                    f"the differences are correlated in time ({spread.correlation:.2f} from one "
                    "time to the next), so the band is too narrow; give lag=None or uniform=True, "
                    "or lag=0 to keep it",
                    UserWarning,
                )
        shown = self._positions
        return mean[shown], (mean - below)[shown], (mean + above)[shown]

    def crossings(self, system: str, reference: str) -> Float64s:
        """The thresholds at which the better of two systems changes, from the exact curves.

        After a stretch where the curves are equal, it is where the new order begins. Sample curves
        cross often by chance; print this object for the ranges that matter.
        """
        pair = self._index(system), self._index(reference)
        return np.empty(0) if self._empty else exact.crossings(self._source.sample, *pair)

    def dominates(self, system: str, reference: str) -> bool:
        """Whether the exact curve of `system` is nowhere above that of `reference`.

        If so, it is at least as good on this sample for every weight, g and φ.
        """
        pair = self._index(system), self._index(reference)
        return not self._empty and exact.dominates(self._source.sample, *pair)

    def area(self, system: str) -> Any:
        """The exact curve, integrated against the region's weight and the score's dg or dφ′.

        It equals the score's `mean` over the same cases: one for each region of a partition.
        """
        index, region_set = self._index(system), self.score._region_set
        if region_set.knots:
            raise ValueError(
                "the regions' thresholds vary by case, so there is no single weight to integrate "
                "the curve against; use the score's mean"
            )
        areas = np.full(len(region_set), np.nan)
        if not self._empty:
            areas = area(self._source.sample, index, region_set)
        return areas[0] if self.score._names is None else areas

    def value(self, system: str, *, level: float = 0.95) -> tuple[Float64s, Float64s, Float64s]:
        """What a system saves at each threshold, as a share of the best constant forecast's loss.

        A value of 1 is perfect, and below 0 the constant is better. For `BrierScore` this is the
        relative economic value, and a threshold is a cost–loss ratio. For a CRPS it is the Brier
        skill score against the sample's own climate. Forecasts are taken at face value: a user
        acts when the forecast exceeds the threshold.

        Parameters
        ----------
        system
            The name of a system.
        level
            The confidence level of the interval, which holds for each threshold alone. It is that
            of the skill in `compare`, and may be unbounded below.

        Returns
        -------
        value, lower, upper : ndarray
            At each of `thresholds`. They are NaN where the best constant loses nothing.

        Examples
        --------
        >>> import tailscore as ts
        >>> chance, rained = [0.9, 0.4, 0.3, 0.1], [1, 1, 0, 0]
        >>> ts.murphy(ts.BrierScore(), {"A": chance}, rained, thresholds=[0.2]).value("A")[0]
        array([0.5])
        """
        index, method = self._index(system), as_method("ewc-skew", None, level, None, None)
        estimates = np.full((3, len(self._rising)), np.nan)
        if not self._empty:
            estimates = value_with_interval(
                self._source, index, self._rising, method, count_days(self._times)
            )
        value, lower, upper = estimates[:, self._positions]
        return value, lower, upper

    def plot_value(self, *, ax: Any = None) -> Any:
        """Draw each system's `value` with its 95% interval, and return the axes."""
        return self._plot_value(ax, 0.95)

    def _plot_value(self, ax: Any, level: float) -> Any:
        drawn = plots.drawn(self.thresholds)
        values = {name: np.stack(self.value(name, level=level))[:, drawn] for name in self.systems}
        is_probability = isinstance(self.score, BrierScore | LogLoss)
        return plots.plot_value(ax, self.thresholds[drawn], values, level, is_probability)

    def plot(self, *, ax: Any = None, region: int | str | None = -1) -> Any:
        """Draw the curves, shade the area under each by a region's weight, and return the axes.

        `region` is the position or name of a region of the score's partition: by default the
        last. None turns the shading off. `Thresholds` are marked by lines.
        """
        drawn = plots.drawn(self.thresholds)
        theta, curves = self.thresholds[drawn], {s: c[drawn] for s, c in self.curves.items()}
        regions, shade, caption = self.score.regions, None, ""
        if region is not None and isinstance(regions, Partition | Weight):
            if isinstance(regions, Partition):
                weight = regions[region]
                name = region if isinstance(region, str) else regions.names[region]
            else:
                weight, name = regions, describe(regions._region)
            caption = "Not shaded: the regions vary by case"
            if not regions._region_set.knots:
                t = np.union1d(theta, outline(theta[0], theta[-1], weight._region.shape.knots))
                shade = t, weight(t.clip(*regions._region_set.domain))
                caption = f"Shaded by the weight of the region {name}"
        ax = plots.plot_curves(ax, theta, curves, self.score._murphy_quantity, shade, caption)
        if region is not None and isinstance(regions, Thresholds):
            plots.mark_levels(ax, [value for value in regions.values if isinstance(value, float)])
        return ax

    def plot_difference(
        self,
        system: str,
        reference: str,
        *,
        ax: Any = None,
        lag: int | None = _NO_LAG,
        level: float = 0.95,
        uniform: bool = False,
    ) -> Any:
        """Draw `difference` with its band, and return the axes."""
        difference_and_band = self.difference(
            system, reference, lag=lag, level=level, uniform=uniform
        )
        drawn = plots.drawn(self.thresholds)
        rows = np.stack([values[drawn] for values in (self.thresholds, *difference_and_band)])
        return plots.plot_difference(ax, rows, (str(system), str(reference)), level, uniform)

    def _heading(self) -> str:
        low, high = summary.figures([self._rising[0], self._rising[-1]])
        dropped = f" ({self.n_dropped:,} dropped)" if self.n_dropped else ""
        cases = counted(self.n, "case") + dropped
        where = f"{len(self._rising):,} thresholds from {low} to {high}"
        return (
            f"Murphy diagram of {', '.join(self.systems)} for {score_heading(self.score)}\n"
            f"{cases}; {where if len(self._rising) > 1 else f'the threshold {low}'}"
        )

    @cached_property
    def _summary(self) -> str:
        lines = [self._heading()]
        if self._empty:
            return f"{lines[0]}\nNo case is complete and has weight."
        if len(self.systems) == 1:
            return lines[0]
        thresholds, *curves = (
            exact.thinned(values, summary.MOST_THRESHOLDS)
            for values in (self._rising, *self._totals)
        )
        # Evenly spaced thresholds may be too coarse where most observations lie, so add some there.
        surveyed = survey.survey(self._source)
        if self._is_even and len(finer := survey.finer_thresholds(surveyed.counts, thresholds)):
            thresholds = np.union1d(thresholds, finer)
            sums, weight, _ = curve_sums(self._source, thresholds)
            curves = [sides.sum(axis=0) / weight for sides in sums]
        when = period_of_times(self._times[surveyed.has_cases]).when
        n_days = count_days(self._times)
        for index, curve in enumerate(curves[:-1]):
            gap, pair = summary.gap_between(curve, curves[-1]), (index, len(curves) - 1)
            spread = band.coarse_spread(self._source, pair, thresholds, gap, n_days)
            names, both = (self.systems[index], self.systems[-1]), np.stack([curve, curves[-1]])
            lines += summary.describe(names, thresholds, both, spread, when)
        return "\n".join(lines)

    def __str__(self) -> str:
        return writable(self._summary)

    def __repr__(self) -> str:
        if self._source.lazy and len(self.systems) > 1:
            advice = "Print it to see which is better where; that reads the data."
            return writable(f"{self._heading()}\n{advice}")
        return str(self)
