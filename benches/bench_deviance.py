"""Mean deviances against scikit-learn's, and the log loss against numpy's."""

from functools import partial

import numpy as np
from sklearn.metrics import mean_tweedie_deviance

import tailscore as ts
from harness import Report, best_times


def run(report: Report) -> None:
    report.heading("Deviances")
    random, cases = np.random.default_rng(0), report.size(2_000_000)
    means = random.gamma(2, 1.5, cases)
    counts = random.poisson(means).astype(float)
    for name, power, obs in [
        ("Poisson deviance", 1, counts),
        ("Tweedie deviance of power 1.8", 1.8, random.gamma(counts)),
        ("Tweedie deviance of power 1.5", 1.5, random.gamma(counts)),
    ]:
        peer = "scikit-learn", partial(mean_tweedie_deviance, obs, means, power=power)
        _race(report, name, partial(ts.TweedieDeviance, power), (means, obs), peer, (3, 6), 3)

    chances = random.beta(2, 2, cases)
    events = (random.random(cases) < chances).astype(float)
    peer = "numpy", lambda: -np.mean(events * np.log(chances) + (1 - events) * np.log1p(-chances))
    _race(report, "Log loss", ts.LogLoss, (chances, events), peer, (0.5, 0.8), None)


def _race(report, name, make, data, peer, ramp, unweighted_target):
    """Our speed-up over the peer's unweighted mean, whatever our regions."""
    peer_name, theirs = peer
    designs = {
        "unweighted": (None, unweighted_target),
        "one cut": (ts.Partition.rectangular(ramp[:1]), 1),
        "one ramp": (ts.Partition.trapezoidal([ramp]), 1),
    }
    ours = [partial(make(regions=regions).mean, *data) for regions, _ in designs.values()]
    for mean in ours:
        np.testing.assert_allclose(np.sum(mean()), theirs(), rtol=1e-10)
    slow, *times = (1e9 * seconds / len(data[0]) for seconds in best_times(theirs, *ours))
    for (design, (_, target)), fast in zip(designs.items(), times, strict=True):
        detail = f"{fast:.3g} ns a case; {peer_name} {slow:.3g}, unweighted"
        report.row(f"{name}, {design}, speed-up", slow / fast, at_least=target, detail=detail)
