"""`tailscore rank`, and what it shares with `tailscore compare`."""

import numpy as np
import polars as pl
import pytest

import tailscore as ts
from support.command import failure, records, succeed

SCORE = ts.SquaredError(regions=ts.Partition.rectangular([1]))
RANDOM = np.random.default_rng(0)
OBS = RANDOM.normal(0, 2, 600)
SYSTEMS = {name: RANDOM.normal(OBS, sd) for name, sd in zip("abc", (1, 1.1, 2), strict=True)}
SYSTEMS["b"][:50] = np.nan
LABELS = {"day": np.arange(600) // 2, "site": np.arange(600) % 2}
TABLE = pl.DataFrame({"obs": OBS, **SYSTEMS, **LABELS}).write_csv()
OPTIONS = "- --obs obs -f a -f b -f c --split 1 --time day --by site"


@pytest.mark.parametrize(
    ("analysis", "options"),
    [
        (ts.rank, {}),
        (ts.rank, {"cases": "pairwise", "level": 0.8, "seed": 3}),
        (ts.compare, {"method": "ewc-skew", "adjust": "holm"}),
    ],
)
def test_the_command_gives_what_python_does(analysis, options):
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    by = {"site": LABELS["site"]}
    expected = analysis(SCORE, SYSTEMS, OBS, time=LABELS["day"], by=by, **options)
    found = records(analysis.__name__, OPTIONS, flags, stdin=TABLE)
    assert found == expected.to_records()
    assert succeed(analysis.__name__, OPTIONS, flags, stdin=TABLE).stdout == f"{expected}\n"


def test_a_level_that_cannot_be_simulated_is_refused_before_reading():
    assert "at most 0.99999" in failure("rank absent.csv --obs obs -f a --level 0.9999999")


@pytest.mark.parametrize("command", ["compare", "rank"])
@pytest.mark.parametrize("style", ["table", "csv"])
def test_the_system_that_costs_the_others_their_cases(command, style):
    rows = [f"{d},big,{1000 * d},{1000 * d + 9},{1000 * d + 50}," for d in range(1, 10)]
    rows += [f"{d},small,{d},{d + 1},{d + 2},{d + d % 2}" for d in range(1, 10)]
    table = "\n".join(["time,kind,obs,A,B,patchy", *rows])
    options = f"- --obs obs -f A -f B -f patchy --split p50 --by kind --format {style}"
    said = succeed(command, options, stdin=table).stderr
    assert (
        "Warning: cases were dropped for all systems because they are missing from patchy (9)"
        in said
    )
    assert "Warning: no case is left in the group 'big'" in said
    assert "holds 50% of all observations, but" in said


def test_cases_that_are_dropped_evenly_shape_no_percentile():
    said = succeed("compare - --obs obs -f a -f b --split p50 --time day", stdin=TABLE).stderr
    assert "missing from b (50)" in said
    assert "percentiles" not in said
