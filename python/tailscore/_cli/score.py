"""`tailscore score`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from tailscore._cli import options
from tailscore._cli.console import Console
from tailscore._cli.per_case import write_cases
from tailscore._cli.printing import Record, print_records
from tailscore._cli.study import Study, locating, open_study
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.keys import record_names
from tailscore._scoring.groups.labels import Labels, plain
from tailscore._scoring.groups.pooling import Pooling
from tailscore._scoring.groups.totals import Totals
from tailscore._scoring.inputs.cases import checked_cases
from tailscore._scoring.scores.base import Score

if TYPE_CHECKING:
    from tailscore._data.join.batch import Batch
    from tailscore._data.join.grids import Grids
    from tailscore._data.join.tables.paired import Tables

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
    with open_study(chosen, [output], own_cases=True) as study:
        if output:
            write_cases(study, output)
        if study.grids is not None:
            systems, totals = _grid_totals(study, study.grids)
        else:
            assert study.tables is not None
            systems, totals = _table_totals(study, study.tables)
    if not totals.n.any():
        raise ValueError("no case has both a forecast and an observation.")
    for system, weight, count in zip(systems, totals.weight, totals.n, strict=True):
        if not weight.any():
            reason = "the weights of its cases are all 0" if count.any() else "it has no cases"
            console.warn(f"{system!r} has no score, as {reason}.")
    across = style == "table" and len(study.regions) <= _MOST_REGIONS_ACROSS
    by = study.grids.by if study.grids else study.roles.by
    keys = record_names(by, [*_KEYS, *study.regions * across])
    print_records(_records(totals, systems, keys, study.regions, across), style, keys)


def _cases(study: Study, score: Score, forecasts: dict[str, Any], obs: Any, weights: Any) -> Cases:
    systems = study.systems(forecasts).items()
    given = [score._forecast(f"the forecast {name!r}", values) for name, values in systems]
    return checked_cases(score._region_set.with_total, given, obs, weights=weights)


def _by_system(parts: list[Totals]) -> Totals:
    planes = np.stack([part.planes for part in parts])
    return Totals(planes, np.stack([part.n for part in parts]), parts[0].groups)


def _grid_totals(study: Study, grids: Grids) -> tuple[list[str], Totals]:
    parts = []
    labels = {dim: np.array(grids.labels(dim), object) for dim in grids.by}
    for name, forecast in grids.forecasts.items():
        # A system without one of the dimensions scores the same all along it.
        lacking = {d: len(labels[d]) for d in labels if d not in (*forecast.dims, *grids.obs.dims)}
        cases = _cases(
            study, study.score, {name: forecast.expand_dims(lacking)}, grids.obs, grids.weights
        )
        assert cases.frame is not None
        places = dict(zip(cases.frame.dims, np.indices(cases.shape, sparse=True), strict=True))
        parts.append(Pooling([Labels(labels[dim], places[dim]) for dim in labels]).totals(cases))
    return list(grids.forecasts), _by_system(parts)


def _table_totals(study: Study, tables: Tables) -> tuple[list[str], Totals]:
    from tailscore._data.parsing.labels import read_labels

    # Systems that come from different files have batches of their own.
    streams: dict[tuple[str, ...], list[Totals]] = {}
    for batch in tables.batches():
        parts = streams.setdefault(tuple(batch.forecasts), [])
        parts.append(_batch_totals(study, batch))
        # Merging only when the new parts outgrow the old keeps the work and the memory linear.
        sizes = [part.n.shape[-1] for part in parts]
        if sum(sizes) > 2 * sizes[0] and (len(parts) > 100 or sum(sizes) > 10_000):
            parts[:] = [Totals.merge(*parts)]
            study.check_groups(parts[0].n.shape[-1], len(batch.forecasts))
    systems = [name for own in streams for name in own]
    if len(set(systems)) < len(systems):
        raise ValueError(f"two tables have a system called {max(systems, key=systems.count)!r}.")
    whole = Totals.merge(
        *(_among(systems, own, Totals.merge(*parts)) for own, parts in streams.items())
    )
    study.check_groups(whole.n.shape[-1], len(systems))
    counts = whole.n.sum(axis=0)
    meant = [
        read_labels(key.each(), tables.reading, counts=counts) for key in whole.groups.labels()
    ]
    return systems, whole.regrouped(meant)


def _among(systems: list[str], own: tuple[str, ...], totals: Totals) -> Totals:
    """With no cases for the other systems."""
    before = systems.index(own[0])
    room = (before, len(systems) - before - len(own))
    planes, n = np.pad(totals.planes, [room, (0, 0), (0, 0)]), np.pad(totals.n, [room, (0, 0)])
    return Totals(planes, n, totals.groups)


def _batch_totals(study: Study, batch: Batch) -> Totals:
    from tailscore._scoring.groups.columns import distinct

    pooling = Pooling([distinct(batch.labels[name]) for name in study.roles.by])
    study.check_groups(math.prod(pooling.groups.shape), len(batch.forecasts))

    def totals(forecasts: dict[str, Any]) -> Totals:
        with locating(batch.place):
            return pooling.totals(
                _cases(study, study.score_of(batch), forecasts, batch.obs, batch.weights)
            )

    # One pass serves all the systems, unless some lack cases that others have.
    shared = totals(batch.forecasts)
    may_differ = len(batch.forecasts) > 1 and shared.n.sum() < len(batch)
    if may_differ and any(np.isnan(values.min()) for values in batch.forecasts.values()):
        return _by_system([totals({name: values}) for name, values in batch.forecasts.items()])
    sums = np.split(shared.sums, len(batch.forecasts))
    return _by_system([shared._replace(planes=np.vstack([own, shared.weight])) for own in sums])


def _records(
    totals: Totals, systems: list[str], keys: list[str], regions: list[str], across: bool
) -> list[Record]:
    """A record for each group, system and region; `across` gives each region a column instead."""
    columns = [plain(key.each()) for key in totals.groups.labels()]
    means, counts = totals.mean().transpose(2, 0, 1).tolist(), totals.n.T.tolist()
    records = []
    for *group, group_means, group_counts in zip(*columns, means, counts, strict=True):
        if None in group and not any(group_counts):
            continue
        labels = dict(zip(keys, group, strict=True))
        for system, parts, n in zip(systems, group_means, group_counts, strict=True):
            by_region = dict(zip(regions, parts, strict=True))
            if across:
                records.append(labels | {"system": system, "n": n} | by_region)
            else:
                records += (
                    labels | dict(zip(_KEYS, (region, system, n, mean), strict=True))
                    for region, mean in by_region.items()
                )
    return records
