"""The score of each case, written to a file."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tailscore._base.atomic import replace_atomically
from tailscore._cli import printing
from tailscore._cli.study import Study, locating

if TYPE_CHECKING:
    import polars as pl

    from tailscore._data.join.grids import Grids
    from tailscore._data.join.tables.paired import Tables


def write_cases(study: Study, output: str) -> None:
    suffix = Path(output).suffix.lower()
    allowed = [".csv", ".tsv", ".parquet"] if study.tables else [".nc"]
    if suffix not in allowed:
        kind = "a table" if study.tables else "a grid"
        raise ValueError(f"the scores of {kind} are written as {' or '.join(allowed)}: {output}")
    with replace_atomically(output) as path:
        if study.grids is not None:
            _write_grid(study, study.grids, path)
        elif study.tables is not None and suffix == ".parquet":
            _write_parquet(_frames(study, study.tables), path)
        elif study.tables is not None:
            _write_text(_frames(study, study.tables), path, "," if suffix == ".csv" else "\t")


def _frames(study: Study, tables: Tables) -> Iterator[pl.DataFrame]:
    """A row for each case: its labels, its observation, and a column for each system and region."""
    import polars as pl

    for batch in tables.batches() if len(tables.sources) == 1 else [tables.whole()]:
        scores: dict[str, Any] = {}
        with locating(batch.place):
            score = study.score_of(batch)
            for name, forecast in study.systems(batch.forecasts).items():
                parts = np.atleast_2d(score(forecast, batch.obs))
                scores[f"{name} total"] = parts.sum(axis=0)
                if score.regions is not None:
                    scores |= zip((f"{name} {r}" for r in study.regions[1:]), parts, strict=True)
        given = {name: column for name, column in batch.labels.items() if name not in scores}
        given[study.roles.obs] = pl.Series(batch.obs, dtype=pl.Float64)
        if batch.weights is not None:
            given[study.roles.weights or "weights"] = pl.Series(batch.weights, dtype=pl.Float64)
        yield pl.DataFrame(given | scores).fill_nan(None)


def _write_text(frames: Iterator[pl.DataFrame], path: Path, separator: str) -> None:
    import polars as pl

    text = pl.col(pl.String)
    runs = text.str.contains(printing.FORMULA) & ~text.str.contains(printing.NUMBER)
    inert = pl.when(runs).then("'" + text).otherwise(text).name.keep()
    with path.open("wb") as file:
        for index, frame in enumerate(frames):
            frame = frame.with_columns(inert, pl.col(pl.Duration).dt.to_string())
            frame.columns = [printing.inert(name) for name in frame.columns]
            frame.write_csv(file, include_header=not index, separator=separator)


def _write_parquet(frames: Iterator[pl.DataFrame], path: Path) -> None:
    import polars as pl

    # polars cannot append to a Parquet file, but it can stream several into one.
    # Windows cannot delete a file that is still mapped, so no scan outlives its use.
    with tempfile.TemporaryDirectory(None, ".", path.parent, ignore_cleanup_errors=True) as folder:
        parts = []
        for index, frame in enumerate(frames):
            frame.write_ipc(part := Path(folder) / str(index))
            parts.append(part)
        scans = (pl.scan_ipc(part, glob=False) for part in parts)
        pl.concat(scans, how="vertical_relaxed").sink_parquet(path)


def _write_grid(study: Study, grids: Grids, path: Path) -> None:
    import xarray as xr

    fields = []
    for forecast in study.systems(grids.forecasts).values():
        field = study.score(forecast, grids.obs)
        if study.score.regions is not None:
            total = field.sum("region", skipna=False).expand_dims(region=["total"])
            field = xr.concat([total, field], "region", coords="minimal", compat="override")
        fields.append(field)
    scores = xr.concat(fields, "system", coords="minimal", compat="override", join="exact")
    scores = scores.assign_coords(system=list(grids.forecasts)).drop_encoding()
    scores.attrs = {"long_name": repr(study.score)}
    scores.rename("score").to_netcdf(path, engine="netcdf4")
