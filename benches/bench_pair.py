"""Joining a table of forecasts with a table of observations, beside polars' own join."""

from datetime import datetime

import numpy as np
import polars as pl

import tailscore as ts
from harness import Report, best_times

LEADS, STATIONS = 10, 1000
DAY = np.timedelta64(1, "D")


def tables(rows: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Forecasts by start, lead and named station in no order, and a tenth as many observations."""
    rng, days = np.random.default_rng(0), max(rows // (LEADS * STATIONS), 2 * LEADS)
    first = np.datetime64(datetime(2020, 1, 1))
    names = pl.Series([f"S{station:04}" for station in range(STATIONS)])
    day, station = np.divmod(rng.permutation(days * STATIONS), STATIONS)
    obs = {"date": first + day * DAY, "station": names[station], "obs": rng.normal(size=len(day))}
    day, rest = np.divmod(rng.permutation(days * LEADS * STATIONS), LEADS * STATIONS)
    lead, station = np.divmod(rest, STATIONS)
    forecasts = {
        "issued": first + day * DAY,
        "lead_days": lead,
        "station": names[station],
        "fcst": rng.normal(size=len(day)),
    }
    return pl.DataFrame(forecasts), pl.DataFrame(obs)


def joined(forecasts: pl.DataFrame, obs: pl.DataFrame, engine: str = "in-memory") -> pl.DataFrame:
    dated = forecasts.lazy().with_columns(date=pl.col("issued") + pl.duration(days="lead_days"))
    return dated.join(obs.lazy(), ["date", "station"]).collect(engine=engine)


def run(report: Report) -> None:
    report.heading("Pairing tables")
    large, small = (tables(report.size(rows)) for rows in (10_000_000, 1_000_000))
    p, frame, score = ts.pair(*small), joined(*small), ts.SquaredError()
    np.testing.assert_allclose(
        score.mean(p.systems["fcst"], p.obs), ((frame["fcst"] - frame["obs"]) ** 2).mean()
    )
    ours, tenth, *engines = best_times(
        lambda: ts.pair(*large),
        lambda: ts.pair(*small),
        lambda: joined(*large),
        lambda: joined(*large, "streaming"),
    )
    theirs = min(engines)
    rows = f"{len(large[0]):,} × {len(large[1]):,} rows"
    detail = f"{rows}: {ours * 1e3:.0f} ms against {theirs * 1e3:.0f} ms"
    report.row("`pair`, over polars' join", ours / theirs, at_most=2, detail=detail)
    report.row("Ten times the rows, over the time", ours / tenth, at_most=12)
