"""`tailscore compare`."""

from __future__ import annotations

import shlex
from typing import Any

import click

import tailscore as ts
from tailscore._base.extras import require
from tailscore._cli import options, spellings
from tailscore._cli.arguments import NO_CASES, Arguments, arguments_of
from tailscore._cli.console import Console
from tailscore._cli.murphy import diagram_of
from tailscore._cli.printing import print_records
from tailscore._cli.study import locating, open_study

MAX_DRAWS = 1_000_000


@click.command("compare", cls=options.Command)
@options.what_to_score
@options.by
@options.time
@options.reference
@options.comparing(
    "--method",
    "METHOD",
    "How intervals allow for correlation in time: ewc (the default, with nothing to tune), "
    "newey-west, hln, iid or bootstrap.",
    type=click.Choice(["ewc", "newey-west", "hln", "iid", "bootstrap"], case_sensitive=False),
    default="ewc",
)
@options.level
@options.comparing(
    "--lag",
    "N",
    "For newey-west, hln and bootstrap: how many times apart errors may be correlated.",
    type=click.IntRange(0, spellings.MAX_LAG),
)
@options.comparing("--draws", "N", "Bootstrap resamples.", type=click.IntRange(1, MAX_DRAWS))
@options.comparing("--seed", "N", "The seed of the bootstrap.", type=click.IntRange(min=0))
@options.result_format
@options.report
@options.how_to_read
@click.pass_obj
def command(
    console: Console, /, style: str, report: str | None, reference: str | None, **chosen: Any
) -> None:
    """Which system is better in each region, with confidence intervals.

    All systems are scored on the same cases: one that any of them misses is dropped for all.
    A difference is a system's score minus the reference's, so below 0 favours the system.

    FILES are tables (CSV, TSV, JSON, Parquet, Feather, xlsx, MET .stat, gzip, zip, a folder, or -
    for standard input) or grids (NetCDF, Zarr, GRIB). A quoted glob works too.

    \b
    Examples:
      tailscore compare prices.csv --obs obs --forecast lear1 --forecast lear3 \\
          --split 100 --time date --by hour --report report.html
      tailscore compare hub.csv --obs observed --forecast predicted --system model \\
          --quantile quantile_level --score crps --where target_type=Deaths
      tailscore compare --obs era5.nc:t2m --forecast A=a.nc:t2m --forecast B=b.nc:t2m \\
          --split p95 --by step --weights coslat
    """
    settings = {name: chosen[name] for name in ("method", "lag", "level", "seed", "draws")}
    # The library checks the settings, and on no data at all it does so at once.
    ts.compare(ts.SquaredError(), {"trial": [0.0]}, [0.0], **settings)
    if report:
        require("matplotlib", "plot")
    with open_study(chosen, [report], ordered=True) as study:
        given = arguments_of(study)
        console.stage("Comparing")
        settings["reference"] = given.reference(reference)
        with locating(given.place):
            result = compared(study.score, given, by=given.by, **settings)
            if report:
                overall = compared(study.score, given, **settings) if given.by else result
                console.stage("Writing the report")
                write_report(report, result, overall, given, console)
    if style == "table":
        print(result.to_text(max_rows=None))
        return
    for note in result.notes:
        console.warn(f"in some records, {note}.")
    print_records(result.to_records(), style)


def compared(score: ts.Score, given: Arguments, **settings: Any) -> ts.Comparison:
    result = ts.compare(
        score, given.systems, given.obs, weights=given.weights, time=given.time, **settings
    )
    if not result.n:
        raise ValueError(NO_CASES)
    return result


def write_report(
    path: str, result: ts.Comparison, overall: ts.Comparison, given: Arguments, console: Console
) -> None:
    from tailscore._report.findings import Findings
    from tailscore._report.page import write

    diagram = diagram_of(result.score, given)
    typed = shlex.join(["tailscore", *click.get_current_context().meta["tailscore.arguments"]])
    band = {"lag": result.lag, "level": result.level}
    write(path, Findings(result, overall, diagram, band, typed, console.notes, console.warnings))
    console.note(f"Wrote {path}.")
