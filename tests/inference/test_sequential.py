"""The method "sequential", against its definition and with repeated looks."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import tailscore as ts

SIMULATION = runpy.run_path(str(Path(__file__).parents[2] / "examples/daily_looks.py"))


def record(differences, **options):
    systems = {"A": np.maximum(differences, 0), "B": np.maximum(-differences, 0)}
    return ts.compare(ts.AbsoluteError(), systems, 0, **options).to_records()[0]


@pytest.mark.parametrize(("n", "level"), [(50, 0.95), (400, 0.9), (3000, 0.99)])
def test_it_is_the_stretched_interval_at_the_boundary_of_the_normal_mixture(n, level, rng):
    def mixture(z):
        """The likelihood ratio of a sum of z√n, averaged over means drawn from N(0, 1/45)."""
        return stats.norm.logpdf(z * n**0.5, 0, (n + n**2 / 45) ** 0.5) - stats.norm.logpdf(
            z * n**0.5, 0, n**0.5
        )

    z = optimize.brentq(lambda z: mixture(z) + np.log(1 - level), 1, 10, xtol=1e-14)
    daily = rng.exponential(size=n) - 0.7
    found = record(daily, method="sequential", level=level)
    expected = record(daily, method="ewc-skew", level=1 - 2 * stats.norm.sf(z))
    for field in ("lower", "upper", "statistic"):
        assert found[field] == pytest.approx(expected[field], rel=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_p_value_is_the_risk_at_which_the_interval_touches_0(sign, rng):
    daily = rng.exponential(size=300)
    daily += sign * 0.25 - daily.mean()
    p_value = record(daily, method="sequential")["p_value"]
    assert 1e-6 < p_value < 0.9
    touching = record(daily, method="sequential", level=1 - p_value)
    assert touching["lower" if sign > 0 else "upper"] == pytest.approx(0, abs=1e-8)
    assert record(daily - daily.mean(), method="sequential")["p_value"] == 1


@pytest.mark.parametrize("noise", [0, 0.01])
def test_there_is_no_verdict_before_50_times_differ(noise, rng):
    daily = rng.normal(1, noise, 50)
    for early in (daily[:1], daily[:49], np.append(daily[:49], np.zeros(300))):
        found = record(early, method="sequential")
        assert found["better"] is None
        assert np.isnan([found["lower"], found["upper"], found["p_value"]]).all()
        assert "until the scores differ at 50 times" in found["note"]
    assert record(daily, method="sequential")["better"] == "B"


def test_it_takes_no_lag():
    with pytest.raises(ValueError, match="'sequential' takes no lag"):
        record(np.ones(5), method="sequential", lag=1)


def false_verdicts(shape, rho, method):
    daily = SIMULATION["differences"](shape, rho, 400)
    return np.isfinite(SIMULATION["first_verdicts"](daily, method, step=30)).mean()


@pytest.mark.parametrize(("shape", "rho"), [("normal", 0.8), ("lognormal", 0.8)])
def test_monthly_looks_seldom_give_a_false_verdict(shape, rho):
    assert false_verdicts(shape, rho, "sequential") <= 0.07


def test_an_interval_for_one_look_often_does():
    assert false_verdicts("normal", 0.5, "ewc-skew") > 0.25


def test_a_true_difference_is_found():
    daily = SIMULATION["differences"]("normal", 0.5, 100) + 0.5
    assert np.median(SIMULATION["first_verdicts"](daily, "sequential", step=10)) < 200
