"""`tailscore murphy`."""

from typing import Any

import click

from tailscore._cli import options
from tailscore._cli.console import Console
from tailscore._cli.printing import print_records


@click.command("murphy", cls=options.Command)
@options.what_to_score
@options.named("value", "thresholds", "by", "areas", "time", "reference", "level")
@options.of_study(
    "lag",
    description="How many times apart errors may be correlated; by default the cube root of their "
    "number.",
)
@options.result_format
@options.output_file(
    "--plot", "Draw the curves into a .png, .svg or .pdf file, and print no table."
)
@options.how_to_read
@click.pass_obj
def command(console: Console, /, style: str, plot: str | None, **written: Any) -> None:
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
    from tailscore._study.curves import curves

    records = curves(options.suite_of(written), console, plot)
    if not plot:
        print_records(records, style)
