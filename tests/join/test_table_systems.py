"""Systems whose tables differ in layout, with answers worked out by hand."""

import json
from pathlib import Path

import pandas as pd
import pytest

import tailscore as ts
from support.command import failure, means, records, succeed

SCORE = "score --obs o.csv:rain --score mae"


def write(path, text):
    Path(path).write_text(text.replace(" ", "\n") + "\n")
    return pd.read_csv(path)


@pytest.fixture(autouse=True)
def obs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write("o.csv", "date,rain 2024-01-02,1 2024-01-03,2 2024-01-04,10")


@pytest.mark.parametrize(
    "table",
    [
        "init,step,fc 2024-01-01,24h,2 2024-01-01,72h,4",
        "init,lead_days,fc 2024-01-01,1,2 2024-01-01,3,4",
        "issued,valid_time,fc 2024-01-01,2024-01-02,2 2024-01-01,2024-01-04,4",
    ],
)
def test_any_name_for_the_lead_or_the_start_groups_every_system(table, obs):
    a = write("a.csv", table)
    b = write("b.csv", "init,lead_h,fc 2024-01-01,24,1 2024-01-02,48,12")

    def by(column):
        found = records(SCORE, "-f A=a.csv:fc -f B=b.csv:fc --by", column)
        return {(r[column], r["system"]): r["mean"] for r in found if r["n"]}

    assert by("lead_h") == {(24, "A"): 1, (24, "B"): 0, (48, "B"): 2, (72, "A"): 6}
    assert by("init") == {("2024-01-01", "A"): 3.5, ("2024-01-01", "B"): 0, ("2024-01-02", "B"): 2}
    assert sorted(ts.pair({"A": a, "B": b}, obs).obs["lead_h"].values) == [24, 48, 72]


def test_cases_without_the_label_of_the_groups_get_a_word():
    write("a.csv", "date,fc 2024-01-02,2 2024-01-03,2")
    write("b.csv", "date,id,fc 2024-01-02,x,2")
    result = succeed(SCORE, "-f A=a.csv:fc -f B=b.csv:fc --by id")
    assert "'A' has no 'id'" in result.stderr


@pytest.mark.parametrize("more", ["", "--split p50", "--split p50 --split-by month", "-o out.csv"])
def test_a_system_without_leads_keeps_its_own_mean(more):
    write("c.csv", "date,fc 2024-01-02,3 2024-01-03,3 2024-01-04,4")
    write("m.csv", "init,lead_h,fc 2024-01-01,24,1 2024-01-01,48,2 2024-01-02,24,2")
    found = records(SCORE, "-f C=c.csv:fc -f M=m.csv:fc", more)
    assert [(r["n"], r["mean"]) for r in found if r["region"] == "total"] == [(3, 3), (3, 0)]


@pytest.mark.parametrize("noon", ["12", "12z", "1200"])
def test_a_run_may_be_the_hour_of_issue(noon, obs):
    table = write("f.csv", f"run,issue_date,lead_h,fc {noon},2024-01-01,12,2 00,2024-01-01,48,5")
    assert [(r["n"], r["mean"]) for r in records(SCORE, "-f f.csv:fc")] == [(2, 2)]
    assert ts.pair(table, obs).obs.values.tolist() == [1, 2]


def test_a_run_may_be_a_mere_number():
    write("f.csv", "run,issue_date,lead_h,fc 1,2024-01-01,24,2 2,2024-01-02,24,5")
    assert means(SCORE, "-f f.csv:fc") == [2]
    assert "Warning" not in succeed(SCORE, "-f f.csv:fc").stderr
    write("f.csv", "run,issue_date,lead_h,fc 1,2024-01-01,24,2 13,2024-01-02,24,5")
    assert "call the column 'run_hour'" in succeed(SCORE, "-f f.csv:fc").stderr


def test_a_bad_value_is_reported_at_its_own_line():
    write("a.csv", "date,fc 2024-01-02,3 2024-01-03,3")
    write("bad.csv", "date,x 2024-01-04,1 2024-01-03,1 2024-01-02,inf")
    for options in (
        "score --obs bad.csv:x -f a.csv:fc",
        "score --obs o.csv:rain -f a.csv:fc --weights bad.csv:x",
        "compare --obs bad.csv:x -f a.csv:fc -f o.csv:rain",
        "compare --obs o.csv:rain -f a.csv:fc -f bad.csv:x",
    ):
        assert "Error: bad.csv, line 4: " in failure(options)
    assert "a.csv, line 2: --split must go upwards" in failure(
        SCORE, "-f a.csv:fc --split 5 --split o.csv:rain"
    )


@pytest.mark.parametrize(
    "names",
    [
        "q90,q10,q50",
        "P90,P10,median",
        "hi-80,lo-80,mid",
        "upper_0.9,lower_0.1,med",
        "q900,q100,q500",
    ],
)
def test_the_names_of_columns_give_their_levels(names, obs):
    table = write("f.csv", f"date,{names} 2024-01-02,3,0,1")
    p = ts.pair(table, obs, value={"A": names.split(",")})
    assert p.levels == [0.1, 0.5, 0.9]
    assert ts.QuantileCRPS(p.levels).mean(p.systems["A"], p.obs) == pytest.approx(0.2)
    said = succeed(f"score --obs o.csv:rain -f f.csv:{names} --score crps").stderr
    assert "use --score quantile-crps:0.1,0.5,0.9" in said


@pytest.mark.parametrize(
    "names", ["p1,p2,p3", "p01,p02,p04", "p10,p11,p12", "m10,m50,m90", "q025,q50,q975"]
)
def test_other_names_give_members(names, obs):
    p = ts.pair(write("f.csv", f"date,{names} 2024-01-02,3,0,1"), obs, value="[pmq]*")
    assert p.levels is None
    assert [own.dims for own in p.systems.values()] == [("case", "member")]


@pytest.mark.parametrize("levels", ["P90 P10 P50", "90% 10% 50%", "q0.9 q0.1 median"])
def test_levels_in_rows_may_be_names(levels, obs):
    rows = (f"2024-01-02,{level},{x}" for level, x in zip(levels.split(), (3, 0, 1), strict=True))
    table = write("f.csv", " ".join(["date,q,fc", *rows]))
    options = "score --obs o.csv:rain -f f.csv:fc --quantile q --score crps"
    assert means(options) == pytest.approx([0.2])
    assert ts.pair(table, obs, quantile="q").systems["fc"].values.tolist() == [[0, 1, 3]]


def test_a_cdf_goes_into_its_score(obs):
    wide = write("f.csv", "date,le_10,le_0,le_5 2024-01-02,1,0,1")
    long = write("f.csv", "date,threshold,p 2024-01-02,10,1 2024-01-02,0,0 2024-01-02,5,1")
    for p in (ts.pair(wide, obs, value="le*"), ts.pair(long, obs, member="threshold")):
        assert ts.CdfCRPS([0, 5, 10], interpolation="step").mean(*p.systems.values(), p.obs) == 4


def test_a_median_beside_a_plain_forecast():
    write("q.csv", "date,q,fc 2024-01-02,0.5,3 2024-01-02,0.9,8")
    write("f.csv", "date,fc 2024-01-02,5")
    assert means(SCORE, "-f q.csv:fc -f f.csv:fc --quantile q") == [2, 4]


def test_members_that_are_not_gathered_get_a_word():
    write("f.csv", "date,member,fc,obs 2024-01-02,1,0,1 2024-01-02,2,2,1")
    assert "add --member member" in succeed("score f.csv --obs obs -f fc --score crps").stderr
    assert means("score f.csv --obs obs -f fc --score crps --member member") == [0.5]
    assert not succeed("score f.csv --obs obs -f fc --score crps --by member").stderr


def test_a_blank_forecast_is_not_counted_as_paired():
    write("f.csv", "date,fc 2024-01-02,3 2024-01-03,NA 2024-01-09,NA")
    said = succeed(SCORE, "-f f.csv:fc -o out.csv").stderr
    assert "1 case paired; 0 forecasts and 2 observations left over" in said
    assert pd.read_csv("out.csv")["rain"][0] == 1


def test_labels_of_the_observations_serve_weights_and_conditions():
    write("o.csv", "station,region,rain a,N,0 b,S,0 c,W,0")
    write("f.csv", "station,fc a,1 b,5 c,9")
    write("g.csv", "station,fc a,2")
    write("w.csv", "region,w N,3 S,1")
    found = records(SCORE, "-f f.csv:fc --weights w.csv:w")
    assert [(r["n"], r["mean"]) for r in found] == [(2, 2)]
    assert "Warning" not in succeed(SCORE, "-f f.csv:fc --where region=N").stderr
    assert means(SCORE, "-f f.csv:fc -f g.csv:fc --where station!=c") == [3, 2]


def test_a_date_in_a_list_of_stations_is_no_valid_time():
    write("o.csv", "date,station,rain 2024-01-02,a,0 2024-01-02,b,0")
    write("f.csv", "date,station,fc 2024-01-02,a,4 2024-01-02,b,4")
    write("t.csv", "station,install_date,cut a,2001-05-01,1 b,2010-03-01,2")
    assert means(SCORE, "-f f.csv:fc --split t.csv:cut") == [4, 1.5, 2.5]


def test_forecasts_and_observations_on_two_sheets(obs):
    with pd.ExcelWriter("book.xlsx") as book:
        write("f.csv", "date,A,B 2024-01-03,5,6").to_excel(book, sheet_name="fc", index=False)
        obs.to_excel(book, sheet_name="obs", index=False)
    assert means("score --obs book.xlsx:rain -f book.xlsx:A") == [9]
    assert means("score --obs book.xlsx:rain -f book.xlsx:A -f book.xlsx:B") == [9, 16]


@pytest.mark.parametrize(
    "series", [[{"date": "2024-01-02", "fc": 3}], {"date": ["2024-01-02"], "fc": [3]}]
)
def test_json_with_a_series_for_each_station(series):
    write("o.csv", "date,station,rain 2024-01-02,a,1 2024-01-02,b,9")
    stations = [{"station": name, "data": series} for name in "ab"]
    for document, mean in ((stations, 4), ({"sites": stations}, 4), (stations[1], 6)):
        Path("f.json").write_text(json.dumps(document))
        assert means(SCORE, "-f f.json:fc") == [mean]
