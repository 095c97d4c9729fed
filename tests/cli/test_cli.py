"""The commands' options, what they print and write, and how they refuse."""

import csv
import io
import json
import re
import shlex

import numpy as np
import polars as pl
import pytest
from scipy import stats

import tailscore as ts
from support.command import failure, invoke, means, records, succeed
from tailscore._cli import main
from tailscore._study import opening
from tailscore._study.executor import passes

ONE_CASE = "obs,fc\n1,5\n"
SCORE = "score - --obs obs -f fc"
OBS, A, B = np.random.default_rng(0).normal(size=(3, 120))
TABLE = pl.DataFrame(
    {"date": np.arange(120) // 2, "site": ["x", "y"] * 60, "obs": OBS, "A": A, "B": B, "w": A**2}
).write_csv()
PAIR = "- --obs obs -f A -f B"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_demo_needs_no_extra(run_python):
    printed = run_python("""
        import sys
        extras = "polars pandas xarray dask matplotlib rich openpyxl charset_normalizer"
        sys.modules.update(dict.fromkeys(extras.split()))
        from click.testing import CliRunner
        from tailscore._cli import main
        for line in ["demo", "demo --report a.html", "score - --obs obs -f fc"]:
            result = CliRunner().invoke(main, line, input="obs,fc", catch_exceptions=False)
            print(ascii(result.output), result.exit_code)
    """)
    demo, report, score = printed.splitlines()
    ours = np.array(
        re.findall(r"(\d\.\d\d) +(\d\.\d\d) +\(\S+ \S+\) +(?:A|B|unclear) ", demo), float
    )
    # The population means, within three standard errors of a sample of 10,000.
    np.testing.assert_allclose(ours, [[4.121, 4.001], [0.587, 2.614], [3.534, 1.388]], atol=0.3)
    assert "3.53  1.36    (1.97, 2.36)" in demo
    assert demo.endswith(" 0")
    assert re.search(r"\.\[plot\].* 1$", report)
    assert re.search(r"\.\[files\].* 1$", score)


def test_tables_are_joined_without_the_slow_import_of_pandas(run_python, tmp_path):
    (tmp_path / "f.csv").write_text("issued,lead_h,fc\n2024-01-01,24,3\n")
    (tmp_path / "o.csv").write_text("date,obs\n2024-01-02,1\n")
    printed = run_python("""
        import sys
        sys.modules.update(dict.fromkeys(["pandas", "xarray", "dask"]))
        from tailscore._cli import main
        main("score --obs o.csv:obs -f f.csv:fc --format json".split(), standalone_mode=False)
    """)
    assert [record["mean"] for record in json.loads(printed)] == [4]


@pytest.mark.parametrize("name", ["", *main.commands])
def test_each_help_has_examples_that_parse(name):
    text = succeed(name, "--help").stdout.replace("\\\n", "")
    examples = re.findall(r"^ +tailscore (.*)", text.partition("Examples:")[2], re.MULTILINE)
    assert len(examples) >= 2
    for example in examples:
        command, *arguments = shlex.split(example)
        main.commands[command].make_context(command, arguments)


@pytest.mark.parametrize(
    ("score", "tail"),
    [
        ("squared-error", 15),
        ("Absolute_Error", 3),
        ("quantile:0.25", 2.25),
        ("expectile:0.25", 11.25),
        ("huber:2", 5.5),
        ("huber:9,2:0.25", 8.25),
        ("crps", 3),
        ("quantile-crps:0.25", 4.5),
    ],
)
def test_a_score_above_2_of_a_forecast_of_5_for_1(score, tail):
    assert means(SCORE, "--split 2 --score", score, stdin=ONE_CASE)[2] == pytest.approx(tail)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("-f p --score brier", 0.64),
        ("-f p --score log-loss", -np.log(0.2)),
        ("-f p --score tweedie:1", 2 * (np.log(5) - 0.8)),
        ("-f p,q --score cdf-crps:0,2:step", 0.04 + 0.64),
        ("-f normal(one,one) --score crps", 0.23369497725511),
    ],
)
def test_the_other_scores(options, expected):
    table = "obs,p,q,one\n1,0.2,0.8,1\n"
    assert means("score - --obs obs", options, stdin=table) == [pytest.approx(expected)]


@pytest.mark.parametrize(
    ("splits", "parts"),
    [
        ("--split -2", [2, 5]),
        ("--split 1 --split=-2", [2, 3, 2]),
        ("--split -3:-1", [2, 5]),
        ("--split -3:-1 --split 2", [2, 4, 1]),
        ("--split logistic:-0.5:3", [3.5, 3.5]),
    ],
)
def test_splits_share_out_the_error_from_minus_4_to_3(splits, parts):
    assert means(SCORE, "--score mae", splits, stdin="obs,fc\n-4,3\n") == pytest.approx([7, *parts])


def test_a_percentile_is_printed():
    table = "obs,fc\n" + "".join(f"{y},0\n" for y in range(101)) + ",0\n"
    assert "p95 of the observations is 95." in succeed(SCORE, "--split p95", stdin=table).stderr
    assert means(SCORE, "--split p95 --score mae", stdin=table)[2] == pytest.approx(15 / 101)


def test_each_system_keeps_its_own_cases():
    found = records("score", PAIR, stdin="obs,A,B\n0,1,2\n0,3,\n,1,1\n")
    assert [(r["n"], r["mean"]) for r in found] == [(2, 5), (1, 4)]


@pytest.mark.parametrize(
    ("options", "reason"), [("", "it has no cases"), ("--weights obs", "are all 0")]
)
def test_a_system_without_a_score_is_explained(options, reason):
    assert reason in succeed("score", PAIR, options, stdin="obs,A,B\n0,1,\n").stderr


def test_weights_and_groups():
    expected = [np.average(((A - OBS) ** 2)[i::2], weights=A[i::2] ** 2) for i in (0, 1)]
    found = means("score - --obs obs -f A --weights w --by site", stdin=TABLE)
    assert found == pytest.approx(expected)


def test_one_thread_gives_the_same(monkeypatch):
    before, expected = ts.get_num_threads(), means("score", PAIR, stdin=TABLE)
    seen, run = [], passes.run
    monkeypatch.setattr(passes, "run", lambda jobs: seen.append(ts.get_num_threads()) or run(jobs))
    assert means("score", PAIR, "--threads 1", stdin=TABLE) == expected
    assert (seen, ts.get_num_threads()) == ([1], before)


def test_compare_pools_each_time_and_gives_the_librarys_records():
    options = "--time date --method iid --level 90% --reference a"
    (record,) = records("compare", PAIR, options, stdin=TABLE)
    test = stats.ttest_1samp(((B - OBS) ** 2 - (A - OBS) ** 2).reshape(60, 2).mean(axis=1), 0)
    assert (record["lower"], record["upper"]) == pytest.approx(test.confidence_interval(0.9))
    score = ts.SquaredError(regions=ts.Partition.rectangular([1]))
    sites = {"site": np.array(["x", "y"] * 60)}
    result = ts.compare(score, {"A": A, "B": B}, OBS, time=np.arange(120) // 2, by=sites)
    assert records("compare", PAIR, "--split 1 --by site", stdin=TABLE) == result.to_records()


def test_a_missing_value_is_null_in_json_and_blank_in_csv():
    table = "g,obs,fc\na,1,3\nb,1,\n"
    assert means(SCORE, "--by g", stdin=table) == [4, None]
    printed = succeed(SCORE, "--by g --format csv", stdin=table).stdout
    assert printed == "g,region,system,n,mean\na,total,fc,1,4.0\nb,total,fc,0,\n"


def test_a_group_called_region_hides_nothing():
    (record,) = records(SCORE, "--by region", stdin="region,obs,fc\nAlps,1,3\n")
    assert (record["group_region"], record["region"]) == ("Alps", "total")


def test_labels_do_not_run_in_a_spreadsheet_or_a_terminal(tmp_path):
    labels = ["=1+1", "+A1", "-A1", "@SUM(A1)", "-5", "\x1b[2J"]
    table = "g,obs,fc\n" + "".join(f"{label},1,3\n" for label in labels)
    printed = succeed(SCORE, "--by g --format csv -o cases.csv", stdin=table).stdout
    for text in (printed, (tmp_path / "cases.csv").read_text()):
        found = {row["g"] for row in csv.DictReader(io.StringIO(text))}
        assert found == {*("'" + label for label in labels[:4]), *labels[4:]}
    for command in ("score", "compare"):
        assert "\x1b" not in succeed(command, "- --obs obs -f fc --by g", stdin=table).stdout


@pytest.mark.parametrize(("name", "read"), [("a.csv", pl.read_csv), ("a.parquet", pl.read_parquet)])
def test_the_score_of_each_case(name, read):
    succeed("score", PAIR, "--score mae --split 0 --time date --output", name, stdin=TABLE)
    cases = read(name)
    assert cases.columns[:5] == ["date", "obs", "A total", "A < 0", "A ≥ 0"]
    np.testing.assert_allclose(cases["A total"], abs(A - OBS))
    np.testing.assert_allclose(cases["B ≥ 0"], abs(B.clip(0) - OBS.clip(0)))


def test_murphy_as_a_table_and_as_a_picture(tmp_path):
    options = "--score quantile:0.25 --thresholds -1:1:3 --lag 0"
    found = records("murphy", PAIR, options, stdin=TABLE)
    theta = np.array([[-1], [0], [1]])
    over = [0.75 * ((theta >= OBS) & (theta < x)).mean(axis=1) for x in (A, B)]
    under = [0.25 * ((theta >= x) & (theta < OBS)).mean(axis=1) for x in (A, B)]
    for key, expected in {"over": over, "under": under, "mean": np.add(over, under)}.items():
        assert [r[key] for r in found] == pytest.approx(np.ravel(expected))
    gaps = np.subtract(*np.add(over, under))
    assert [r["difference"] for r in found] == pytest.approx([*gaps, None, None, None])
    assert all(r["lower"] < r["difference"] < r["upper"] for r in found[:3])
    assert succeed("murphy", PAIR, "--plot m.png", stdin=TABLE).stdout == ""
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")


def test_an_output_never_replaces_an_input_and_a_failure_keeps_the_old_one(tmp_path):
    (tmp_path / "in.csv").write_text(ONE_CASE)
    (tmp_path / "link.csv").hardlink_to(tmp_path / "in.csv")
    (tmp_path / "link.html").hardlink_to(tmp_path / "in.csv")
    for line in ("score -o ./in.csv", "score -o link.csv", "compare --report link.html"):
        assert "would overwrite the input" in failure(line, "in.csv --obs obs -f fc")
    assert "line 3" in failure(SCORE, "-o in.csv", stdin=ONE_CASE + "1,x\n")
    assert (tmp_path / "in.csv").read_text() == ONE_CASE
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "link.csv", "link.html"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("score --score quantle:0.5", "did you mean quantile"),
        ("score --score quantile", "quantile:LEVEL"),
        ("score --score quantile:1.5", "1.5"),
        ("score --split 1,2", "repeat --split"),
        ("score --split nan", "not a finite number"),
        ("score --split p101", "p0 to p100"),
        ("score --split 3:1", "lower end"),
        ("score --split 1:3 --split 2", "overlap"),
        ("score " + " ".join(f"--split {i}" for i in range(100)), "limit is 100 regions"),
        ("score -f A", "same name"),
        ("score -o nowhere/a.csv", "no folder"),
        ("compare --report a.pdf", "end its name in .html"),
        ("compare --level 0", "0.95"),
        ("compare --method bootstrap --draws 1000001", "1000000"),
        ("compare --method ewc --lag 3", "lag"),
        ("murphy --thresholds 1000001", "1,000,000"),
        ("murphy --plot a.bmp", ".png"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_in_the_options_is_refused_before_any_file_is_read(line, expected):
    assert expected in failure(line, PAIR, stdin="")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("score --by sight", "no column 'sight'"),
        ("score --by sites", "Did you mean 'site'"),
        ("compare --reference C", "no system 'C'"),
        ("score --score brier", f"line {np.argmax((A < 0) | (A > 1)) + 2}: the forecast 'A'"),
        ("compare --score brier", ": the forecast 'A' must"),
        ("score --split p100:0", "a ramp goes upwards"),
        ("score --score quantile-crps:0.1,0.9", "needs 2 values for each case, but 'A' has 1"),
        ("compare --weights obs", "standard input, line 3"),
        ("score --by site --split 0", "limit of 10 records"),
        ("compare --by site --split 0", "limit of 10 records"),
        ("score --by date", "more than 50 groups"),
        ("compare --by date", "more than 50 groups"),
    ],
)
def test_a_mistake_about_the_data(line, expected, monkeypatch):
    monkeypatch.setattr(opening, "MAX_GROUPS", 50)
    monkeypatch.setattr(opening, "MAX_RECORDS", 10)
    assert expected in failure(line, PAIR, stdin=TABLE)


def test_the_version():
    assert ts.__version__ in invoke("--version").stdout
