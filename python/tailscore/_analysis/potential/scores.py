"""The potential CRPS of each case in some series, which are given as plain arrays.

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
    if any(((knot[1:] != knot[:-1]) & ~is_last[:-1]).any() for knot in knots):
        score = partial(_case_by_case, region_set, obs, weights, knots, starts)
    else:
        between = masses(region_set, obs, np.where(is_last, obs, np.roll(obs, -1)), knots)
        if not np.isfinite(between.sum()):
            raise ValueError("the observations span too wide a range for float64")
        score = partial(
            _core.potential_crps,
            weights=weights,
            masses=between,
            starts=starts.astype(np.uintp),
            threaded=threaded,
        )

    def scores_of(forecast: Float64s) -> Float64s:
        scores = np.zeros((table.obs.size, len(region_set)))
        scores[order] = score(np.take(forecast, order))
        return scores.reshape(*table.obs.shape, -1)

    # The core shares several series among threads. With only one, the systems are shared instead.
    each = map_ahead if threaded and len(starts) == 2 else map
    return list(each(scores_of, table.forecasts)), np.diff(starts)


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
        own = slice(first, end)
        ranks, steps = _core.potential_fit(forecast[own], None if weights is None else weights[own])
        by_rank = np.argsort(ranks)
        ends = steps[:, :4].astype(np.intp)
        # A step costs nothing if it has no width, or if it is certain and so right for every case.
        costly = (obs[first + ends[:, 2]] < obs[first + ends[:, 3]]) & (steps[:, 4:] > 0).all(1)
        ends, chances = ends[costly], steps[costly, 4:]
        batch = np.cumsum(ends[:, 1] - ends[:, 0]) // _PAIRS_AT_ONCE
        for some in np.split(np.arange(len(ends)), np.flatnonzero(np.diff(batch)) + 1):
            counts = ends[some, 1] - ends[some, 0]
            case = by_rank[runs(ends[some, 0], counts)]
            low, high = (np.repeat(ends[some, column], counts) for column in (2, 3))
            above, below = (np.repeat(chances[some, column], counts) for column in (0, 1))
            squares = np.where(case >= high, below, above) ** 2
            own_knots = [knot[own][case] for knot in knots]
            between = masses(region_set, obs[own][low], obs[own][high], own_knots)
            for total, mass in zip(scores[:, own], between, strict=True):
                total += np.bincount(case, mass * squares, end - first)
    return scores.T
