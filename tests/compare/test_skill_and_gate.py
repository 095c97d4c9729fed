"""The interval for skill, the gate that `margin` makes, and the count of dropped cases."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, signal, stats

import tailscore as ts

MAE = ts.AbsoluteError()


def compared(a, b, **options):
    """The records for two series of scores."""
    return ts.compare(MAE, {"A": a, "B": b}, 0, **options).to_pandas()


def interval(d, risk):
    """The "ewc-skew" interval of a series, from the formula in the manual."""
    n, r = len(d), d - d.mean()
    terms = int(0.4 * n ** (2 / 3))
    waves = np.cos(np.pi * np.outer(np.arange(1, terms + 1), np.arange(n) + 0.5) / n)
    error = np.sqrt(np.mean((waves @ r) ** 2) * 2 / n / n)
    t, g = stats.t.ppf(1 - risk / 2, terms), np.sum(r**3) / np.sum(r**2) ** 1.5
    below, above = (b + np.hypot(b, t) for b in (max(-g, 0) * t**2, max(g, 0) * t**2))
    return d.mean() - error * below, d.mean() + error * above


def ratios_kept(a, b):
    """The least and the greatest ratio whose interval holds 0, by brute force."""

    def inside(ratio):
        lower, upper = interval(a - ratio * b, 0.05)
        return min(-lower, upper)

    grid = np.sort([0, a.sum() / b.sum(), 1e12, *np.geomspace(1e-3, 1e3, 150)])
    first, last = np.flatnonzero([inside(ratio) >= 0 for ratio in grid])[[0, -1]]
    least = optimize.brentq(inside, grid[first - 1], grid[first]) if first else 0
    most = optimize.brentq(inside, *grid[last : last + 2]) if last < len(grid) - 1 else np.inf
    return least, most


def correlated_scores(rho, runs, seed):
    """Two systems' squared errors, with the same mean, at 730 times."""
    shocks = np.random.default_rng(seed).normal(size=(3, 730, runs))
    shared, *own = signal.lfilter([1], [1, -rho], shocks, axis=1)
    return [(shared + error) ** 2 for error in own]


@pytest.mark.parametrize("share", [1, 0.2, 0.03])
def test_the_interval_for_skill_holds_every_ratio_that_is_not_rejected(share):
    random = np.random.default_rng(0)
    events = (random.random((200, 8)) < share) * random.lognormal(0, 1, (200, 8))
    a, b = events * random.gamma(2, 0.4, events.shape), events * random.gamma(2, 0.5, events.shape)
    found = compared(a, b, by=1, method="hln")
    least, most = np.transpose([ratios_kept(*pair) for pair in zip(a.T, b.T, strict=True)])
    np.testing.assert_allclose(found.skill_upper, 1 - least, rtol=1e-8)
    np.testing.assert_allclose(found.skill_lower, 1 - most, rtol=1e-8)
    assert np.isinf(most).any() == (share == 0.03)


@pytest.mark.parametrize("method", ["ewc-skew", "sequential"])
def test_the_two_intervals_leave_out_zero_together(method):
    a, b = correlated_scores(0.3, 300, 1)
    weights = np.random.default_rng(0).random(a.shape)
    found = compared(0.8 * a, b, by=1, method=method, weights=weights)
    assert 0.1 < (found.upper < 0).mean() < 0.9
    assert ((found.upper < 0) == (found.skill_lower > 0)).all()


@pytest.mark.parametrize("rho", [0, 0.5])
def test_skill_is_covered_and_the_gate_seldom_passes_at_its_margin(rho):
    a, b = correlated_scores(rho, 2000, 2)
    found = compared(1.05 * a, b, by=1, margin=0.05)
    assert ((found.skill_lower <= -0.05) & (found.skill_upper >= -0.05)).mean() >= 0.93
    assert 0.02 < (found.decision == "pass").mean() <= 0.07
    assert 0.02 < (found.decision == "fail").mean() <= 0.07
    assert ((found.decision == "pass") == (found.least_margin < 0.05)).all()


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_the_least_margin_is_where_the_one_sided_interval_reaches_zero(scale):
    a, b = (scores[:, 0] for scores in correlated_scores(0.3, 1, 3))
    expected = optimize.brentq(lambda margin: interval(a - (1 + margin) * b, 0.1)[1], -0.5, 0.5)
    found = compared(scale * a, scale * b, margin=0)
    assert found.least_margin[0] == pytest.approx(expected, rel=1e-8)


def test_skill_in_degenerate_cases():
    b = np.random.default_rng(0).uniform(1, 2, 100)
    cases = [
        (b, b, [0, 0]),
        (0 * b, b, [1, 1]),
        (b / 2, b, [0.5, 0.5]),
        (b, 0 * b, [-np.inf, -np.inf]),
        (3 + 0 * b, 2 + 0 * b, [-0.5, -0.5]),
        (b[:1], 2 * b[:1], [np.nan, np.nan]),
    ]
    for own, theirs, expected in cases:
        found = compared(own, theirs)[["skill_lower", "skill_upper"]]
        np.testing.assert_allclose(found.iloc[0], expected, atol=1e-7)


def test_an_adjustment_spares_chance_failures_and_changes_no_pass():
    a, b = correlated_scores(0, 200, 4)
    a[:, 0] *= 2
    plain, holm = (compared(a, b, by=1, margin=0, adjust=how).decision for how in (None, "holm"))
    assert (plain == "fail").sum() > 5
    assert np.flatnonzero(holm == "fail").tolist() == [0]
    assert ((plain == "pass") == (holm == "pass")).all()


def test_a_note_or_a_skipped_case_bars_a_pass():
    a, b = (scores[:, 0] for scores in correlated_scores(0, 1, 5))
    gap = np.where(np.arange(730) == 7, np.nan, 1)
    steady = np.random.default_rng(0).uniform(1, 1.1, (2, 8))
    for own, theirs, decision in [
        (a / 2, b, "pass"),
        (a / 2 * gap, b, "undecided"),
        (a / 2, b * gap, "pass"),
        (a / 2 * gap, b * gap, "pass"),
        (a * 2 * gap, b, "fail"),
        (steady[0] / 2, steady[1], "undecided"),
    ]:
        (record,) = compared(own, theirs, margin=0.05).itertuples()
        assert record.decision == decision
        assert np.isinf(record.least_margin) == (
            np.isnan(own).sum() > np.isnan(theirs).sum() or len(own) == 8
        )


@pytest.mark.parametrize("chunks", [None, {"time": 7, "site": 3}])
def test_each_record_counts_the_cases_that_its_two_systems_lack(chunks):
    random = np.random.default_rng(0)
    values = np.where(random.random((4, 30, 4)) < 0.1, np.nan, random.normal(size=(4, 30, 4)))
    values[1:, 10:, 3] = 1  # so that some chunks lack nothing
    obs, *forecasts = (xr.DataArray(own, dims=("time", "site")) for own in values)
    systems = dict(zip("ABC", forecasts, strict=True))
    result = ts.compare(
        MAE, systems, obs.chunk(chunks) if chunks else obs, by="site", reference="B"
    )
    gaps = np.isnan(values)
    expected = (~gaps[0] & (gaps[[1, 3]] | gaps[2])).sum(axis=1).T
    np.testing.assert_array_equal(result.to_xarray().n_dropped[:, 0], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": 5}, "for 5% write 0.05"),
        ({"margin": 0.05, "level": 0.5}, "level must be above 0.5"),
        ({"independent": 1, "method": "hln"}, "paired t test"),
        ({"independent": 1, "by": 1}, "one series in each group"),
    ],
)
def test_options_that_make_no_sense(options, message):
    with pytest.raises(ValueError, match=message):
        compared(np.ones((5, 4)), np.ones((5, 4)), **options)


def test_a_margin_needs_a_reference():
    with pytest.raises(ValueError, match="needs a reference"):
        ts.compare(MAE, {"A": [1, 2]}, 0, margin=0.05)
