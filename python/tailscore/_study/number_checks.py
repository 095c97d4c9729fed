"""Checks from the numbers: whether paired forecasts and observations seem to belong together.

Labels can be wrong in ways that no rule about names foresees, but the values often show it. Three
mistakes are looked for in a sample of the paired series, which the join collects:

- Other units, or another accumulation window: the two sides differ far too much in size.
- A shift in time, as when forecasts are dated at their issue: they fit later observations better.
- Running totals where amounts are expected, or amounts that were differenced like totals.

The checks only warn. A poor forecast is no mistake, so persistence, climatology, a forecast of zero
and a small sample must all pass, and most conditions below are there to ensure that they do.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s, Integers
from tailscore._base.options import option
from tailscore._base.text import counted
from tailscore._data.files.spelled.functions import summarise
from tailscore._data.join.paired import PairedCases, SampledSeries

_FEWEST_CASES = 30
_FEWEST_TIMES = 20
_FEWEST_RISES = 8
_LATER_STEPS = (1, 2, 3)  # the shifts in time that are suspected
_EARLIER_STEPS = 48  # how far back to look for a fit that would show persistence instead
# A shift counts if it leaves less than this share of the squared error, at this significance.
_ERROR_RATIO, _RISK = 0.9, 0.001
_KELVIN = 273.15
# The ratios between units that are often confused.
_FACTORS = {
    9.80665: "geopotential against height",
    10: "cm against mm",
    24: "a day's total against an hour's",
    25.4: "inches against mm",
    100: "Pa against hPa, or a percentage against a fraction",
    1000: "m against mm, or MW against kW",
    3600: "an hour's total against a rate per second",
    86400: "a day's total against a rate per second",
}


def check_numbers(
    paired: PairedCases, censor: tuple[float, float] | None = None, level: float | None = None
) -> None:
    """Register the checks, to run on each system as soon as its cases have been read.

    `censor` holds the bounds of distributions, and `level` is that of a quantile score.
    """
    is_central = level is None or 0.25 <= level <= 0.75
    roles, warn = paired.roles, paired.reading.warn
    if roles.has_thresholds or (roles.items and roles.items.noun == "threshold"):
        return  # A CDF holds probabilities, and not values of the outcome.
    families = {forecast.name: forecast.family for forecast in roles.forecasts}

    def judge(system: str, sample: SampledSeries) -> None:
        # A long table names its systems in a column, so they all have the first forecast's family.
        family = families.get(system, roles.forecasts[0].family)
        with np.errstate(all="ignore"):
            centre = _median(family, sample.forecast) if family else _mean(sample)
        centre = np.clip(centre, *censor) if censor else centre
        if doubt := doubt_of_totals(system, sample._replace(forecast=centre), roles.deaccumulate):
            warn(doubt)
            return
        # `pair` is not told the score, so these may be probabilities that the observations
        # will exceed a threshold.
        if not roles.score_is_known and _may_be_probabilities(centre, sample.obs):
            return
        for doubt in doubts_about(system, sample._replace(forecast=centre), is_central):
            warn(doubt)

    paired.sample_series(judge)


def _mean(sample: SampledSeries) -> Float64s:
    """Return the point forecasts, or the mean of each case's members or quantiles."""
    if sample.forecast.ndim == 1:
        return sample.forecast.astype(np.float64)
    # Columns of very different sizes are more likely parameters, such as a mean and a spread.
    sizes, obs = summarise(sample.forecast.T, None), sample.obs[np.isfinite(sample.obs)]
    if len(obs) and np.fmax.reduce(sizes) - np.fmin.reduce(sizes) > 10 * obs.std():
        return np.full(len(sample.obs), np.nan)
    return summarise(sample.forecast, None)


def _median(family: Callable[[Sequence[Any]], Any], parameters: Float64s) -> Float64s:
    """Return the median of each case's distribution, or NaN if the parameters are not valid."""
    try:
        distribution = family(list(parameters.T))
    except ValueError:  # Scoring reports it, with the line that is at fault.
        return np.full(len(parameters), np.nan)
    median = distribution.median() if hasattr(distribution, "median") else distribution.loc
    return np.broadcast_to(median, len(parameters))


def _may_be_probabilities(forecast: Float64s, obs: Float64s) -> bool:
    """Return whether the forecasts look like probabilities, and the observations like amounts."""
    low, high = (end.reduce(forecast, initial=np.nan) for end in (np.fmin, np.fmax))
    return bool(low >= 0 and 0.5 < high <= 1 and (abs(obs) > 1).any())


def doubts_about(system: str, sample: SampledSeries, is_central: bool) -> Iterator[str]:
    """Yield a warning for each sign that a system was paired with the wrong numbers.

    Unless the forecasts are central, like a mean, they may rightly be many times smaller or larger
    than the observations, as the 5th percentile of rain is.
    """
    present = np.isfinite(sample.forecast) & np.isfinite(sample.obs)
    forecast, obs = (side[present].astype(np.float64) for side in (sample.forecast, sample.obs))
    if len(obs) < _FEWEST_CASES or forecast.min() == forecast.max() or obs.min() == obs.max():
        return
    with np.errstate(all="ignore"):
        cause = _other_units(forecast, obs, is_central)
    if cause:
        yield (
            f"the forecasts of {system!r} average {forecast.mean():.4g} where the observations "
            f"average {obs.mean():.4g}, in a sample of the cases. They may be in other units, or "
            f"cover another window: {cause}. Nothing was converted."
        )
    if sample.time is not None:
        time, series = sample.time[present], sample.series[present]
        known = np.isfinite(time)
        if shift := _shift_in_time(forecast[known], obs[known], series[known], time[known]):
            steps, length = shift
            span = f" ({_in_words(steps * length)})" if sample.dated else ""
            yield (
                f"the forecasts of {system!r} fit the observations {counted(steps, 'step')} "
                f"later{span} much better than those that they were paired with. They may be dated "
                "at their issue and lack a lead, or be in another time zone. Nothing was shifted."
            )


def doubt_of_totals(system: str, sample: SampledSeries, was_deaccumulated: bool) -> str | None:
    """Return a warning if running totals and amounts seem to have been mixed up.

    Either the observations are running totals, or the forecasts were de-accumulated although they
    were already amounts.

    The mean of running totals over places is a running total too, so both sides are averaged at
    each valid time. Such observations seldom fall, and their increments fit the forecasts far
    better than they do themselves. Where they do fall, the total has started again from zero.
    """
    if sample.time is None:
        return None
    present = np.isfinite(sample.forecast + sample.obs + sample.time)
    forecast, obs = (side[present].astype(np.float64) for side in (sample.forecast, sample.obs))
    if not len(obs) or obs.min() < 0:
        return None
    # Rounding in packed files, such as GRIB, gives small negative differences. Together they stay
    # under a tenth of the sum of the positive differences.
    if was_deaccumulated and -forecast[forecast < 0].sum() > forecast[forecast > 0].sum() / 10:
        return (
            f"many amounts of {system!r} are negative after {option('deaccumulate')}, so its "
            "values may not have been totals since the start. If each is already the amount since "
            "the step before, leave that option out, or state its windows."
        )
    _, codes, counts = np.unique(sample.time[present], return_inverse=True, return_counts=True)
    amounts, totals = (np.bincount(codes, side) / counts for side in (forecast, obs))
    changes = np.diff(totals)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    # De-accumulated forecasts were totals, so the observations may be too, and fewer rises suffice.
    if rises < max(2 * falls, 2 if was_deaccumulated else _FEWEST_RISES):
        return None
    increments = np.where(changes < 0, totals[1:], changes)
    # The forecasts' absolute error against the increments, and against the values as they are.
    as_running, as_paired = (float(abs(amounts[1:] - s).sum()) for s in (increments, totals[1:]))
    # A forecast that is merely far too low is also nearer the increments, but does not sum to them.
    sums_agree = increments.sum() / 2 < amounts[1:].sum() < 2 * increments.sum()
    if not (sums_agree and as_running < as_paired / 2):
        return None
    return (
        f"the observations seem to be running totals: they seldom fall, and the forecasts of "
        f"{system!r} fit their increments far better than their values. They were scored as they "
        "are. Difference them first."
    )


def _other_units(forecast: Float64s, obs: Float64s, is_central: bool) -> str | None:
    """Return the likely conversion if the two sides differ too much in size, or else None."""
    offset = forecast.mean() - obs.mean()
    far_apart = abs(offset) > 5 * max(forecast.std(), obs.std())
    small, large = sorted((abs(forecast), abs(obs)), key=np.mean)
    factor = float(large.mean() / small.mean())
    if not (far_apart or (is_central and factor > 8 and _is_rescaled(forecast, obs))):
        return None
    if abs(abs(offset) - _KELVIN) < 20:
        return f"they differ by about {_KELVIN}, as kelvin and degrees Celsius do"
    spreads = sorted((float(forecast.std()), float(obs.std())))
    if spreads[1] < 4 * spreads[0] and factor > 8:
        return "they vary alike, so one side may be anomalies"
    nearest = min(_FACTORS, key=lambda known: abs(math.log(known / factor)))
    if abs(math.log(nearest / factor)) < 0.5:
        return f"they differ by a factor near {nearest:g}, as with {_FACTORS[nearest]}"
    return f"they differ by {abs(offset):.4g}, or by a factor of {factor:.3g}"


def _is_rescaled(forecast: Float64s, obs: Float64s) -> bool:
    """Return whether a forecast of the wrong size looks like a usual one in other units.

    A forecast with little skill rightly stays near zero, and a low or high quantile of rain is far
    from its mean. Other units show in more than the mean, so further evidence is required.
    """
    extremes = sorted((float(abs(forecast).max()), float(abs(obs).max())))
    spreads = sorted((float(forecast.std()), float(obs.std())))
    if extremes[1] < 5 * extremes[0]:
        return False
    # A forecast with little skill may rightly shrink towards zero. That explains its size only if
    # it varies less than the observations, and their mean is within one standard deviation of zero.
    may_be_cautious = max(float(forecast.std()), abs(float(obs.mean()))) < float(obs.std())
    if may_be_cautious or spreads[1] < 10 * spreads[0]:
        correlation = np.corrcoef(_ranks(forecast), _ranks(obs))[0, 1]
        if not correlation * math.sqrt(len(obs)) > 3:  # three standard errors
            return False
    # The factor that would best rescale the forecast must be clearly far from 1.
    slope = forecast @ obs / (forecast @ forecast)
    error = np.linalg.norm(obs - slope * forecast) / np.linalg.norm(forecast) / math.sqrt(len(obs))
    return bool(slope - 3 * error > 4 or slope + 3 * error < 1 / 4)


def _ranks(values: Float64s, series: Integers | None = None) -> Float64s:
    """Return ranks from 0 to 1 within each series. Tied values share their mean rank."""
    distinct, codes = np.unique(values, return_inverse=True)
    series = np.zeros(len(values), np.intp) if series is None else series
    _, ties, counts = np.unique(
        series * len(distinct) + codes, return_inverse=True, return_counts=True
    )
    sizes = np.bincount(series)
    ranks = (np.cumsum(counts) - counts / 2)[ties] - (np.cumsum(sizes) - sizes)[series]
    return np.asarray(ranks / sizes[series])


def _shift_in_time(
    forecast: Float64s, obs: Float64s, series: Integers, time: Float64s
) -> tuple[int, float] | None:
    """Return how many steps later the forecasts fit best, and a step's length; or None.

    Ranks are compared, so that neither a bias nor a few extremes can decide. Persistence fits an
    earlier observation best, and in a series with a daily or weekly cycle it then also fits some
    later one. So a later fit counts only if it beats every earlier fit too.
    """
    order = np.lexsort((time, series))
    series, time = series[order], time[order]
    gaps = np.diff(time)[series[1:] == series[:-1]]
    if len(gaps) < _FEWEST_TIMES or not gaps.all():  # A repeated time means that series are mixed.
        return None
    length = float(np.quantile(gaps, 0.5, method="lower"))
    x, y = _ranks(forecast[order], series), _ranks(obs[order], series)

    def errors(steps: int) -> tuple[Any, Float64s, Float64s]:
        """Return the cases that can be shifted by `steps`, with two errors for each.

        The first is the error after the shift, and the second the error without it.
        """
        cases = np.arange(max(-steps, 0), len(x) - max(steps, 0))
        # Months differ in length, so a gap need only be near the usual one.
        regular = abs(time[cases + steps] - time[cases] - steps * length) < length / 2
        cases = cases[regular & (series[cases + steps] == series[cases])]
        return cases, (x[cases] - y[cases + steps]) ** 2, (x[cases] - y[cases]) ** 2

    def ratio(steps: int) -> float:
        cases, shifted, paired = errors(steps)
        enough = len(cases) >= _FEWEST_TIMES and paired.any()
        return float(shifted.sum() / paired.sum()) if enough else math.inf

    best, steps = min((ratio(steps), steps) for steps in _LATER_STEPS)
    if best >= _ERROR_RATIO:
        return None
    if any(best >= _ERROR_RATIO * ratio(-back) for back in range(1, _EARLIER_STEPS + 1)):
        return None
    cases, shifted, paired = errors(steps)
    return (steps, length) if _is_clearly_negative(shifted - paired, time[cases]) else None


def _is_clearly_negative(differences: Float64s, time: Float64s) -> bool:
    """Test the mean as `compare` would, with the cases of each time averaged first."""
    # Imported here because scipy is slow to load, and rightly paired data seldom gets this far.
    from tailscore._analysis.inference.methods import as_method, infer

    _, codes, counts = np.unique(time, return_inverse=True, return_counts=True)
    if len(counts) < _FEWEST_TIMES:
        return False
    mean, shares = differences.mean(), counts / counts.mean()
    residuals = np.bincount(codes, differences - mean) / counts.mean()
    method = as_method("ewc-skew", None, 1 - _RISK, None, None)
    with np.errstate(all="ignore"):
        test = infer(method, np.array([mean]), residuals[None], shares)
    return bool(mean < 0 and test.p_value[0] < _RISK)


def _in_words(seconds: float) -> str:
    if seconds >= 28 * 86400:
        return f"about {seconds / 86400:.0f} days"
    units = {"day": 86400, "hour": 3600, "minute": 60}
    unit = next((name for name, size in units.items() if seconds % size == 0), "second")
    return counted(round(seconds / units.get(unit, 1)), unit)
