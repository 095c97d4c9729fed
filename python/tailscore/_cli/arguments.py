"""All of a study's cases at once, as `compare` and `murphy` take them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailscore._base import names
from tailscore._cli.study import Study
from tailscore._scoring.groups.labels import Labels, combine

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
    place: Callable[..., str] | None = None
    observed: str = ""  # the name of the observations
    # For a table, `time` only numbers the times, and these are their labels in each column.
    calendar: Sequence[Labels] | None = None


def reference_among(systems: Iterable[str], wanted: str | None) -> str:
    if wanted is None:
        return list(systems)[-1]
    return names.find(wanted, list(systems), "the comparison", "system")


def arguments_of(study: Study) -> Arguments:
    if grids := study.grids:
        systems = study.systems(grids.forecasts)
        name = str(grids.obs.attrs.get("long_name") or grids.obs.name or study.roles.obs)
        by = grids.by or None
        return Arguments(systems, grids.obs, grids.weights, grids.time, by, observed=name)
    assert study.tables is not None
    batch, reading, roles = study.tables.whole(), study.tables.reading, study.roles
    times = [batch.read_labels(name, reading, as_time=True) for name in roles.time]
    groups = {name: batch.read_labels(name, reading) for name in roles.by}
    obs = batch.obs
    if groups:
        study.check_groups(len(combine(list(groups.values()))[1][0].codes), len(batch.forecasts))
    for labels in groups.values():
        if labels.values.has_nulls():  # Dropped here, so that all parts of a report agree.
            obs = np.where(labels.codes == len(labels.values) - 1, np.nan, obs)
    time, calendar = combine(times) if len(times) > 1 else (None, [])
    if len(times) == 1:
        time, calendar = times[0].codes, [Labels(times[0].values, np.arange(len(times[0].values)))]
    systems = study.systems(batch.forecasts)
    return Arguments(
        systems, obs, batch.weights, time, groups or None, batch.place, roles.obs, calendar
    )
