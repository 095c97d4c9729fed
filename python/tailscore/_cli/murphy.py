"""`tailscore murphy`."""

from __future__ import annotations

from typing import Any

import click

import tailscore as ts
from tailscore._base.atomic import replace_atomically
from tailscore._cli import options, spellings
from tailscore._cli.arguments import NO_CASES, Arguments, arguments_of, reference_among
from tailscore._cli.console import Console
from tailscore._cli.printing import Record, print_records
from tailscore._cli.study import MAX_RECORDS, check_picture, locating, open_study


@click.command("murphy", cls=options.Command)
@options.what_to_score
@options.scoring(
    "--thresholds",
    "SPEC",
    "A count (500 by default), a list (0,5,10), START:STOP:COUNT, or exact.",
    type=options.Spelled(spellings.parse_thresholds),
    default=500,
)
@options.time
@options.reference
@options.level
@options.comparing(
    "--lag",
    "N",
    "How many times apart errors may be correlated; by default the cube root of their number.",
    type=click.IntRange(0, spellings.MAX_LAG),
)
@options.result_format
@options.output(
    "--plot",
    "FILE",
    "Draw the curves into a .png, .svg or .pdf file, and print no table.",
    type=click.Path(dir_okay=False),
)
@options.how_to_read
@click.pass_obj
def command(console: Console, /, style: str, plot: str | None, **chosen: Any) -> None:
    """Murphy diagrams: the mean loss at each decision threshold.

    A lower curve is better for someone who acts at that threshold. With several systems, each
    one's difference from the reference has a band that holds for each threshold alone.

    FILES are tables (CSV, TSV, JSON, Parquet, Feather, xlsx, MET .stat, gzip, zip, a folder, or -
    for standard input) or grids (NetCDF, Zarr, GRIB). A quoted glob works too.

    \b
    Examples:
      tailscore murphy prices.csv --obs obs --forecast A --forecast B --plot murphy.png
      tailscore murphy prices.csv --obs obs --forecast A --forecast B --time date \\
          --score quantile:0.9 --thresholds 0:200:21 --format csv
    """
    check_picture(plot)
    if not plot and any(split.mass is not None for split in chosen["splits"]):
        raise click.UsageError("here --threshold only marks a --plot. Did you mean --thresholds?")
    with open_study(
        chosen, [plot], ordered=len(chosen["forecasts"]) > 1 or bool(chosen["system"])
    ) as study:
        given = arguments_of(study)
        reference = reference_among(given.systems, chosen["reference"])
        console.stage("Summing")
        with locating(given.place):
            diagram = diagram_of(study.score, given, chosen["thresholds"])
        if diagram.n_dropped:
            console.note(f"{diagram.n_dropped:,} cases were dropped, as a value was missing.")
        band = {"lag": chosen["lag"], "level": chosen["level"]}
        if plot:
            _draw(plot, diagram, reference, band, console)
            console.note(f"Wrote {plot}.")
            return
        records = _records(diagram, reference, band)
    print_records(records, style)


def diagram_of(score: ts.Score, given: Arguments, thresholds: Any = 500) -> ts.Murphy:
    diagram = ts.murphy(
        score,
        given.systems,
        given.obs,
        thresholds=thresholds,
        weights=given.weights,
        time=given.time,
    )
    if not diagram.n:
        raise ValueError(NO_CASES)
    return diagram


def _records(diagram: ts.Murphy, reference: str, band: dict[str, Any]) -> list[Record]:
    count = len(diagram.thresholds)
    if count * len(diagram.systems) > MAX_RECORDS:
        raise ValueError(
            f"{count:,} thresholds for {len(diagram.systems)} systems make too long a table: the "
            f"limit is {MAX_RECORDS:,} rows. Give --thresholds a smaller count."
        )
    records: list[Record] = []
    for name in diagram.systems:
        columns = {
            "threshold": diagram.thresholds.tolist(),
            "system": [name] * count,
            "mean": diagram.curves[name].tolist(),
            "under": diagram.under[name].tolist(),
            "over": diagram.over[name].tolist(),
        }
        if len(diagram.systems) > 1:
            parts = [[None] * count] * 3
            if name != reference:
                parts = [part.tolist() for part in diagram.difference(name, reference, **band)]
            columns["reference"] = [reference] * count
            columns |= zip(("difference", "lower", "upper"), parts, strict=True)
        records += (
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        )
    return records


def _draw(
    path: str, diagram: ts.Murphy, reference: str, band: dict[str, Any], console: Console
) -> None:
    from tailscore._analysis.report.pictures import MOST_BANDS, new_figure

    others = [name for name in diagram.systems if name != reference]
    if len(others) > MOST_BANDS:
        console.note(f"Differences are drawn for the first {MOST_BANDS} systems only.")
        del others[MOST_BANDS:]
    with new_figure((7, 3.8 + 3 * len(others))) as figure, replace_atomically(path) as file:
        heights = [3.8] + [3] * len(others)
        top, *rest = figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        diagram.plot(ax=top)
        for name, ax in zip(others, rest, strict=True):
            diagram.plot_difference(name, reference, ax=ax, **band)
        figure.savefig(file, dpi=150, bbox_inches="tight")
