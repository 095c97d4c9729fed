"""What a history keeps of its score, and whether another score is the same."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tailscore._analysis.history.store import Store
from tailscore._base.arrays import is_instance
from tailscore._scoring.groups.labels import is_dated
from tailscore._scoring.scores.base import Score
from tailscore._scoring.stored import scores
from tailscore._scoring.stored.fields import CannotStore


def _belongs_to_the_cases(knots: Any) -> bool:
    """Thresholds along dates, or along the rows of a `Pairing`, are new with every `add`."""
    if is_instance(knots, "xarray", "DataArray"):
        labels = [np.asarray(label).flat[:1] for label in knots.coords.values() if label.ndim == 1]
        return "case" in knots.dims or any(map(is_dated, labels))
    axes = knots.axes if is_instance(knots, "pandas", "Series", "DataFrame") else []
    levels = (axis[:1].get_level_values(at) for axis in axes for at in range(axis.nlevels))
    return any(is_dated(np.asarray(level)) for level in levels)


def described(score: Score, passing: Callable[[Any], bool] = _belongs_to_the_cases) -> Any:
    """The stored form. Arrays of thresholds that are `passing` leave only a blank in it."""
    try:
        return scores.encode(score, lambda knots: np.full(1, np.nan) if passing(knots) else knots)
    except CannotStore as error:
        raise ValueError(f"a history cannot store this score: it holds {error}") from None


def has_blanks(score: Score) -> bool:
    knots = (knot.values for knot in score._region_set.knots)
    return any(np.shape(values) == (1,) and np.isnan(values).all() for values in knots)


def score_of(store: Store) -> Score:
    description = store.about.score
    with store.decoding():
        if not isinstance(score := scores.decode(description), Score):
            raise ValueError(f"its score must not be {score!r:.60}")
        return score


def check_same(store: Store, description: Any) -> None:
    if description == store.about.score:
        return
    kept, given = score_of(store), scores.decode(description)
    if kept != given:
        ours, theirs = (repr(score).replace("[nan]", "<by case>") for score in (kept, given))
        other = "this one has other thresholds" if ours == theirs else f"this is {theirs}"
        raise ValueError(
            f"{store.path} is a history of {ours}, but {other}; keep a file for each score"
        )
