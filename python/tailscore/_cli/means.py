"""Mean scores by region and group, each system over its own cases."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tailscore._cli.study import Study, locating
from tailscore._engine import drivers
from tailscore._engine.cases import Operand
from tailscore._inputs.cases import checked_cases
from tailscore._pairing.request import check_group_count

if TYPE_CHECKING:
    import polars as pl

    from tailscore._files.tables.files import Tables
    from tailscore._pairing.batch import Batch
    from tailscore._pairing.grids import Grids
    from tailscore._parsing.labels import Labels


class Sums(NamedTuple):
    systems: list[str]
    # The labels of each group.
    groups: list[tuple[Any, ...]]
    # (systems, regions + 2, groups): the weighted scores, then the weights, then the cases.
    planes: Any


def sum_scores(study: Study) -> Sums:
    if study.grids is not None:
        return _grid_sums(study, study.grids)
    assert study.tables is not None
    return _table_sums(study, study.tables)


def _cases(study: Study, systems: dict[str, Any], obs: Any, **more: Any) -> Any:
    score = study.score
    forecasts = [score._forecast(f"the forecast {name!r}", v) for name, v in systems.items()]
    return checked_cases(score._region_set.with_total, forecasts, obs, **more)


def _planes(totals: drivers.Totals) -> list[Any]:
    return [np.concatenate([sums, totals.weight[None], totals.cases[None]]) for sums in totals.sums]


def _grid_sums(study: Study, grids: Grids) -> Sums:
    labels = [grids.labels(dim) for dim in grids.by]
    planes = []
    for name, forecast in study.systems(grids.forecasts).items():
        cases = _cases(study, {name: forecast}, grids.obs, weights=grids.weights)
        dims = list(cases.frame.dims)
        kept = [dim for dim in dims if dim in grids.by]
        (found,) = _planes(drivers.totals(cases, [dims.index(dim) for dim in kept]))
        # A system without one of the dimensions scores the same all along it.
        order = kept + [dim for dim in grids.by if dim not in kept]
        found = found.reshape(*found.shape, *[1] * (len(order) - len(kept)))
        found = found.transpose(0, *(1 + order.index(dim) for dim in grids.by))
        found = np.broadcast_to(found, (len(found), *map(len, labels)))
        planes.append(found.reshape(len(found), -1))
    return Sums(list(grids.forecasts), list(itertools.product(*labels)), np.stack(planes))


class _Part(NamedTuple):
    """The sums of some rows, with a column of labels for each of --by."""

    labels: list[pl.Series]
    planes: Any


def _table_sums(study: Study, tables: Tables) -> Sums:
    from tailscore._parsing.labels import read_labels

    parts: list[_Part] = []
    for batch in tables.batches():
        parts.append(_batch_sums(study, batch))
        # Merging only when the new parts outgrow the old keeps the work and the memory linear.
        sizes = [part.planes.shape[-1] for part in parts]
        if sum(sizes) > 2 * sizes[0] and (len(parts) > 100 or sum(sizes) > 10_000):
            parts = [_merged(parts)]
    whole = _merged(parts)
    counts = whole.planes[:, -1].sum(axis=0)
    labels = [read_labels(column, tables.reading, counts=counts) for column in whole.labels]
    whole = _regrouped(labels, whole.planes)
    groups = list(zip(*(column.to_list() for column in whole.labels), strict=True)) or [()]
    return Sums(list(batch.forecasts), groups, whole.planes)


def _batch_sums(study: Study, batch: Batch) -> _Part:
    from tailscore._parsing.labels import combine, distinct

    columns = [batch.labels[name] for name in study.roles.by]
    groups, labels = [], []
    if columns:
        first, *others = (distinct(column, ordered=False) for column in columns)
        codes, labels = first.codes, [first.values]
        if others:
            codes, example = combine([first, *others], len(batch))
            labels = [column.gather(example) for column in columns]
        check_group_count(len(labels[0]), len(batch.forecasts) * len(study.regions))
        groups = [Operand("--by", codes.astype(np.float32), groups=len(labels[0]))]
    systems = study.systems(batch.forecasts)

    def planes_of(some: dict[str, Any]) -> list[Any]:
        with locating(batch.place):
            cases = _cases(study, some, batch.obs, weights=batch.weights, groups=groups)
            return _planes(drivers.totals(cases))

    # One pass serves all the systems, unless some lack cases that others have.
    planes = planes_of(systems)
    may_differ = len(systems) > 1 and planes[0][-1].sum() < len(batch)
    if may_differ and any(np.isnan(values.min()) for values in batch.forecasts.values()):
        planes = [planes_of({name: forecast})[0] for name, forecast in systems.items()]
    return _Part(labels, np.reshape(planes, (len(systems), len(study.regions) + 2, -1)))


def _merged(parts: Sequence[_Part]) -> _Part:
    from tailscore._pairing.batch import join_columns
    from tailscore._parsing.labels import distinct

    columns = zip(*(part.labels for part in parts), strict=True)
    planes = np.concatenate([part.planes for part in parts], axis=-1)
    return _regrouped([distinct(join_columns(column)) for column in columns], planes)


def _regrouped(labels: Sequence[Labels], planes: Any) -> _Part:
    from tailscore._parsing.labels import combine

    codes, example = combine(labels, planes.shape[-1])
    check_group_count(len(example), planes.shape[0] * (planes.shape[1] - 2))
    sums = [np.bincount(codes, plane) for plane in planes.reshape(-1, len(codes))]
    columns = [column.take(example).column() for column in labels]
    return _Part(columns, np.reshape(sums, (*planes.shape[:-1], -1)))
