"""Where an analysis of named systems starts: their cases, with a group and a time for each."""

import re
from typing import Any, NamedTuple

from numpy.typing import NDArray

from tailscore._analysis.results.layout import key_names
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.keys import is_guess, resolve
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.inputs.cases import as_systems, given_cases
from tailscore._scoring.scores.base import Score, check_score


class Labelled(NamedTuple):
    """Checked cases, and each one's group and time."""

    score: Score
    systems: tuple[str, ...]
    by: tuple[str, ...]
    cases: Cases
    keys: list[Labels]  # the last is the time
    remarks: tuple[str, ...]


def labelled(score: Score, systems: Any, obs: Any, weights: Any, time: Any, by: Any) -> Labelled:
    check_score(score)
    named = as_systems(systems)
    forecasts = [score._forecast(f"systems[{name!r}]", fcst) for name, fcst in named.items()]
    given = given_cases(score._region_set.with_total, forecasts, obs, weights)
    cases, timing, keys = resolve(given, time, by)
    remarks = text_order(timing.labels)
    if time is None and len(named) > 1 and is_guess(timing, keys, cases):
        remarks += (f"the dimension {timing.name!r} was taken as time; say time= to choose",)
    labels = [Labels(key.labels, key.codes) for key in (*keys, timing)]
    return Labelled(score, tuple(named), key_names(keys), cases, labels, remarks)


def text_order(labels: NDArray[Any]) -> tuple[str, ...]:
    """Text sorts alphabetically, which is the order of time for ISO dates and little else."""
    if not len(labels) or not isinstance(labels[0], str | bytes):
        return ()
    # Every field must be padded: "2020-01-10" sorts before "2020-01-2".
    if all(re.match(r"\d{4}-\d\d(?!.*[-T :]\d\b)", str(label)) for label in labels):
        return ()
    first = ", ".join(map(str, labels[:3])) + ", …" * (len(labels) > 3)
    return (f"the time labels are text, and were taken in the order {first}",)
