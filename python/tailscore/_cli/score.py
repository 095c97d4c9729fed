"""`tailscore score`."""

from typing import Any

import click

from tailscore._cli import options
from tailscore._cli.console import Console
from tailscore._cli.printing import print_records
from tailscore._study.options import GROUPS

_MOST_REGIONS_ACROSS = 6


@click.command("score", cls=options.Command)
@options.what_to_score
@options.named("by", "areas")
@options.of_study("time", heading=GROUPS, description="A column of times to copy into `output`.")
@options.result_format
@options.output_file(
    "--output -o", "Also write the score of each case: .csv, .tsv or .parquet, or .nc for grids."
)
@options.how_to_read
@click.pass_obj
def command(console: Console, /, style: str, output: str | None, **written: Any) -> None:
    """Mean scores, by region and group.

    Each system is averaged over its own cases, and n says how many. To set systems against each
    other on the same cases, use `tailscore compare`. Smaller is better.

    FILES are tables (CSV, TSV, JSON, Parquet, Feather, xlsx, MET .stat, gzip, zip, a folder, or -
    for standard input) or grids (NetCDF, Zarr, GRIB). A quoted glob works too.

    \b
    Examples:
      tailscore score prices.csv --obs obs --forecast A --forecast B --split 0 --split p95
      tailscore score rain.csv --obs rain --forecast 'ens=rainfc.*' --score crps --split 30
      tailscore score hub.csv --obs observed --forecast predicted --system model \\
          --quantile quantile_level --score crps --by target_type
      tailscore score --obs era5.nc:t2m --forecast A=a.grib:t2m --by step --weights coslat
    """
    from tailscore._study.mean_table import MeanTable
    from tailscore._study.means import mean_scores

    means = MeanTable(mean_scores(options.suite_of(written), console, output))
    records, labels = means._compact(_MOST_REGIONS_ACROSS if style == "table" else 0)
    print_records(records, style, labels)
