"""All of a study's cases at once, as `compare` and `murphy` take them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tailscore._base.extras import require
from tailscore._cli.study import Study
from tailscore._pairing.request import check_group_count

if TYPE_CHECKING:
    from tailscore._files.tables.files import Tables
    from tailscore._parsing.labels import Codes, Labels

NO_CASES = (
    "no case has an observation and a forecast from every system. "
    "`tailscore score` shows how many each has."
)


@dataclass(frozen=True)
class Arguments:
    systems: dict[str, Any]
    obs: Any
    weights: Any = None
    time: Any = None
    by: Any = None
    # The file and line of a case, if it has them.
    place: Callable[[int], str] | None = None

    def reference(self, wanted: str | None) -> str:
        from tailscore._base import names

        if wanted is None:
            return list(self.systems)[-1]
        return names.find(wanted, list(self.systems), "the comparison", "system")


def arguments_of(study: Study) -> Arguments:
    if grids := study.grids:
        systems = study.systems(grids.forecasts)
        return Arguments(systems, grids.obs, grids.weights, grids.time, grids.by or None)
    assert study.tables is not None
    return _of_tables(study, study.tables)


def _of_tables(study: Study, tables: Tables) -> Arguments:
    batch, reading, roles = tables.whole(), tables.reading, study.roles
    times = [batch.read_labels(name, reading, as_time=True) for name in roles.time]
    groups = {name: batch.read_labels(name, reading) for name in roles.by}
    obs = batch.obs
    if groups:
        count = int(_joint_codes(list(groups.values())).max()) + 1
        check_group_count(count, len(batch.forecasts) * len(study.regions))
    for labels in groups.values():
        if labels.values.has_nulls():  # Dropped here, so that all parts of a report agree.
            obs = np.where(labels.codes == len(labels.values) - 1, np.nan, obs)
    return Arguments(
        study.systems(batch.forecasts),
        obs,
        batch.weights,
        _joint_codes(times) if times else None,
        {name: _in_order(labels) for name, labels in groups.items()} or None,
        batch.place,
    )


def _joint_codes(columns: list[Labels]) -> Codes:
    from tailscore._parsing.labels import combine

    first, *others = columns
    return combine(columns, len(first.codes))[0] if others else first.codes


def _in_order(labels: Labels) -> Any:
    """The labels in a form that `compare` numbers quickly, and reports in this order."""
    known = labels.values.drop_nulls()
    if known.dtype.is_integer() and len(known) == len(labels.values):
        return known.to_numpy()[labels.codes]
    pandas = require("pandas", "files")
    codes = np.where(labels.codes < len(known), labels.codes, -1)
    return pandas.Categorical.from_codes(codes, pandas.Index(known.to_list(), dtype=object))
