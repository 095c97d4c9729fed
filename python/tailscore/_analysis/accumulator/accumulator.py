"""`ts.Accumulator`: the mean of a score over cases that arrive in batches.

This file holds the public class. `running.py` adds up the totals, and `document.py` writes them to
a JSON file and reads them back.

Thresholds that belong to the cases, such as a daily climatology, differ from batch to batch. The
score that is kept then has a *blank*, an array of one NaN, in place of each array of them.
"""

from __future__ import annotations

import os
import threading
from typing import Any

import numpy as np

from tailscore._analysis.accumulator import document
from tailscore._analysis.accumulator.running import Running
from tailscore._base.arrays import is_labelled
from tailscore._base.text import counted, writable
from tailscore._scoring.scores.base import Axis, Dims, Regions, Score, check_score, kept_axes
from tailscore._scoring.scores.blanks import has_blanks, with_blanks, with_regions
from tailscore._scoring.stored.scores import same_score


class Accumulator:
    """The running mean of a score, for cases that arrive in batches or on several machines.

    Totals carry twice the precision of float64, so they do not drift however many updates there
    are. An update or a merge that fails changes nothing. Several threads may share one
    accumulator, and it pickles.

    Parameters
    ----------
    score
        Any score, with any regions.

    Examples
    --------
    >>> import tailscore as ts
    >>> acc = ts.Accumulator(ts.SquaredError(regions=ts.Partition.rectangular([10])))
    >>> acc.update([8.0], [11.0])
    >>> acc.update([12.0, float("nan")], [11.0, 9.0])
    >>> acc.mean, acc.count
    (array([4., 1.]), 2)
    """

    def __init__(self, score: Score) -> None:
        check_score(score)
        self._score = score
        self._running: Running | None = None
        self._lock = threading.Lock()

    @property
    def score(self) -> Score:
        """The score whose totals these are."""
        return self._score

    @property
    def mean(self) -> Any:
        """What `score.mean` would give for all the cases so far. With no case, it is NaN."""
        names = self._score._names
        if self._running is None:
            return np.float64(np.nan) if names is None else np.full(len(names), np.nan)
        return self._running.mean(names)

    @property
    def count(self) -> Any:
        """How many cases each mean is of. Missing cases are not counted."""
        if self._running is None:
            return 0
        count = self._running.count
        return count.copy() if count.ndim or is_labelled(count) else int(count)

    def update(
        self,
        fcst: Any,
        obs: Any,
        *,
        axis: Axis = None,
        weights: Any = None,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        regions: Regions = None,
    ) -> None:
        """Add cases, in place. The arguments are those of `Score.mean`; dask arrays are computed.

        The first update fixes the shape and the labels of what is kept. Later ones must keep the
        same labels, in any order.

        `regions` are for thresholds that belong to the cases, and so differ from batch to batch.
        They take the place of the score's own regions, and must be like those in all but their
        arrays. If the score has none, the first update sets them. From then on `score` has
        ``[nan]`` in place of each array, and every update needs `regions`.

        Examples
        --------
        >>> import tailscore as ts
        >>> acc = ts.Accumulator(ts.AbsoluteError())
        >>> for fcst, obs, heavy in [([5, 1], [1, 1], [2, 2]), ([0], [8], [6])]:
        ...     acc.update(fcst, obs, regions=ts.Partition.rectangular([heavy]))
        >>> acc.mean * acc.count
        array([7., 5.])
        """
        if regions is None and has_blanks(self._score):
            raise ValueError(
                "this accumulator's thresholds come with each batch, so give regions= to update"
            )
        score = self._score if regions is None else with_regions(self._score, regions)
        cases = score._cases(fcst, obs, weights)
        keep = kept_axes(cases, axis, reduce_dims, preserve_dims)
        running = Running.of(cases, keep, score._names)
        score_to_keep = score if regions is None else with_blanks(score)
        with self._lock:
            current_score = self._score if regions is None else with_blanks(self._score)
            if not self._is_open and not same_score(score_to_keep, current_score):
                raise ValueError(
                    f"the regions of all batches must differ only in their arrays, but this "
                    f"accumulator has {self._score.regions!r} and the batch has {regions!r}"
                )
            self._add(score_to_keep, running)

    @property
    def _is_open(self) -> bool:
        """Whether it can still take on any regions, since it has neither regions nor cases."""
        return self._score.regions is None and self._running is None

    def merge(self, other: Accumulator) -> None:
        """Add the totals of `other`, in place. It must have the same score, shape and labels."""
        if not isinstance(other, Accumulator):
            raise TypeError(f"other must be an Accumulator, got {other!r:.60}")
        with other._lock:
            other_score, running, other_is_open = other._score, other._running, other._is_open
        with self._lock:
            score = self._score
            # One that has had no batch yet does not know the regions that the batches bring.
            if self._is_open and has_blanks(other_score):
                score = with_regions(score, other_score.regions)
            elif other_is_open and has_blanks(score):
                other_score = with_regions(other_score, score.regions)
            if not same_score(score, other_score):
                contrast = _contrast(score, other_score)
                raise ValueError(f"accumulators of different scores cannot be merged: {contrast}")
            if running is not None:
                self._add(score, running)

    def _add(self, score: Score, running: Running) -> None:
        """Add totals to ours, and keep `score` from now on. The caller holds the lock."""
        self._running = running if self._running is None else self._running.plus(running)
        self._score = score

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the score and the totals as JSON. A reader sees the old file or the new one.

        A score that holds a function of yours cannot be stored, and raises `ValueError`.
        """
        document.write(path, self._score, self._running)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Accumulator:
        """Read a file that `save` wrote. A damaged or newer file raises `ValueError`."""
        score, running = document.read(path)
        accumulator = cls(score)
        accumulator._running = running
        return accumulator

    def __repr__(self) -> str:
        cases = int(np.asarray(self.count).sum())
        return writable(f"<Accumulator of {self._score!r} with {counted(cases, 'case')}>")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())


def _contrast(first: Score, second: Score) -> str:
    """Say how two scores differ."""
    if repr(first) != repr(second):
        return f"{first!r} and {second!r}"
    return (
        f"both are {first!r}, but with different arrays or functions. If the arrays are thresholds "
        "of each batch's own cases, give them to update as regions="
    )
