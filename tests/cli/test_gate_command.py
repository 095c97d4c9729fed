"""`--margin` and its exit statuses, `--independent`, and times that are finer than a day."""

import numpy as np
import pandas as pd
import pytest

import tailscore as ts
from support.command import invoke, records

MAE = ts.AbsoluteError()


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hours = pd.Series(pd.date_range("2024", periods=60 * 24, freq="h"))
    old, twin = np.random.default_rng(0).uniform(1, 2, (2, len(hours)))
    edge = 1.05 * twin * old.mean() / twin.mean()  # exactly at the margin
    labels = {"stamp": hours, "date": hours.dt.date, "hour": hours.dt.hour}
    table = pd.DataFrame(labels).assign(y=0, old=old, good=twin, bad=2 * twin, edge=edge)
    table.to_csv("t.csv", index=False)
    return table


@pytest.mark.parametrize(("systems", "status"), [("good", 0), ("edge", 4), ("edge -f bad", 3)])
def test_the_exit_status_gives_the_worst_decision(rows, systems, status):
    data = f"t.csv --obs y -f {systems} -f old --score mae --time date"
    assert invoke(f"compare {data} --margin 5% --format csv").exit_code == status
    assert invoke(f"compare {data}").exit_code == 0
    invoke(f"history add h.db {data}")
    assert invoke("history compare h.db --margin 0.05").exit_code == status


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        ("--time stamp", {"time": "date"}),
        ("--time date --time hour", {"time": "date"}),
        ("--time date --independent hour --report r.html", {"independent": "hour"}),
    ],
)
def test_it_weighs_the_evidence_as_python_does(rows, written, labels):
    (found,) = records(f"compare t.csv --obs y -f good -f old --score mae {written}")
    labels = {option: rows[column] for option, column in labels.items()}
    (expected,) = ts.compare(MAE, rows[["good", "old"]], rows.y, **labels).to_records()
    for field in ("lower", "upper", "skill_lower", "skill_upper"):
        assert found[field] == pytest.approx(expected[field], rel=1e-9)


def test_rank_takes_independent_series(rows):
    done = invoke("rank t.csv --obs y -f good -f old --time date --independent hour")
    assert "in 24 series" in done.stdout
    assert "from 2024-01-01 to 2024-02-29" in done.stdout
