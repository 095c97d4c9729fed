"""A history knows its variable, its units and the units of its leads."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, records, succeed

DAYS = pd.date_range("2024-01-01", periods=4)
# Written by release cda6a47: on 1 January, A's error is its `step`, 24 or 72, and B's is double.
BARE_LEADS = Path(__file__).parents[1] / "fixtures" / "history_v1_bare_leads.db"


@pytest.fixture(autouse=True)
def history(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return ts.History("h.db", ts.AbsoluteError())


def add_variable(history, day, name, units):
    obs = xr.DataArray([0.0], {"time": DAYS[[day]]}, name=name, attrs={"units": units})
    history.add({"A": obs + 1, "B": obs + 2}, obs, time="time")


def test_another_variable_or_other_units_are_refused(history):
    add_variable(history, 0, None, "")
    add_variable(history, 1, "t2m", "K")
    add_variable(history, 2, "T2M", "kelvin")
    for name, units in [("t2m", "degC"), ("d2m", "K"), (None, "mm")]:
        with pytest.raises(ValueError, match=f"history of 't2m' in K, but .* in {units}"):
            add_variable(history, 3, name, units)
    assert len(history.times) == 3
    with pytest.warns(ts.DataWarning, match="this add is of 'y'"):
        add_variable(history, 3, "y", "")


def test_the_command_reads_the_units_of_a_table():
    for day, units in enumerate(["mm", "in"]):
        pd.DataFrame({"date": DAYS[[day]], "y": 0, "x": 1, "units": units}).to_csv(f"{day}.csv")
    succeed("history add h.db 0.csv --obs y -f x")
    assert "in mm" in failure("history add h.db 1.csv --obs y -f x")


def add_leads(history, day, hours, unit):
    """The error of A is the lead in hours. With no `unit`, the leads are durations."""
    hours = np.array(hours)
    step = (
        ("step", hours / {"hours": 1, "days": 24}[unit], {"units": unit})
        if unit
        else hours.astype("m8[h]").astype("m8[ns]")
    )
    error = xr.DataArray(hours * 1.0, {"step": step}, "step")
    history.add({"A": error, "B": 2 * error}, 0 * error, time=DAYS[day], by="step")


def errors_by_lead(history):
    return {record["step"]: record["mean"] for record in history.compare().to_records()}


def test_leads_are_converted_to_the_unit_of_the_first_add(history):
    add_leads(history, 0, [24, 72], "days")
    add_leads(history, 1, [3, 24, 72], "hours")
    add_leads(history, 2, [3, 24], None)
    assert errors_by_lead(history) == {0.125: 3, 1: 24, 3: 72}


def test_numbers_with_a_unit_join_a_history_of_durations(history):
    add_leads(history, 0, [24], None)
    add_leads(history, 1, [24, 72], "days")
    assert list(errors_by_lead(history).values()) == [24, 72]


def test_a_store_with_bare_leads_grows_under_its_labels(history):
    shutil.copy(BARE_LEADS, "h.db")
    add_leads(history, 1, [3, 24, 72], "hours")
    add_leads(history, 2, [24, 72], "days")
    assert errors_by_lead(history) == {3: 3, 24: 24, 72: 72}


@pytest.mark.parametrize("unit", ["days", None])
def test_bare_leads_take_the_unit_in_which_they_agree(history, unit):
    shutil.copy(BARE_LEADS, "h.db")
    with pytest.warns(ts.DataWarning, match="taken to be in hours"):
        add_leads(history, 1, [24, 72], unit)
    assert errors_by_lead(history) == {24: 24, 72: 72}


def test_the_command_converts_the_leads_of_a_table():
    for day, (lead, unit) in enumerate([(3, "days"), (3, "hours"), (72, "hours")]):
        error = lead * {"days": 24, "hours": 1}[unit]
        rows = pd.DataFrame({"valid": DAYS[[day]], "lead": lead, "y": 0, "a": error, "b": 0})
        rows.to_csv("t.csv", index=False)
        succeed(
            f"history add h.db t.csv --obs y -f a -f b --score mae --by lead --lead-unit {unit} "
            "--time valid"
        )
    assert [(r["lead"], r["mean"]) for r in records("history compare h.db")] == [
        (0.125, 3),
        (3, 72),
    ]


def test_other_totals_from_as_many_cases_get_a_warning(history):
    history.add({"A": [1, 2]}, [0, 0], time=DAYS[0])
    history.add({"B": [5, 5], "A": [2, 1]}, [0, 0], time=DAYS[0])  # the same, and a new system
    with pytest.warns(ts.DataWarning, match="as many cases but different totals"):
        history.add({"A": [1, 2], "B": [5, 6]}, [0, 0], time=DAYS[0])
    history.add({"A": [1, 2, 3], "B": [9, 9, 9]}, [0, 0, 0], time=DAYS[0])  # late observations


def test_strict_adds_nothing():
    for name, error in {"first": 1, "second": 2}.items():
        pd.DataFrame({"date": DAYS, "y": 0, "a": error, "b": 0}).to_csv(f"{name}.csv", index=False)
    line = "--obs y -f a -f b --strict"
    succeed("history add h.db first.csv", line)
    before = Path("h.db").read_bytes()
    assert "different totals" in failure("history add h.db second.csv", line)
    assert Path("h.db").read_bytes() == before


def test_two_systems_renamed_to_one_name_are_refused(history):
    history.add({"old": [1], "new": [2]}, [0], time=DAYS[0])
    with closing(sqlite3.connect("h.db")) as store, store:
        store.execute("UPDATE systems SET name = 'old'")
    with pytest.raises(ValueError, match="two systems called 'old'"):
        history.compare()
