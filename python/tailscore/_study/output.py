"""Writing the records of a result to a file: CSV, Parquet or NetCDF."""

from __future__ import annotations

import datetime
from pathlib import Path
from typing import Any

from tailscore._analysis.results.result import Result
from tailscore._base.atomic import replace_atomically
from tailscore._base.extras import require
from tailscore._data.files.cells import write_csv

_NEEDS = {".csv": None, ".tsv": None, ".parquet": "polars", ".nc": "netCDF4"}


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
    """NetCDF has no true or false among attributes, and xarray writes only its own dates."""
    import pandas as pd

    for name, label in list(dataset.coords.items()):
        if label.dtype == object and isinstance(first := label.values[0], datetime.date):
            utc = getattr(first, "tzinfo", None) is not None
            dataset[name] = pd.to_datetime(label.values, utc=utc).tz_localize(None)
    attrs = dataset.attrs.items()
    return dataset.assign_attrs({key: int(own) for key, own in attrs if isinstance(own, bool)})
