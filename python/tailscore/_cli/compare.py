"""`tailscore compare`."""

from typing import Any

import click

from tailscore._cli import options
from tailscore._cli.console import Console
from tailscore._cli.printing import print_result


@click.command("compare", cls=options.Command)
@options.what_to_score
@options.named("potential", "by", "areas", "time")
@options.testing("ewc")
@options.result_format
@options.report
@options.records_file
@options.how_to_read
@click.pass_obj
def command(
    console: Console, /, style: str, report: str | None, output: str | None, **written: Any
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
    from tailscore._study.verdicts import compare, report_to

    result = compare(options.suite_of(written), console, report_to(report), output)
    print_result(result, style, console)
    exit_with_decision(result)


def exit_with_decision(result: Any) -> None:
    """With a margin, let a script tell a pass from the other decisions by the exit status."""
    if status := {"fail": 3, "undecided": 4}.get(result._decision):
        click.get_current_context().exit(status)
