"""The potential CRPS against a numpy loop over scipy's isotonic regression."""

import numpy as np
from scipy.optimize import isotonic_regression

import tailscore as ts
from harness import Report, best_times

CUT = 1.28
SCORE = ts.EnsembleCRPS(regions=ts.Partition.rectangular([CUT]))
DAYS = 730
LOOPED = 10  # series, which is enough to time the loop


def run(report: Report) -> None:
    report.heading("The potential CRPS")
    random = np.random.default_rng(0)
    obs = random.normal(size=(DAYS, report.size(1000)))
    fcst = random.normal(obs, 0.7)
    few = fcst[:, :LOOPED], obs[:, :LOOPED]
    np.testing.assert_allclose(_ours(*few), _looped(*few), rtol=1e-10)

    threads = ts.get_num_threads()
    for count, target in (threads, 20), (1, None):
        ts.set_num_threads(count)
        ours, loop = best_times(lambda: _ours(fcst, obs), lambda: _looped(*few))
        ours, loop = ours / obs.shape[1], loop / LOOPED
        report.row(
            f"series of {DAYS} cases, speed over a loop over scipy"
            + ", on one thread" * (target is None),
            loop / ours,
            at_least=target,
            detail=f"{obs.shape[1]:,} series: {1e3 * ours:.2f} ms each against {1e3 * loop:.1f} ms",
        )
    ts.set_num_threads(threads)

    obs = random.normal(size=report.size(100_000))
    skilful, useless = random.normal(obs, 0.7), random.normal(size=len(obs))
    times = best_times(lambda: _ours(skilful, obs), lambda: _ours(useless, obs))
    detail = f"{times[1]:.2f} s if the forecast has no skill"
    report.row(f"one series of {len(obs):,} cases", times[0], unit=" s", at_most=5, detail=detail)


def _ours(fcst, obs):
    records = ts.compare(SCORE, {"A": fcst}, obs, potential=True).to_records()
    return [record["mean"] for record in records[1:]]


def _looped(fcst, obs):
    """Each case's scores, as a comparison needs them. No forecasts tie, so none are pooled."""
    means = []
    for x, y in zip(fcst.T, obs.T, strict=True):
        y, thresholds = y[np.argsort(x)], np.sort(y)
        squares = np.empty((len(y) - 1, len(y)))
        for row, theta in zip(squares, thresholds, strict=False):
            event = (y > theta).astype(float)
            np.subtract(isotonic_regression(event).x, event, out=row)
        widths = np.diff([thresholds.clip(max=CUT), thresholds.clip(min=CUT)])
        means.append((widths @ np.square(squares, out=squares)).mean(axis=1))
    return np.mean(means, axis=0)
