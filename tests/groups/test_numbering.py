"""Numbering text by its hashes, and adding up values by their labels."""

import numpy as np
import polars as pl
import pytest

from tailscore import _core
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.groups.labels import MISSING, Labels
from tailscore._scoring.groups.pooling import Pooling


@pytest.mark.parametrize("collide", [False, True])
@pytest.mark.parametrize("count", [3, 5_000, 30_000])
@pytest.mark.parametrize("first_in_order", [False, True])
def test_text_is_numbered_as_numpy_numbers_it(count, first_in_order, collide, rng, monkeypatch):
    if collide:
        number = _core.number_hashes
        monkeypatch.setattr(_core, "number_hashes", lambda hashes, out: number(hashes % 2, out))
    names = np.sort([f"a station with a long name {n}" if n % 2 else f"é{n}" for n in range(count)])
    text = rng.choice(names, 40_000)
    text = np.concatenate([names, text]) if first_in_order else text
    values, codes = distinct(pl.Series([*text.tolist(), None]))
    expected, inverse = np.unique(text, return_inverse=True)
    assert values.to_list() == [*expected, None]
    assert codes.tolist() == [*inverse, len(expected)]


@pytest.mark.parametrize("shape_of_values", [(), (5,), (300, 1, 5), (1, 4, 1), (300, 4, 5)])
@pytest.mark.parametrize("as_flags", [False, True])
def test_values_are_summed_by_their_labels(shape_of_values, as_flags, rng):
    values = np.asarray(rng.random(shape_of_values))
    values = values < 0.95 if as_flags else values
    leads, places = np.array([1, 0, MISSING, 1]), np.array([2, 1, 0, MISSING, 0])
    keys = [Labels(np.arange(2), leads[None, :, None]), Labels(np.arange(3), places[None, None])]
    whole = np.broadcast_to(values, (300, 4, 5))
    expected = [whole[:, leads == i][..., places == j].sum() for i in range(2) for j in range(3)]
    np.testing.assert_allclose(Pooling(keys).sums([values], whole.shape)[0], expected, rtol=1e-13)
    np.testing.assert_allclose(Pooling([]).sums([values], whole.shape), [[whole.sum()]], rtol=1e-13)


@pytest.mark.parametrize("share", [0.05, 0.95])
def test_the_rows_of_a_table_are_counted_by_their_labels(share, rng):
    codes, flags = rng.integers(MISSING, 3, 500), rng.random(500) < share
    counts = Pooling([Labels(np.arange(3), codes)]).sums([flags, True], (500,))
    assert counts.tolist() == [[(f & (codes == i)).sum() for i in range(3)] for f in (flags, True)]
