"""The mean CRPS in each of its forms, against properscoring, scoringrules and `scores`."""

import numpy as np
import properscoring
import scoringrules
import xarray as xr
from scipy.special import ndtr
from scores.probability import crps_cdf

import tailscore as ts
from harness import Report, best_times, extra_megabytes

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
    _cdfs(report, random, report.size(20_000))
    _normals(report, random, report.size(1_000_000))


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


def _normals(report, random, cases):
    obs = random.normal(size=cases)
    loc, scale = random.normal(obs, 1), random.uniform(0.5, 2, cases)
    score = ts.DistributionCRPS()

    def peer(backend):
        return lambda: scoringrules.crps_normal(obs, loc, scale, backend=backend).mean()

    peers = {f"scoringrules ({backend})": peer(backend) for backend in ("numba", "numpy")}
    name = "Normal forecasts, unweighted"
    _race(report, name, cases, lambda: score.mean(ts.Normal(loc, scale), obs), peers, 1)
