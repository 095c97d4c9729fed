"""`tailscore score`."""

from typing import Any

import click
import numpy as np

from tailscore._cli import options
from tailscore._cli.console import Console
from tailscore._cli.means import Sums, sum_scores
from tailscore._cli.per_case import write_cases
from tailscore._cli.printing import Record, group_keys, print_records
from tailscore._cli.study import open_study

_KEYS = ("region", "system", "n", "mean")
_MOST_REGIONS_ACROSS = 6


@click.command("score", cls=options.Command)
@options.what_to_score
@options.by
@options.grouping("--time", "COLUMN", "A column of times to copy into --output.", multiple=True)
@options.result_format
@options.output(
    "--output -o",
    "FILE",
    "Also write the score of each case: .csv, .tsv or .parquet, or .nc for grids.",
    type=click.Path(dir_okay=False),
)
@options.how_to_read
@click.pass_obj
def command(console: Console, /, style: str, output: str | None, **chosen: Any) -> None:
    """Mean scores, by region and group.

    Each system is averaged over its own cases, and n says how many. To set systems against each
    other on the same cases, use `tailscore compare`. Smaller is better.

    FILES are tables (CSV, TSV, gzip, Parquet, xlsx, or - for standard input) or grids (NetCDF,
    Zarr, GRIB). A quoted glob works too.

    \b
    Examples:
      tailscore score prices.csv --obs obs --forecast A --forecast B --split 0 --split p95
      tailscore score rain.csv --obs rain --forecast 'ens=rainfc.*' --score crps --split 30
      tailscore score hub.csv --obs observed --forecast predicted --system model \\
          --quantile quantile_level --score crps --by target_type
      tailscore score --obs era5.nc:t2m --forecast A=a.grib:t2m --by step --weights coslat
    """
    with open_study(chosen, [output]) as study:
        if output:
            write_cases(study, output)
        sums = sum_scores(study)
    if not sums.planes[:, -1].any():
        raise ValueError("no case has both a forecast and an observation.")
    for system, (*_, weight, cases) in zip(sums.systems, sums.planes, strict=True):
        if not weight.any():
            reason = "the weights of its cases are all 0" if cases.any() else "it has no cases"
            console.warn(f"{system!r} has no score, as {reason}.")
    keys = group_keys(study.grids.by if study.grids else study.roles.by, _KEYS)
    across = style == "table" and len(study.regions) <= _MOST_REGIONS_ACROSS
    if across:
        keys = group_keys(keys, study.regions)
    print_records(_records(sums, keys, study.regions, across), style, keys)


def _records(sums: Sums, keys: list[str], regions: list[str], across: bool) -> list[Record]:
    """A record for each group, system and region; `across` gives each region a column instead."""
    with np.errstate(invalid="ignore"):
        means = (sums.planes[:, :-2] / sums.planes[:, -2:-1]).transpose(2, 0, 1).tolist()
    counts = sums.planes[:, -1].T.astype(np.int64).tolist()
    records = []
    for group, group_means, group_counts in zip(sums.groups, means, counts, strict=True):
        labels = dict(zip(keys, group, strict=True))
        for system, parts, n in zip(sums.systems, group_means, group_counts, strict=True):
            by_region = dict(zip(regions, parts, strict=True))
            if across:
                records.append(labels | {"system": system, "n": n} | by_region)
            else:
                records += (
                    labels | dict(zip(_KEYS, (region, system, n, mean), strict=True))
                    for region, mean in by_region.items()
                )
    return records
