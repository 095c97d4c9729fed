"""The mean CRPS in each of its forms, against properscoring, scoringrules and `scores`."""

from functools import partial

import numpy as np
import properscoring
import scoringrules
import xarray as xr
from scipy.special import ndtr
from scores.probability import crps_cdf

import tailscore as ts
from harness import Report, best_times, by_instructions, extra_megabytes, floor

CUT = 1.0
REGIONS = ts.Partition.rectangular([CUT])
SPANS = [(-np.inf, CUT), (CUT, np.inf)]


def run(report: Report) -> None:
    report.heading("CRPS")
    random = np.random.default_rng(0)
    for cases, members, layout, targets in [
        (200_000, 51, "last", (15, 7)),
        (200_000, 51, "first", (15, 7)),
        (1_000_000, 11, "last", (1, 1)),
        (10_000, 1000, "last", (1, 1)),
    ]:
        _ensembles(report, random, (report.size(cases), members), layout, targets)
    _operational(report, random, report.size(1_000_000))
    _cdfs(report, random, report.size(20_000))


def _race(report, name, cases, ours, peers, target):
    """Our speed-up over the fastest of the peers."""
    for peer in peers.values():
        np.testing.assert_allclose(ours(), peer(), rtol=1e-9)
    # Ours is over so soon that it takes several turns in each round.
    best = best_times(*peers.values(), *[ours] * 5, seconds=3)
    slow, fast = dict(zip(peers, best, strict=False)), min(best[len(peers) :])
    times = [f"{peer} {1e9 * seconds / cases:,.0f}" for peer, seconds in slow.items()]
    detail = f"{1e9 * fast / cases:,.1f} ns a case; {', '.join(times)}"
    report.row(f"{name}, speed-up", min(slow.values()) / fast, at_least=target, detail=detail)


def _ensembles(report, random, shape, layout, targets):
    cases, members = shape
    obs = random.normal(size=cases)
    fcst = random.normal(obs[:, None], 1, shape)
    axis = -1
    if layout == "first":
        fcst, axis = np.ascontiguousarray(fcst.T), 0
    # "qd" is the quickest of the estimators of scoringrules that give the ecdf's CRPS.
    options = {"m_axis": axis, "estimator": "qd", "backend": "numba"}
    name = f"{members:,} members {layout}"

    split = ts.EnsembleCRPS(member_axis=axis, regions=REGIONS)
    peers = {
        "properscoring": lambda: [
            properscoring.crps_ensemble(obs.clip(*span), fcst.clip(*span), axis=axis).mean()
            for span in SPANS
        ],
        "scoringrules": lambda: [
            scoringrules.twcrps_ensemble(obs, fcst, *span, **options).mean() for span in SPANS
        ],
    }
    _race(report, f"{name}, two regions", cases, lambda: split.mean(fcst, obs), peers, targets[0])
    if members == 51:
        extra = extra_megabytes(lambda: split.mean(fcst, obs))
        report.row(f"{name}, extra memory", extra, unit=" MB", at_most=10)

    whole = ts.EnsembleCRPS(member_axis=axis)
    peers = {
        "properscoring": lambda: properscoring.crps_ensemble(obs, fcst, axis=axis).mean(),
        "scoringrules": lambda: scoringrules.crps_ensemble(obs, fcst, **options).mean(),
    }
    _race(report, f"{name}, unweighted", cases, lambda: whole.mean(fcst, obs), peers, targets[1])


def _operational(report, random, cases):
    """51 float32 members first, with observations N(0, 4²) and errors N(0, 2²)."""
    obs = 4 * random.standard_normal(cases, np.float32)
    fcst = obs + 2 * random.standard_normal((51, cases), np.float32)
    crps, name = partial(ts.EnsembleCRPS, member_axis=0), "51 float32 members first"
    high, weights = float(np.quantile(obs, 0.99)), random.uniform(0.5, 2, 51)
    cut, tail = crps(regions=REGIONS), crps(regions=ts.Weight.rectangular(high, np.inf))
    weighted = crps(regions=REGIONS, member_weights=weights)
    smooth = crps(regions=ts.Partition.split(ts.Weight.logistic(CUT, 2)))
    thresholds = np.linspace(-15, 15, 500)
    murphy = partial(ts.murphy, crps(), thresholds=thresholds)

    x, y = fcst[:, :5000].astype(float), obs[:5000].astype(float)
    clipped = [partial(np.clip, min=low, max=high) for low, high in SPANS]
    softplus = [lambda t, s=s: 2 * np.logaddexp(0, s * (t - CUT) / 2) for s in (-1, 1)]
    for score, chains, member_weights in [
        (cut, clipped, None),
        (tail, [partial(np.maximum, high)], None),
        (weighted, clipped, np.tile(weights, (len(y), 1))),
        (smooth, softplus, None),
    ]:
        expected = [properscoring.crps_ensemble(v(y), v(x.T), member_weights) for v in chains]
        got = score.mean(x.astype(np.float32), y)
        np.testing.assert_allclose(got, np.mean(expected, axis=1), rtol=1e-9)
    brier = properscoring.threshold_brier_score(y, x.T, thresholds).mean(axis=0)
    curves = murphy({"ours": x}, y).curves
    np.testing.assert_allclose(curves["ours"], brier, rtol=1e-9, atol=1e-15)

    read, one_cut = floor(fcst, obs), partial(cut.mean, fcst, obs)
    report.over_floor(f"{name}, one cut", one_cut, read, cases, by_instructions(4.5, 7))
    above = partial(tail.mean, fcst, obs)
    report.over_floor(f"{name}, above the 99th percentile", above, read, cases, 4)
    for option, work, target in [
        ("member weights", partial(weighted.mean, fcst, obs), 3),
        ("a smooth weight", partial(smooth.mean, fcst, obs), 6),
        ("its Murphy curve", partial(murphy, {"ours": fcst}, obs), 10),
    ]:
        slow, fast = best_times(work, one_cut)
        detail = f"{1e9 * slow / cases:,.0f} ns a case; one cut {1e9 * fast / cases:.3g}"
        report.row(f"{name}, {option}, over one cut", slow / fast, at_most=target, detail=detail)


def _cdfs(report, random, cases):
    thresholds = np.arange(-50, 51) / 10
    obs = random.normal(size=cases).clip(-4.9, 4.9)
    fcst = ndtr(thresholds - random.normal(obs, 1)[:, None])
    score = ts.CdfCRPS(thresholds, regions=REGIONS)
    grid = {"threshold": thresholds}
    labelled = xr.DataArray(fcst, grid, ["case", "threshold"]), xr.DataArray(obs, dims="case")
    weights = [xr.DataArray(1.0 * side, grid) for side in (thresholds < CUT, thresholds >= CUT)]
    peers = {
        "`scores`": lambda: [crps_cdf(*labelled, threshold_weight=w)["total"] for w in weights]
    }
    name = "CDFs at 101 thresholds, two regions"
    _race(report, name, cases, lambda: score.mean(fcst, obs), peers, 100)
