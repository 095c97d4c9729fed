"""The score of each case, written to a file."""

from __future__ import annotations

import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from tailscore._base.atomic import replace_atomically
from tailscore._data.files import cells
from tailscore._study.executor.passes import locating
from tailscore._study.opening import OpenStudy

if TYPE_CHECKING:
    import polars as pl


def write_cases(study: OpenStudy, output: str) -> None:
    """Write every system's score of every case, in total and for each region."""
    writers, suffix = _WRITERS[study.paired.kind], Path(output).suffix.lower()
    if suffix not in writers:
        raise ValueError(
            f"the scores of a {study.paired.kind} are written as {' or '.join(writers)}: {output}"
        )
    with replace_atomically(output) as path:
        writers[suffix](study, path)


def _frames(study: OpenStudy) -> Iterator[pl.DataFrame]:
    """A row for each case: its labels, its observation, and a column for each system and region."""
    import polars as pl

    from tailscore._data.join.tables.paired import PairedTables

    tables = cast(PairedTables, study.paired)
    for batch in tables.batches_of_all_systems():
        scores: dict[str, Any] = {}
        with locating(batch.place):
            score, systems, obs, _ = study.arguments(batch)
            for name, forecast in systems.items():
                parts = np.atleast_2d(score(forecast, obs))
                scores[f"{name} total"] = parts.sum(axis=0)
                if score.regions is not None:
                    scores |= zip((f"{name} {r}" for r in study.regions[1:]), parts, strict=True)
        inputs = {name: column for name, column in batch.labels.items() if name not in scores}
        inputs[tables.roles.obs] = pl.Series(batch.obs, dtype=pl.Float64)
        if batch.weights is not None:
            inputs[tables.roles.weights or "weights"] = pl.Series(batch.weights, dtype=pl.Float64)
        yield pl.DataFrame(inputs | scores).fill_nan(None).cast({pl.Categorical: pl.String})


def _write_text(study: OpenStudy, path: Path, separator: str) -> None:
    import polars as pl

    # A leading apostrophe stops a spreadsheet from running a label as a formula.
    text = pl.col(pl.String)
    is_formula = text.str.contains(cells.FORMULA) & ~text.str.contains(cells.NUMBER)
    as_text = pl.when(is_formula).then("'" + text).otherwise(text).name.keep()
    with path.open("wb") as file:
        for index, frame in enumerate(_frames(study)):
            frame = frame.with_columns(as_text, pl.col(pl.Duration).dt.to_string())
            frame.columns = [cells.for_csv(name) for name in frame.columns]
            frame.write_csv(file, include_header=not index, separator=separator)


def _write_parquet(study: OpenStudy, path: Path) -> None:
    import polars as pl

    # polars cannot append to a Parquet file, but it can stream several into one.
    # Windows cannot delete a file that is still mapped, so no scan outlives its use.
    with tempfile.TemporaryDirectory(None, ".", path.parent, ignore_cleanup_errors=True) as folder:
        parts = []
        for index, frame in enumerate(_frames(study)):
            frame.write_ipc(part := Path(folder) / str(index))
            parts.append(part)
        scans = (pl.scan_ipc(part, glob=False) for part in parts)
        pl.concat(scans, how="vertical_relaxed").sink_parquet(path)


def _write_grid(study: OpenStudy, path: Path) -> None:
    import xarray as xr

    fields, (score, systems, obs, _) = [], study.arguments(study.paired.whole())
    for forecast in systems.values():
        field = score(forecast, obs)
        if score.regions is not None:
            total = field.sum("region", skipna=False).expand_dims(region=["total"])
            field = xr.concat([total, field], "region", coords="minimal", compat="override")
        fields.append(field)
    scores = xr.concat(fields, "system", coords="minimal", compat="override", join="exact")
    scores = scores.assign_coords(system=list(systems)).drop_encoding()
    scores.attrs = {"long_name": repr(score)}
    scores.rename("score").to_netcdf(path, engine="netcdf4")


_WRITERS: dict[str, dict[str, Callable[[OpenStudy, Path], None]]] = {
    "table": {
        ".csv": functools.partial(_write_text, separator=","),
        ".tsv": functools.partial(_write_text, separator="\t"),
        ".parquet": _write_parquet,
    },
    "grid": {".nc": _write_grid},
}
