"""The potential CRPS of each case in some series, which are given as plain arrays.

At each threshold θ, the event "observation > θ" is regressed isotonically on a series' point
forecasts. A case's potential CRPS is its squared residual, integrated over θ against a region's
weight. `knots` are those thresholds of the regions that vary by case.

The Rust core (src/isotonic/potential/) fits and scores a series whose cases are in order of their
observations. It knows nothing of regions: it is given each region's weight, integrated from each
observation to the next. This file sorts the cases, computes those integrals, and puts the scores
back in the cases' order.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tailscore import _core
from tailscore._analysis.sample.masses import masses
from tailscore._base.arrays import Float64s, Floats, Integers
from tailscore._base.threads import map_ahead
from tailscore._scoring.fit.chebyshev import runs
from tailscore._scoring.regions.region_set import RegionSet

_PAIRS_AT_ONCE = 1 << 18  # of a case and a step of its CDF


class SeriesTable(NamedTuple):
    """Cases as 2-D arrays of one shape. A series is the cases in one row that share a code."""

    forecasts: Sequence[Float64s]  # a point forecast for each system
    obs: Float64s  # NaN for a case that is left out of the fit
    weights: Float64s | None
    knots: Sequence[Float64s]
    codes: Integers | None  # None makes each row one series


def ensemble_mean(members: Floats, weights: Sequence[float] = ()) -> Float64s:
    """The weighted mean along the last axis, of the members that are not missing."""
    # The order of the additions decides which means tie, so it must not depend on the strides.
    members = np.ascontiguousarray(members, np.float64)
    with np.errstate(all="ignore"):
        if not weights and not np.isnan(mean := members.mean(axis=-1)).any():
            return np.asarray(mean)
        shares = ~np.isnan(members) * (np.divide(weights, max(weights)) if weights else 1.0)
        return np.asarray(np.nansum(members * shares, axis=-1) / shares.sum(axis=-1))


def potential_scores(
    table: SeriesTable, region_set: RegionSet, threaded: bool = True
) -> tuple[list[Float64s], Integers]:
    """Return each system's scores, with a last axis of regions, and the length of each series.

    A case that is left out scores 0.
    """
    order, starts = _sorted_by_obs(table)
    obs, *knots = (np.take(values, order) for values in (table.obs, *table.knots))
    weights = None if table.weights is None else np.take(table.weights, order)
    is_last = np.zeros(len(order), dtype=bool)
    is_last[starts[1:] - 1] = True
    # If a knot changes within a series, its cases cannot share the integrals of the weights.
    if any(((knot[1:] != knot[:-1]) & ~is_last[:-1]).any() for knot in knots):
        score = partial(_case_by_case, region_set, obs, weights, knots, starts)
    else:
        integrals = masses(region_set, obs, np.where(is_last, obs, np.roll(obs, -1)), knots)
        if not np.isfinite(integrals.sum()):
            raise ValueError("the observations span too wide a range for float64")
        score = partial(
            _core.potential_crps,
            weights=weights,
            masses=integrals,
            starts=starts.astype(np.uintp),
            threaded=threaded,
        )

    def scores_of(forecast: Float64s) -> Float64s:
        scores = np.zeros((table.obs.size, len(region_set)))
        scores[order] = score(np.take(forecast, order))
        return scores.reshape(*table.obs.shape, -1)

    # The core shares several series among threads. With only one, the systems are shared instead.
    map_systems = map_ahead if threaded and len(starts) == 2 else map
    return list(map_systems(scores_of, table.forecasts)), np.diff(starts)


def _sorted_by_obs(table: SeriesTable) -> tuple[Integers, Integers]:
    """The flat positions of the fitted cases, by series and observation, and where series start."""
    rows, length = table.obs.shape
    order = np.argsort(table.obs)
    series = np.arange(rows)[:, None]
    if table.codes is not None:
        count = int(table.codes.max()) + 1
        # numpy sorts small integers in linear time.
        codes = np.take_along_axis(table.codes, order, 1).astype(np.min_scalar_type(-count))
        order = np.take_along_axis(order, np.argsort(codes, kind="stable"), 1)
        series = series * count + np.sort(codes, kind="stable")
    order += length * np.arange(rows)[:, None]
    fitted = ~np.isnan(np.take(table.obs, order))
    series = np.broadcast_to(series, order.shape)[fitted]
    return order[fitted], np.append(np.flatnonzero(np.diff(series, prepend=-1)), len(series))


def _case_by_case(
    region_set: RegionSet,
    obs: Float64s,
    weights: Float64s | None,
    knots: Sequence[Float64s],
    starts: Integers,
    forecast: Float64s,
) -> Float64s:
    """The scores when regions change within a series, as thresholds by day of the year do.

    The cases then share a fit but no integrals, so every step of every case's fitted CDF is
    integrated against that case's own regions.
    """
    scores = np.zeros((len(region_set), len(obs)))
    for first, end in itertools.pairwise(starts):
        series = slice(first, end)
        ranks, steps = _core.potential_fit(
            forecast[series], None if weights is None else weights[series]
        )
        # A row of `steps` gives one fitted probability. Its columns are: the range of cases that
        # share it, by the rank of their forecasts (0, 1); the two cases whose observations bound
        # its thresholds (2, 3); and the probabilities above and below those thresholds (4, 5).
        by_rank = np.argsort(ranks)
        ends = steps[:, :4].astype(np.intp)
        # A step costs nothing if it has no width, or if it is certain and so right for every case.
        costly = (obs[first + ends[:, 2]] < obs[first + ends[:, 3]]) & (steps[:, 4:] > 0).all(1)
        ends, chances = ends[costly], steps[costly, 4:]
        batch = np.cumsum(ends[:, 1] - ends[:, 0]) // _PAIRS_AT_ONCE
        for in_batch in np.split(np.arange(len(ends)), np.flatnonzero(np.diff(batch)) + 1):
            counts = ends[in_batch, 1] - ends[in_batch, 0]
            case = by_rank[runs(ends[in_batch, 0], counts)]
            low, high = (np.repeat(ends[in_batch, column], counts) for column in (2, 3))
            above, below = (np.repeat(chances[in_batch, column], counts) for column in (0, 1))
            # Cases are in order of observation, so from `high` on they lie above the thresholds.
            squares = np.where(case >= high, below, above) ** 2
            case_knots = [knot[series][case] for knot in knots]
            integrals = masses(region_set, obs[series][low], obs[series][high], case_knots)
            for total, mass in zip(scores[:, series], integrals, strict=True):
                total += np.bincount(case, mass * squares, end - first)
    return scores.T
