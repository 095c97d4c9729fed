"""The first step of an analysis of named systems: check the cases, and label each one.

`label_cases` takes the arguments that `compare`, `rank`, `diagnose` and `History.add` share. It
aligns the forecasts with the observations, and works out each case's group from `by` and its time
from `time`. Nothing is scored yet.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from tailscore._analysis.results.layout import key_names
from tailscore._scoring.engine.cases import Cases, Forecast
from tailscore._scoring.groups.keys import is_guess, resolve
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.inputs.cases import as_systems, given_cases
from tailscore._scoring.scores.base import Score, check_score


class SeriesFit(Protocol):
    """A fit that must see whole series before any case is scored: that of the potential CRPS."""

    def fold(
        self, cases: Cases, summarise: Callable[..., Any], merge: Callable[[Any, Any], Any]
    ) -> Any:
        """Take the place of `lazy.fold_chunks`."""

    def heading(self) -> str: ...

    def remarks(self) -> Iterable[str]: ...


class LabelledCases(NamedTuple):
    """Checked and aligned cases, with the group and the time of each."""

    score: Score
    systems: tuple[str, ...]
    by: tuple[str, ...]
    cases: Cases
    keys: list[Labels]  # one for each name in `by`, and last the time
    remarks: tuple[str, ...]  # cautions to print under the result
    fit: SeriesFit | None = None
    independent: bool = False  # whether the last of `by` names independent series, and no groups


def label_cases(
    score: Score,
    systems: Any,
    obs: Any,
    weights: Any,
    time: Any,
    by: Any,
    forecast_of: Callable[[str, Any], Forecast] | None = None,
    independent: Any = None,
) -> LabelledCases:
    """`forecast_of` reads a system's forecasts, if not in the score's own way."""
    check_score(score)
    named = as_systems(systems)
    forecast_of = forecast_of or score._forecast
    forecasts = [forecast_of(f"systems[{name!r}]", fcst) for name, fcst in named.items()]
    given = given_cases(score._region_set.with_total, forecasts, obs, weights)
    cases, timing, keys = resolve(given, time, by, independent)
    names, remarks = key_names([key for key in keys if key.argument == "by"]), tuple[str, ...]()
    labels = [Labels(key.labels, key.codes) for key in (*keys, timing)]
    if independent is not None:
        names += ("" if keys[-1].name is None else str(keys[-1].name),)
    else:
        remarks = text_order_remarks(timing.labels)
        if time is None and len(named) > 1 and is_guess(timing, keys, cases):
            remarks += (f"the dimension {timing.name!r} was taken as time; say time= to choose",)
    return LabelledCases(
        score, tuple(named), names, cases, labels, remarks, independent=independent is not None
    )


def text_order_remarks(labels: NDArray[Any]) -> tuple[str, ...]:
    """Return a caution if the times are text whose alphabetical order may not be that of time."""
    if not len(labels) or not isinstance(labels[0], str | bytes):
        return ()
    # Every field must be padded: "2020-01-10" sorts before "2020-01-2".
    if all(re.match(r"\d{4}-\d\d(?!.*[-T :]\d\b)", str(label)) for label in labels):
        return ()
    first = ", ".join(map(str, labels[:3])) + ", …" * (len(labels) > 3)
    return (f"the time labels are text, and were taken in the order {first}",)
