"""The command on large files, against polars merely reading the columns that it uses."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from click.testing import CliRunner

from harness import Report, best_times, in_new_process
from tailscore._cli import main

USED = ["obs", "A", "B"]
OPTIONS = "--obs obs --forecast A --forecast B --split 10 --format json"


def run(report: Report) -> None:
    report.heading("The command")
    rows = report.size(10_000_000)
    with tempfile.TemporaryDirectory() as folder:
        for suffix, read in [(".csv", pl.read_csv), (".parquet", pl.read_parquet)]:
            small, large = (Path(folder, name + suffix) for name in ("small", "large"))
            _write(small, rows // 10)
            _write(large, rows)
            _speed(report, large, read, rows)
            less, more = _peak_megabytes(small), _peak_megabytes(large)
            report.row(
                f"score, {suffix}, peak memory at ten times the rows",
                more / less,
                at_most=1.25,
                detail=f"{rows:,} rows: {more:.0f} MB against {less:.0f} MB, the whole process",
            )


def _write(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    obs = random.normal(4, 15, rows)
    columns = {"day": np.arange(rows) // 1000, "lead": np.arange(rows) % 10, "obs": obs.round(3)}
    frame = pl.DataFrame(columns | {name: random.normal(obs, 2).round(3) for name in "ABC"})
    (frame.write_csv if path.suffix == ".csv" else frame.write_parquet)(path)


def _speed(report: Report, path: Path, read, rows: int) -> None:
    """Both run in this process, so neither pays for starting Python and importing polars."""

    def command(line):
        arguments = [*line.split(), str(path), *OPTIONS.split()]
        return json.loads(CliRunner().invoke(main, arguments, catch_exceptions=False).stdout)

    expected = read(path, columns=USED).select(((pl.col("A", "B") - pl.col("obs")) ** 2).mean())
    totals = [record["mean"] for record in command("score") if record["region"] == "total"]
    np.testing.assert_allclose(totals, expected.row(0), rtol=1e-10)
    first = command("compare --time day")[0]
    np.testing.assert_allclose([first["mean"], first["reference_mean"]], totals, rtol=1e-10)
    for line in ("score", "score --by lead", "compare --time day"):
        ours, theirs = best_times(
            partial(command, line), partial(read, path, columns=USED + line.split()[2:]), rounds=5
        )
        report.row(
            f"{line}, {path.suffix}, over polars reading it",
            ours / theirs,
            detail=f"{rows:,} rows, two systems, two regions: {ours:.2f} s against {theirs:.2f} s",
        )


def _peak_megabytes(path: Path) -> float:
    return in_new_process("-m", "tailscore", "score", str(path), *OPTIONS.split()).megabytes
