"""Keywords, the command's options and the keys of a study file are one vocabulary."""

import pickle
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, invoke, means, records, succeed
from support.grids import in_scratch_folder as in_scratch_folder
from tailscore._cli import main
from tailscore._study.options import OPTIONS

DAYS = pd.date_range("2024-01-01", periods=4)
TABLE = pd.DataFrame({"date": DAYS, "y": [1.0, 5, 9, 13], "A": [2.0, 5, 6, 13], "B": 7.0})
STUDY = 'files = "t.csv"\nobs = "y"\nforecasts = ["A", "B"]\nscore = "mae"\n'


@pytest.fixture(autouse=True)
def table(in_scratch_folder):
    TABLE.to_csv("t.csv", index=False)


def of(study):
    return [record["mean"] for record in study.means().to_records()]


def test_every_option_is_on_the_command_and_the_reverse():
    commands = [*main.commands.values(), main.commands["history"].commands["add"]]
    typed = {parameter.name for command in commands for parameter in command.params}
    about_output = {"style", "output", "plot", "report", "save", "store", "study_file"}
    assert typed - about_output == set(OPTIONS)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("refrence = 'A'", "refrence is not an option of a study. Did you mean reference?"),
        ("[variables.y]\nunit = 'mm'", "y.unit is not an option of a study. Did you mean units?"),
        ("[variables.y]\nby = 'lead'", "variables.y.by: all the variables share by"),
        ("method = 'ewc-skwe'", "not 'ewc-skwe'. Did you mean ewc-skew?"),
        ("deaccumulate = 'yes'", "deaccumulate must be true or false"),
        ("lag = -1", "lag must be a whole number from 0"),
        ("split = ['p101']", "split: 'p101'"),
        ("units = 'furlongs_ish'", "units: 'furlongs_ish'"),
        ("where = \"__import__('os').mkdir('x')\"", "where: "),
        ("split = 5\nnames = ['a']", "gives 1 names, but there are 2 regions"),
        ("by = [", "is not valid TOML"),
        ("by =\xa0'date'\r\n", "The line is: by =<U+00A0>'date'"),
        ('weights = "C:\\Users\\w.csv:w"', "write a path with / instead"),
    ],
)  # fmt: skip
def test_a_mistake_is_reported_before_any_data_is_read(line, said):
    Path("t.csv").write_bytes(b"\0 not a table")
    Path("s.toml").write_bytes((STUDY + line).encode())
    assert said in failure("score --study s.toml")
    with pytest.raises(ValueError, match=r".") as caught:
        ts.Study.load("s.toml")
    assert said in str(caught.value)
    assert not Path("x").exists()


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="Did you mean lead_unit"):
        ts.Study(["A"], "y", files="t.csv", leadunit="hours")


@pytest.mark.parametrize("folder", ["plain", "with space", "year=2024"])
def test_paths_are_relative_to_the_file(folder):
    Path(folder).mkdir()
    TABLE.assign(A=TABLE.y + 3, cut=4).to_csv(f"{folder}/t.csv", index=False)
    Path(folder, "y").mkdir()
    study = 'obs = "t.csv:y"\nforecasts = ["new=t.csv:A"]\nthreshold = ">=t.csv:cut*2"'
    Path(folder, "s.toml").write_text(study + '\nscore = "mae"')
    # Only the first case has the level 4 between its observation and its forecast.
    assert means(f"score --study '{folder}/s.toml'") == [0.25, 0.25]
    assert of(ts.Study.load(f"{folder}/s.toml")) == [0.25, 0.25]


def test_a_missing_file_is_not_looked_for_in_the_working_folder():
    Path("other").mkdir()
    Path("other/s.toml").write_text('obs = "t.csv:y"\nforecasts = ["t.csv:A"]')
    assert "other/t.csv" in failure("score --study other/s.toml").replace("\\", "/")


def test_saving_keeps_awkward_names_and_moves_paths():
    name = 'a "b"\\ é=/\x7f'
    study = ts.Study({name: "t.csv:A"}, "t.csv:y", split=[(2, 4), "p90"], rename={"x": "z"})
    Path("other").mkdir()
    study.save("other/s.toml")
    assert tomllib.loads(Path("other/s.toml").read_text("utf-8"))["forecasts"] == {
        name: "../t.csv:A"
    }
    assert ts.Study.load("other/s.toml") == study


def test_forecasts_without_names_are_saved_as_a_list():
    ts.Study(["t.csv:A", "t.csv:B"], "t.csv:y").save("s.toml")
    assert tomllib.loads(Path("s.toml").read_text())["forecasts"] == ["t.csv:A", "t.csv:B"]


def test_the_names_of_regions_are_saved_as_a_list():
    succeed("describe t.csv --obs y -f A --split 5 --names 'low, high' --save s.toml")
    assert tomllib.loads(Path("s.toml").read_text())["names"] == ["low", "high"]


def test_a_file_from_windows_is_read():
    Path("s.toml").write_bytes(STUDY.replace("\n", "\r\n").encode("utf-8-sig"))
    assert means("score --study s.toml") == [(1 + 0 + 3 + 0) / 4, (6 + 2 + 2 + 6) / 4]


def test_only_a_table_for_people_groups_the_digits_of_a_count():
    pd.DataFrame({"year": [2024] * 1200, "y": 0, "A": 1}).to_csv("long.csv", index=False)
    line = "score long.csv --obs y -f A --by year"
    assert succeed(line).stdout.split()[4:7] == ["2024", "A", "1,200"]
    assert succeed(line, "--format csv").stdout.split()[1] == "2024,total,A,1200,1.0"
    assert records(line)[0]["n"] == 1200


def test_the_note_on_a_transform_speaks_of_regions_only_if_there_are_some():
    line = "score t.csv --obs y -f A --score mae --transform log"
    assert "Regions" not in succeed(line).stderr
    assert "Regions are named in the original units" in succeed(line, "--split 5").stderr


def test_a_study_is_immutable_and_pickles():
    study = ts.Study(["A"], "y", files="t.csv", score="mae", split=7, names="low,high")
    with pytest.raises(AttributeError, match="immutable"):
        study.score = "mse"
    assert of(pickle.loads(pickle.dumps(study))) == [1, 0.5, 0.5]
    assert of(study.replace(split=None, names=None, score=None)) == [2.5]
    assert of(study.replace(threshold=8)) == [0.125, 0.125]


GRID = TABLE.set_index("date").to_xarray()


@pytest.mark.parametrize(
    "make",
    [
        lambda **more: ts.Study({"A": TABLE[["date", "A"]]}, TABLE[["date", "y"]][::-1], **more),
        lambda **more: ts.Study(pl.from_pandas(TABLE[["date", "y", "A"]]), "y", **more),
        lambda **more: ts.Study({"A": GRID.A}, GRID.y[::-1], **more),
        lambda **more: ts.Study(["A"], "y", files=GRID, **more),
        lambda **more: ts.Study({"A": GRID[["A"]].rename(A="y")}, GRID, variables="y", **more),
        lambda **more: ts.Study({"A": GRID.A.chunk(2)}, "t.csv:y", **more),
    ],
)
def test_data_in_memory(make):
    assert of(make(score=ts.AbsoluteError(), split=7)) == [1, 0.5, 0.5]
    cuts = xr.full_like(GRID.y, 7).rename("y")
    assert of(make(score="mae", split=cuts)) == [1, 0.5, 0.5]
    paired = make().pair()
    (forecast,) = paired.systems.values()
    assert float(ts.AbsoluteError().mean(forecast, paired.obs)) == 1
    with pytest.raises(ValueError, match="holds only text and numbers"):
        make().save("s.toml")


def test_a_score_object_keeps_its_own_regions():
    score = ts.AbsoluteError(regions=ts.Partition.rectangular([7]))
    assert of(ts.Study(["A"], "y", files="t.csv", score=score)) == [1, 0.5, 0.5]
    with pytest.raises(ValueError, match="has regions already"):
        ts.Study(["A"], "y", files="t.csv", score=score, split=3).means()


def test_a_variable_that_no_source_takes_is_refused():
    assert "no source takes" in failure("score --obs t.csv:y -f t.csv:A --variable t2m")


@pytest.fixture
def two_variables(rng):
    days = pd.date_range("2024-01-01", periods=200)
    truth = pd.DataFrame({"date": days, "u": rng.normal(size=200), "v": rng.normal(size=200)})
    truth.to_csv("obs.csv", index=False)
    for name, error in {"A": 0.8, "B": 1}.items():
        noisy = {own: truth[own] + rng.normal(0, error, 200) for own in "uv"}
        truth.assign(**noisy).to_csv(f"{name}.csv", index=False)
    return ts.Study({"A": "A.csv", "B": "B.csv"}, "obs.csv", variables=["u", "v"], split=0)


def test_adjust_counts_the_tests_of_all_variables(two_variables):
    from statsmodels.stats.multitest import multipletests

    found = two_variables.replace(adjust="holm").compare().to_pandas()
    assert list(found.variable) == ["u"] * 3 + ["v"] * 3
    expected = multipletests(found.p_value, method="holm")[1]
    np.testing.assert_allclose(found.p_adjusted, expected)


def test_every_analysis_takes_variables(two_variables):
    tables = [pd.read_csv(f"{name}.csv") for name in ("A", "B", "obs")]
    error = ((tables[0].v - tables[2].v) ** 2).mean()
    for result in (two_variables.means(), two_variables.rank(), two_variables.diagnose()):
        cell = result.to_xarray().sel(variable="v", system="A", region="total")
        assert float(cell["mean"]) == pytest.approx(error)
        assert "variable" in repr(result)
    diagrams = two_variables.murphy()
    assert list(diagrams) == ["u", "v"]
    assert diagrams["v"].area("A").sum() == pytest.approx(error)
    assert len(diagrams.plot()) == len(two_variables.means().plot()) == 2
    with pytest.raises(ValueError, match="which variable"):
        two_variables.pair()
    np.testing.assert_allclose(two_variables.pair("v").obs, tables[2].v)


@pytest.mark.parametrize("command", ["compare", "rank"])
@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc"])
def test_records_are_written_as_they_are_printed(command, suffix, two_variables):
    two_variables.replace(by="month").save("s.toml")
    printed = pd.DataFrame(records(command, f"--study s.toml --output out.{suffix}"))
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet}.get(suffix)
    written = (
        read(f"out.{suffix}") if read else xr.load_dataset("out.nc").to_dataframe().reset_index()
    )
    labels = ["variable", "month", "region", "system"]
    both = printed.merge(written, on=labels, validate="1:1")
    assert len(both) == len(printed) == len(written)
    np.testing.assert_allclose(both.mean_x, both.mean_y, rtol=1e-14)


def test_an_output_that_cannot_be_written_is_refused_at_once():
    line = "compare t.csv --obs y -f A -f B --output"
    assert "records are written as .csv" in failure(line, "out.xlsx")
    assert "would overwrite the input" in failure(line, "t.csv")


def test_without_a_study_the_data_must_be_named():
    done = invoke("score t.csv -f A")
    assert (done.exit_code, "Missing option '--obs'" in done.stderr) == (2, True)
    Path("s.toml").write_text('forecasts = ["A"]')
    assert "a study needs --obs" in failure("score t.csv --study s.toml")
    assert succeed("score t.csv --study s.toml --obs y")


def test_a_study_in_python_leaves_standard_input_and_the_threads_alone():
    with pytest.raises(ValueError, match="say which file holds 'y'"):
        ts.Study(["A"], "y").means()
    before = ts.get_num_threads()
    assert of(ts.Study(["A"], "y", files="t.csv", threads=before + 1)) == [2.5]
    assert ts.get_num_threads() == before


def test_studies_differ_if_their_default_references_do():
    first, second = ({name: f"{name}.csv:t" for name in order} for order in ("AB", "BA"))
    assert ts.Study(first, "obs.csv:t") == ts.Study(dict(first), "obs.csv:t")
    assert ts.Study(first, "obs.csv:t") != ts.Study(second, "obs.csv:t")
