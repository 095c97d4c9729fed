"""Diagnosis against a sort and model-diagnostics, and Brier scores against the floor."""

import numpy as np
from model_diagnostics import scoring

import tailscore as ts
from harness import Report, best_times, floor

TAIL = ts.Partition.rectangular([25])
SCORES = {
    "mean": ts.SquaredError(regions=TAIL),
    "quantile": ts.QuantileScore(0.9, regions=TAIL),
    "expectile": ts.ExpectileScore(0.9, regions=TAIL),
    "Huber mean": ts.HuberLoss(1, regions=TAIL),
}
# The peer's score, and its ratio to ours.
PEERS = {
    "quantile": (scoring.PinballLoss(level=0.9), 1),
    "expectile": (scoring.HomogeneousExpectileScore(degree=2, level=0.9), 2),
}


def run(report: Report) -> None:
    report.heading("Diagnosis and warning levels")
    random = np.random.default_rng(0)
    fcst = random.normal(4, 12, report.size(1_000_000))
    obs = random.normal(fcst, 9)
    for functional in SCORES:
        _against_a_sort(report, functional, fcst, obs)
    tenth = slice(len(obs) // 10)
    for functional in PEERS:
        _against_the_peer(report, functional, fcst[tenth], obs[tenth])
    _ensemble(report, random.normal(fcst[tenth, None], 7, (len(obs) // 10, 51)), obs[tenth])
    for dtype in (np.float64, np.float32):
        _brier(
            report, random.normal(fcst[:, None], 7, (len(obs), 51)).astype(dtype), obs.astype(dtype)
        )


def _brier(report, members, obs):
    levels = [10, 25, 40]
    score = ts.EnsembleCRPS(regions=ts.Thresholds(levels))
    expected = [np.mean(((members > t).mean(axis=1) - (obs > t)) ** 2) for t in levels]
    np.testing.assert_allclose(score.mean(members, obs), expected, rtol=1e-9)
    name = f"Brier score of 51 {members.dtype} members at three thresholds"
    report.over_floor(name, lambda: score.mean(members, obs), floor(members, obs), len(obs), 3)


def _against_a_sort(report, functional, fcst, obs):
    ours, sort = best_times(
        lambda: ts.diagnose(SCORES[functional], {"A": fcst}, obs), lambda: np.argsort(fcst)
    )
    report.row(
        f"{functional} in two regions, time over `np.argsort`",
        ours / sort,
        at_most=15,
        detail=f"{len(obs):,} cases: {1e3 * ours:.0f} ms against {1e3 * sort:.0f} ms",
    )


def _against_the_peer(report, functional, fcst, obs):
    (function, factor), found = PEERS[functional], {}

    def ours():
        found["ours"] = ts.diagnose(SCORES[functional], {"A": fcst}, obs)

    def theirs():
        found["theirs"] = scoring.decompose(obs, fcst, scoring_function=function)

    (their_time,), (our_time,) = best_times(theirs, seconds=0, rounds=1), best_times(ours)
    total = found["ours"].to_records()[0]
    for term in ("miscalibration", "discrimination", "uncertainty"):
        np.testing.assert_allclose(factor * total[term], found["theirs"][term][0], rtol=1e-8)
    report.row(
        f"{functional}, speed over model-diagnostics",
        their_time / our_time,
        at_least=200,
        detail=f"{len(obs):,} cases: {1e3 * our_time:.0f} ms against {their_time:.1f} s",
    )


def _ensemble(report, members, obs):
    score, n = ts.EnsembleCRPS(regions=TAIL), len(obs)
    whole, quarter = best_times(
        lambda: ts.diagnose(score, {"A": members}, obs),
        lambda: ts.diagnose(score, {"A": members[: n // 4]}, obs[: n // 4]),
        rounds=2,
    )
    report.row("51 members", whole, unit=" s", at_most=10, detail=f"{n:,} cases, on the grid")
    report.row(
        "51 members, growth with four times the cases, over that of n log n",
        whole / quarter / (4 * np.log(n) / np.log(n // 4)),
        at_most=1,
        detail=f"{n // 4:,} cases take {quarter:.2f} s",
    )
