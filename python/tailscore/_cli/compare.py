"""`tailscore compare`."""

from collections.abc import Callable
from typing import Any

import click

from tailscore._analysis.compare.pooled import pool
from tailscore._analysis.compare.result import comparison_of
from tailscore._analysis.inference.methods import TITLES, Method, as_method
from tailscore._analysis.inference.multiplicity import ADJUSTMENTS
from tailscore._analysis.results.labelled import Labelled
from tailscore._cli import options, spellings, verdicts
from tailscore._cli.arguments import reference_among
from tailscore._cli.console import Console

MAX_DRAWS = 1_000_000


def testing(default: str) -> Callable[[options.F], options.F]:
    """The options of a comparison's tests, with this default method."""
    return options.together(
        options.reference,
        options.comparing(
            "--method",
            "METHOD",
            "How intervals allow for correlation in time: ewc (with nothing to tune), "
            "ewc-skew (which holds better in the tails), sequential (which may be looked at "
            f"every day), newey-west, hln, iid or bootstrap. By default {default}.",
            type=click.Choice(list(TITLES), case_sensitive=False),
            default=default,
        ),
        options.comparing(
            "--adjust",
            None,
            "Allow for testing many groups and regions: holm bounds the chance of any false "
            "verdict, and fdr their share.",
            type=click.Choice(list(ADJUSTMENTS), case_sensitive=False),
        ),
        options.level,
        options.comparing(
            "--lag",
            "N",
            "For newey-west, hln and bootstrap: how many times apart errors may be correlated.",
            type=click.IntRange(0, spellings.MAX_LAG),
        ),
        options.comparing(
            "--draws", "N", "Bootstrap resamples.", type=click.IntRange(1, MAX_DRAWS)
        ),
        options.seed,
    )


def method_of(chosen: dict[str, Any]) -> Method:
    settings = ("method", "lag", "level", "seed", "draws", "adjust")
    return as_method(*(chosen[name] for name in settings))


@click.command("compare", cls=options.Command)
@options.what_to_score
@options.by
@options.time
@testing("ewc")
@options.result_format
@options.report
@options.how_to_read
@click.pass_obj
def command(console: Console, /, **chosen: Any) -> None:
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
    method = method_of(chosen)

    def judge(given: Labelled) -> verdicts.Judged:
        reference = reference_among(given.systems, chosen["reference"])
        pooled = pool(given, method)
        return comparison_of(pooled, method, reference), pooled

    verdicts.run(console, chosen, judge)
