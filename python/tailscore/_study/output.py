"""The files that a study writes: checks before any work, and records as CSV, Parquet or NetCDF."""

from __future__ import annotations

import datetime
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailscore._base.atomic import replace_atomically
from tailscore._base.extras import require
from tailscore._data.files.cells import write_csv

if TYPE_CHECKING:
    from tailscore._analysis.results.result import Result

# The package that is needed to write each format, if any.
_NEEDS = {".csv": None, ".tsv": None, ".parquet": "polars", ".nc": "netCDF4"}
_PICTURES = (".png", ".svg", ".pdf")


def check_picture(path: str | None) -> None:
    """Refuse, before any work, a plot that could not be drawn."""
    if path:
        if Path(path).suffix.lower() not in _PICTURES:
            raise ValueError(f"a plot is written as {' or '.join(_PICTURES)}: {path}")
        require("matplotlib", "plot")


def check_output(output: str, inputs: Sequence[Path] = ()) -> None:
    """Refuse, before any work, a file that could not be written or would replace an input."""
    target = Path(output).resolve()
    for path in inputs:
        if target.is_relative_to(path.resolve()) or (target.exists() and target.samefile(path)):
            raise ValueError(f"writing {output} would overwrite the input {path}.")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {output}: there is no folder {Path(output).parent}.")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {output}: its folder is read-only.")


def check_records_file(path: str | None) -> None:
    """Refuse, before any work, a format that could not be written."""
    if path:
        if (suffix := Path(path).suffix.lower()) not in _NEEDS:
            raise ValueError(f"records are written as {' or '.join(_NEEDS)}: {path}")
        if module := _NEEDS[suffix]:
            require(module, "files")


def write_records(result: Result, path: str) -> None:
    suffix = Path(path).suffix.lower()
    with replace_atomically(path) as file:
        if suffix == ".nc":
            _for_netcdf(result.to_xarray()).to_netcdf(file, engine="netcdf4")
        elif suffix == ".parquet":
            _as_frame(result.to_records()).write_parquet(file)
        else:
            with file.open("w", encoding="utf-8", newline="") as stream:
                write_csv(result.to_records(), stream, "\t" if suffix == ".tsv" else ",")


def _as_frame(records: list[dict[str, Any]]) -> Any:
    import polars as pl

    columns = []
    for key in records[0]:
        column = pl.Series(key, [record[key] for record in records], strict=False)
        if column.dtype == pl.Object:  # such as the dates of a climate model's calendar
            column = pl.Series(key, [str(record[key]) for record in records])
        # A column such as "note" should have one type, whether or not any record has a value.
        columns.append(column.cast(pl.String) if column.dtype == pl.Null else column)
    return pl.DataFrame(columns).fill_nan(None)


def _for_netcdf(dataset: Any) -> Any:
    """Convert what NetCDF cannot hold: Python's dates to numpy's, and boolean attributes to 0/1."""
    import pandas as pd

    for name, label in list(dataset.coords.items()):
        if label.dtype == object and isinstance(first := label.values[0], datetime.date):
            utc = getattr(first, "tzinfo", None) is not None
            dataset[name] = pd.to_datetime(label.values, utc=utc).tz_localize(None)
    attrs = dataset.attrs.items()
    return dataset.assign_attrs(
        {key: int(value) for key, value in attrs if isinstance(value, bool)}
    )
