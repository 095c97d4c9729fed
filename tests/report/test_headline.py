"""The headline is true of the tables below it, which are read here from the page itself."""

import re

import numpy as np
import pytest

import tailscore as ts
from support.reports import Page

SCORE = ts.AbsoluteError(regions=ts.Partition.rectangular([0.8], names=["calm", "wild"]))
LEADS = np.array([24, 48, 72])
SEEDS = range(25)


def random_result(seed, *, areas=(), names=("new", "old"), margin=None):
    """Each system's errors have a size of their own in each area, at each lead and on each side.

    The last lead has the largest, and so all but decides the pooled verdict.
    """
    random = np.random.default_rng(seed)
    obs = random.normal(size=(200, max(len(areas), 1), len(LEADS)))
    spread = random.choice([0, 0.3, 0.6])

    def forecast():
        sizes = random.lognormal(random.normal(-1, 0.3), spread, (2, *obs.shape[1:]))
        return random.normal(obs, np.where(obs < 0.8, *sizes) * [1, 1, 4])

    by = {"area": np.array(areas)[None, :, None]} if areas else {}
    by["lead_h"] = LEADS[None, None]
    systems = {name: forecast() for name in names}
    return ts.compare(SCORE, systems, obs, time=0, by=by, margin=margin)


def rows_by_lead(page):
    rows = page.records("lead_h", "range", "better")
    for row in rows:
        row["winner"] = row["better"].partition(" ")[0]
        row["skill"] = float(row["skill"].rstrip("%"))
    return rows


def where(row):
    place = "overall" if row["range"] == "overall" else f"in the range “{row['range']}”"
    return f"at lead {row['lead_h']} hours, {place}"


@pytest.mark.parametrize("names", [("new", "old"), ("new", "other", "old")])
def test_a_winner_that_loses_at_any_lead_is_said_to(names):
    admitted = unopposed = 0
    for seed in SEEDS:
        page = Page(ts.report(random_result(seed, names=names)))
        claim = re.match(
            r"(With all lead times together, )?(\w+) is the best, overall and in", page.headline
        )
        if not claim:
            continue
        best, rows = claim[2], rows_by_lead(page)
        pooled = [row for row in page.records("range", "better") if "lead_h" not in row]
        assert all(row["better"] == best for row in pooled if best in (row["system"], "old"))
        own = [row for row in rows if best in (row["system"], "old")]
        losses = [row for row in own if row["winner"] in set(names) - {best}]
        if losses:
            admitted += 1
            assert claim[1], seed
            assert where(max(losses, key=lambda row: abs(row["skill"]))) in page.headline, seed
        if len(names) == 2 and all(row["winner"] in (best, "unclear") for row in own):
            unopposed += 1
            assert page.headline == f"{best} is the best, overall and in every range of outcomes."
    assert admitted
    assert unopposed or len(names) > 2


def test_every_headline_names_the_largest_loss_of_its_favourite_and_only_true_ones():
    named = 0
    for seed in range(60):
        page = Page(ts.report(random_result(seed)))
        rows = rows_by_lead(page)
        pooled = {r["range"]: r for r in page.records("range", "better") if "lead_h" not in r}
        leader = "old" if pooled["overall"]["skill"].startswith("-") else "new"
        losses = {"new": [], "old": []}
        for row in rows:
            winner = pooled[row["range"]]["better"]
            favourite = winner if winner in losses else leader
            if row["winner"] in set(losses) - {favourite}:
                losses[favourite].append(row)
        for own in filter(None, losses.values()):
            assert where(max(own, key=lambda row: abs(row["skill"]))) in page.headline, seed
        by_place = {where(row): row for row in rows}
        for sentence in re.split(r"\. (?:But|Also,) ", page.headline)[1:]:
            winner = "new" if re.match(r"new is (clearly )?better", sentence) else "old"
            verdict = winner if "clearly" in sentence else f"{winner}?"
            for place, size in re.findall(r"(at lead \d+ hours, [^,(]+) \(by ([\d.]+)%", sentence):
                named += 1
                assert by_place[place]["winner"] == verdict, seed
                assert float(size) == pytest.approx(abs(by_place[place]["skill"]), abs=0.55), seed
    assert named > 10


def test_the_counts_and_the_worst_loss_of_a_suite_are_those_of_its_table():
    named = 0
    for seed in SEEDS[:12]:
        page = Page(ts.report(random_result(seed, areas=("north", "south"))))
        rows = rows_by_lead(page)
        gains, losses = ([row for row in rows if row["winner"] == name] for name in ("new", "old"))
        assert page.headline.startswith(
            f"new is clearly better than old in {len(gains) or 'none'} of {len(rows)} "
            f"comparisons, and clearly worse in {len(losses) or 'none'}."
        )
        if losses:
            named += 1
            worst = min(losses, key=lambda row: row["skill"])
            assert f"Its worst clear loss is in {worst['area']} {where(worst)}" in page.headline
    assert 0 < named < 12


def test_the_decision_is_that_of_the_result_and_of_its_table():
    words = {"pass": "passes", "undecided": "is undecided on", "fail": "fails"}
    seen = set()
    for seed in SEEDS[:15]:
        result = random_result(seed, margin=0.3)
        decisions = [record["decision"] for record in result.to_records()]
        seen.add(worst := max(decisions, key=list(words).index))
        page = Page(ts.report(result))
        count = f" in {decisions.count(worst)} of 9 comparisons" * (worst != "pass")
        assert page.headline.startswith(f"new {words[worst]} the margin of 30% against old{count}.")
        assert [row["decision"] for row in page.records("range", "decision")] == decisions
    assert seen == set(words)


def test_a_skill_has_the_same_sign_on_the_card_in_the_scorecard_and_in_the_table():
    errors = np.resize([1.0, -1.0], (100, 2))
    by = {"lead_h": LEADS[None, :2]}
    page = Page(ts.report(ts.compare(ts.AbsoluteError(), {"A": 3 * errors, "B": errors}, 0, by=by)))
    assert re.search(r" A 3.000 [a-z, ]+ 200% worse", page.text)
    assert re.search(r"lead \(hours\) 24 48 A −200\S* −200", page.text)
    assert {row["skill"] for row in page.records("skill")} == {"-200.0%"}


def test_a_lead_at_which_a_third_system_wins_is_named():
    """Both beat the reference at every lead, so no record of the comparison goes the other way."""
    sizes = {"A": [1, 1], "B": [0.5, 3], "old": [5, 5]}
    random = np.random.default_rng(0)
    systems = {name: random.normal(0, own, (400, 2)) for name, own in sizes.items()}
    result = ts.compare(ts.AbsoluteError(), systems, 0, by={"lead_h": LEADS[None, :2]})
    a, b = (abs(systems[name][:, 0]).mean() for name in "AB")
    assert Page(ts.report(result)).headline.startswith(
        "With all lead times together, A is the best overall. But A is clearly beaten at lead 24 "
        f"hours ({a / b - 1:.0%} behind B)"
    )


def test_a_range_that_the_best_system_loses_to_two_equal_rivals_is_named():
    obs, random = np.tile([-20, 20], 300), np.random.default_rng(0)
    sizes = {"A": [1, 2], "B": [5, 1], "C": [5, 1]}
    systems = {name: random.normal(obs, np.tile(own, 300)) for name, own in sizes.items()}
    assert Page(ts.report(ts.rank(SCORE, systems, obs))).headline == (
        "A is the best overall and in the range “calm”. "
        "But A is clearly beaten in the range “wild”."
    )


@pytest.mark.parametrize("areas", [(), ("north",)])
def test_a_small_clear_loss_does_not_hide_a_large_one_on_thin_evidence(areas):
    """At the first lead, only 30 outcomes are wild, and the new system is far worse in them."""
    random, obs = np.random.default_rng(0), np.full((600, 3), -50.0)
    obs[::20, 0] = 50
    old = random.uniform(1, 2, obs.shape) * [1, 1, 9]
    new = old * np.where(obs > 0, 5, [1, 1.1, 0.1]) * random.uniform(0.99, 1.01, obs.shape)
    new[:, 0] *= np.where(obs[:, 0] > 0, 1, 0.5)
    by = {"area": np.array([areas])} if areas else {}
    result = ts.compare(
        SCORE, {"new": obs + new, "old": obs + old}, obs, by=by | {"lead_h": LEADS[None]}
    )
    headline = Page(ts.report(result)).headline
    assert re.search(r"clear.* at lead 48 hours, [^(]*\(by 10%\)", headline)
    assert re.search(r"on thin evidence, .*at lead 24 hours, [^(]*“wild” \(by 40.%\)", headline)
