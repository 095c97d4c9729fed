"""How a history stores its score, and checks that later additions use the same one.

The stored form, called a description here, is the JSON of `_scoring.stored.scores`. Thresholds that
differ from case to case, such as a daily climatology, are new with every `add` and cannot be
stored. A blank, which is an array of one NaN, takes their place.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tailscore._analysis.history.store import Store
from tailscore._base.arrays import is_instance
from tailscore._scoring.groups.labels import is_dated
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.blanks import blank
from tailscore._scoring.stored import scores
from tailscore._scoring.stored.fields import CannotStore


def _varies_by_case(knots: Any) -> bool:
    """Return whether an array of thresholds runs along dates, or along the rows of a `Pairing`."""
    if is_instance(knots, "xarray", "DataArray"):
        labels = [np.asarray(label).flat[:1] for label in knots.coords.values() if label.ndim == 1]
        return "case" in knots.dims or any(map(is_dated, labels))
    axes = knots.axes if is_instance(knots, "pandas", "Series", "DataFrame") else []
    levels = (axis[:1].get_level_values(at) for axis in axes for at in range(axis.nlevels))
    return any(is_dated(np.asarray(level)) for level in levels)


def described(score: Score, is_per_case: Callable[[Any], bool] = _varies_by_case) -> Any:
    """Return the score's stored form, with a blank for thresholds for which `is_per_case` holds."""
    try:
        return scores.encode(score, lambda knots: blank() if is_per_case(knots) else knots)
    except CannotStore as error:
        raise ValueError(f"a history cannot store this score: it holds {error}") from None


def score_of(store: Store) -> Score:
    """Rebuild the score that a history was made with."""
    description = store.about.score
    with store.decoding():
        if not isinstance(score := scores.decode(description), Score):
            raise ValueError(f"its score must not be {score!r:.60}")
        return score


def check_same(store: Store, description: Any) -> None:
    """Raise an error unless `description` is that of the history's own score."""
    if description == store.about.score:
        return
    kept, given = score_of(store), scores.decode(description)
    if kept != given:
        kept_text, given_text = (
            repr(score).replace("[nan]", "<by case>") for score in (kept, given)
        )
        other = (
            "this one has other thresholds" if kept_text == given_text else f"this is {given_text}"
        )
        raise ValueError(
            f"{store.path} is a history of {kept_text}, but {other}; keep a file for each score"
        )
