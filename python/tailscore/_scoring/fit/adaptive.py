"""The adaptive fit: split panels until each is good, then join all that can be joined.

The core can integrate only polynomials, so a user's function is replaced by a Chebyshev series on
each of a row of panels. The function is first evaluated at points all over the range, which are
called witnesses. Each round fits a series to every open panel, and measures its error at the
panel's own nodes and at every witness inside it, so a narrow feature that was once seen is not
lost between nodes. A good panel is kept, and a bad one is cut into eight. This closes in on a jump
or a kink from both sides, down to neighbouring floats if need be. If nearly all parts of a panel
are as bad as the whole was, and rounding could explain that, the tolerance is widened to allow for
it. Splitting leaves a nest of small panels round each feature, so a last pass tries once to remove
each edge, and keeps the joined panel if it is still good.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tailscore import _core
from tailscore._base.arrays import Float64s
from tailscore._scoring.fit import chebyshev
from tailscore._scoring.fit.survey import Survey
from tailscore._scoring.fit.user_functions import EPSILON, Evaluation, UserFunction

Mask: TypeAlias = NDArray[np.bool_]

# Floats closer than this count as neighbours: subnormal widths would overflow slopes.
TINY = float(np.finfo(np.float64).tiny)

_PARTS = 8
_FRACTIONS = np.arange(1, _PARTS) / _PARTS
_TOWARDS_ZERO = 2.0 ** -np.array([192, 48, 12, 6, 3, 2, 1])
_MOST_OPEN_PANELS = 8192
_MOST_ROUNDS = 48
# Each end comes twice; its second copy is moved to the next float inside.
_NODES = np.concatenate([[-1], chebyshev.lobatto(33), [1]])


class Trial(NamedTuple):
    """Panels with the function's values on them, and a series for each.

    Each field has a row for each panel. `t` holds the nodes, and `residual` the largest error.
    """

    t: Float64s
    values: Float64s
    series: Float64s
    residual: Float64s
    least: Float64s  # the extreme values strictly inside
    most: Float64s

    @property
    def low(self) -> Float64s:
        return self.t[:, 0]

    @property
    def high(self) -> Float64s:
        return self.t[:, -1]


class Pieces(NamedTuple):
    """A piecewise polynomial: a Chebyshev series on each interval from `low` to `high`."""

    low: Float64s
    high: Float64s
    series: Float64s

    def take(self, rows: NDArray[Any]) -> Pieces:
        return Pieces(self.low[rows], self.high[rows], self.series[rows])

    def coalesced(self) -> Pieces:
        """With each run of touching, equal constants as one piece."""
        flat = np.count_nonzero(self.series[:, 1:], axis=1) == 0
        level = self.series[:, 0]
        same = flat[1:] & flat[:-1] & (level[1:] == level[:-1]) & (self.low[1:] == self.high[:-1])
        first, last = np.ones((2, len(level)), dtype=np.bool_)
        first[1:] = last[:-1] = ~same
        return Pieces(self.low[first], self.high[last], self.series[first])

    def table(self) -> _core.Table:
        return _core.Table(np.append(self.low, self.high[-1]), self.series)


class Fit(ABC):
    """One fit of one function. Subclasses say which values are valid and which panels good."""

    advice: str

    def __init__(self, name: str, function: UserFunction, survey: Survey) -> None:
        self.name = name
        self.function = function
        self.survey = survey
        self.epsilon = EPSILON
        # Rounding that the function has shown: a multiple of `sensitivity`, and an amount.
        self.relative_noise = 0.0
        self.absolute_noise = 0.0
        # The witnesses in rising order, and the function's values at them.
        self.witnesses = self.witnessed = np.empty(0)

    @abstractmethod
    def checked(self, t: Float64s) -> Evaluation:
        """The function's values, flattened, at points that rise along the last axis."""

    @abstractmethod
    def good(self, trial: Trial) -> Mask:
        """Which panels are accurate enough. It may simplify their series."""

    @abstractmethod
    def sensitivity(self, trial: Trial) -> Float64s:
        """|f| + |t f′|: what a relative rounding of the result and the argument does to f."""

    @abstractmethod
    def could_be_cancellation(self, noise: Float64s) -> Mask:
        """Which amounts could be the rounding of larger terms inside the function."""

    def noise(self, trial: Trial) -> Float64s:
        """The error on each panel that the function's own rounding is known to explain."""
        if not self.relative_noise:
            return np.full(len(trial.t), self.absolute_noise)
        return self.absolute_noise + self.relative_noise * self.sensitivity(trial)

    def values(self, t: Float64s) -> Float64s:
        values, epsilon = self.checked(t)
        self.epsilon = max(self.epsilon, epsilon)
        return values.reshape(t.shape)

    def run(self, sample: Float64s, cuts: Sequence[float] = ()) -> Pieces:
        """Pieces that cover the survey's range. The search starts from panels between `cuts`."""
        low, high = self.survey.low, self.survey.high
        if high - low == np.inf:  # Cut at zero, so that no panel's width overflows.
            cuts = [*cuts, 0.0]
        edges = np.unique(np.clip([low, high, *cuts], low, high))
        self.witnesses = np.unique(np.concatenate([self.survey.probes(sample), edges]))
        self.witnessed = self.values(self.witnesses)
        with np.errstate(all="ignore"):
            return self._join(self._refine(edges))

    def _refine(self, edges: Float64s) -> Pieces:
        """Split the panels between `edges` until all are good."""
        low, high = edges[:-1], edges[1:]
        parent, parent_residual = np.arange(len(low)), np.zeros(len(low))
        done, landmarks = [], [(self.witnesses, self.witnessed)]
        for _ in range(_MOST_ROUNDS):
            trial, good = self._try(low, high)
            if self._learn_noise(trial, ~good, parent, parent_residual):
                good = self._settled(trial)
            done.append(Pieces(low, high, trial.series).take(good).coalesced())
            landmarks.append(_next_witnesses(trial.t[good], trial.values[good]))
            if good.all():
                t, values = map(np.concatenate, zip(*landmarks, strict=True))
                self.witnesses, first = np.unique(t, return_index=True)
                self.witnessed = values[first]
                pieces = Pieces(*map(np.concatenate, zip(*done, strict=True)))
                return pieces.take(np.argsort(pieces.low)).coalesced()
            if np.count_nonzero(~good) > _MOST_OPEN_PANELS + len(edges):
                break
            parent_residual = trial.residual[~good]
            low, high, parent = _split(low[~good], high[~good])
        stuck = trial.low[~good]
        raise ValueError(
            f"the fit of {self.name} did not converge near {stuck[len(stuck) // 2]:.9g} (nor in "
            f"other places from {stuck[0]:.9g} to {trial.high[~good][-1]:.9g}): it is noisy there, "
            f"or has thousands of jumps, kinks or oscillations; {self.advice}"
        )

    def _join(self, pieces: Pieces) -> Pieces:
        """Try once to do without each edge."""
        untried = np.append(pieces.high[1:] - pieces.low[:-1] < np.inf, False)  # of upper edges
        while untried.any():
            # Every other edge of each run, so that no piece is in two pairs.
            position = np.arange(len(untried))
            run_start = np.maximum.accumulate(np.where(untried, -1, position)) + 1
            left = np.flatnonzero(untried & ((position - run_start) % 2 == 0))
            untried[left] = False
            left = left[pieces.high[left + 1] - pieces.low[left] < np.inf]
            if not left.size:
                continue
            trial, good = self._try(pieces.low[left], pieces.high[left + 1])
            joined = left[good]
            pieces.low[joined + 1] = pieces.low[joined]
            pieces.series[joined + 1] = trial.series[good]
            kept = np.delete(position, joined)
            pieces, untried = pieces.take(kept), untried[kept]
        return pieces

    def _try(self, low: Float64s, high: Float64s) -> tuple[Trial, Mask]:
        """Fit a series to each panel, and say which panels need no splitting."""
        t = chebyshev.spread(low, high, _NODES)
        inner_low, inner_high = np.minimum(after(low), high), np.maximum(-after(-high), low)
        t[:, 1:-1] = np.clip(t[:, 1:-1], inner_low[:, None], inner_high[:, None])
        values = self.values(t)
        # Nodes round, so the series is fitted where they fell; few floats support few terms.
        floats = (high - low) / np.maximum(np.spacing(np.maximum(-low, high)), TINY)
        terms = np.clip(np.sqrt(floats) + 1, 2, chebyshev.TERMS).astype(np.intp)
        x = chebyshev.local(t, low[:, None], high[:, None])
        inside = values[:, 1:-1]
        fitted = chebyshev.least_squares(x, values, terms)
        trial = Trial(t, values, *fitted, inside.min(axis=1), inside.max(axis=1))
        self._check_witnesses(trial)
        return trial, self._settled(trial)

    def _settled(self, trial: Trial) -> Mask:
        """Which panels are good, or too narrow to split."""
        return self.good(trial) | (after(trial.low) >= trial.high)

    def _check_witnesses(self, trial: Trial) -> None:
        """Update each panel's residual and extremes with the witnesses that lie inside it."""
        first = np.searchsorted(self.witnesses, trial.low, side="right")
        counts = np.searchsorted(self.witnesses, trial.high, side="left") - first
        rows = np.flatnonzero(counts)
        if not rows.size:
            return
        counts = counts[rows]
        inside_panels = chebyshev.runs(first[rows], counts)
        low, high = trial.low[rows].repeat(counts), trial.high[rows].repeat(counts)
        x = chebyshev.local(self.witnesses[inside_panels], low, high)
        values = self.witnessed[inside_panels]
        errors = np.abs(chebyshev.evaluate(trial.series[rows], counts, x) - values)
        starts = np.cumsum(counts) - counts
        for pick, known, new in (
            (np.maximum, trial.residual, errors),
            (np.minimum, trial.least, values),
            (np.maximum, trial.most, values),
        ):
            known[rows] = pick(known[rows], pick.reduceat(new, starts))

    def _learn_noise(
        self, trial: Trial, bad: Mask, parent: NDArray[np.intp], parent_residual: Float64s
    ) -> bool:
        """Allow for rounding where splitting helped nowhere, and rounding could explain that.

        `parent` says which panel each was split from. Returns whether any panel was stuck, in which
        case the panels must be judged again.
        """
        before = parent_residual[parent]
        stuck = bad & (trial.residual > before / 8) & (trial.residual < before * 8)
        stuck &= np.bincount(parent, stuck)[parent] >= _PARTS - 2
        if not stuck.any():
            return False
        residual = trial.residual[stuck]
        relative = residual / self.sensitivity(trial)[stuck]
        explained = relative <= 8 * self.epsilon
        if explained.any():
            self.relative_noise = max(
                self.relative_noise, 4 * float(np.median(relative[explained]))
            )
        # Just beyond that limit, the sensitivity may merely be misjudged on a wide panel.
        cancelled = (relative > 32 * self.epsilon) & self.could_be_cancellation(residual)
        if cancelled.any():
            self.absolute_noise = max(
                self.absolute_noise, 4 * float(np.median(residual[cancelled]))
            )
        return True


def after(t: Float64s) -> Float64s:
    """The next float above `t`, skipping subnormal steps."""
    return np.maximum(np.nextafter(t, np.inf), t + TINY)


def _next_witnesses(t: Float64s, values: Float64s) -> tuple[Float64s, Float64s]:
    """The ends, middle and extremes of each panel: enough that joining cannot forget a feature."""
    inside = values[:, 1:-1]
    columns = np.empty((len(t), 5), dtype=np.intp)
    columns[:, :3] = 0, len(_NODES) // 2, -1
    columns[:, 3], columns[:, 4] = inside.argmin(axis=1) + 1, inside.argmax(axis=1) + 1
    rows = np.arange(len(t))[:, None]
    return t[rows, columns].ravel(), values[rows, columns].ravel()


def _split(low: Float64s, high: Float64s) -> tuple[Float64s, Float64s, NDArray[np.intp]]:
    """The parts of each panel, and the panel that each came from.

    Floats crowd towards 0, where singularities also tend to be, so there the cuts are geometric.
    """
    a, b = low[:, None], high[:, None]
    cuts = a + (b - a) * _FRACTIONS
    logs = np.log(np.abs(a)), np.log(np.abs(b))
    geometric = np.sign(a) * np.exp(logs[0] + (logs[1] - logs[0]) * _FRACTIONS)
    cuts = np.where(np.abs(logs[1] - logs[0]) > 3, geometric, cuts)
    towards_zero = np.sign(a + b) * np.maximum((b - a) * _TOWARDS_ZERO, TINY)
    cuts = np.where((a == 0) | (b == 0), towards_zero, cuts)
    across = np.hstack([a * [0.75, 0.5, 0.25], np.zeros_like(a), b * [0.25, 0.5, 0.75]])
    cuts = np.where((a < 0) & (b > 0), across, cuts)
    edges = np.sort(np.hstack([a, np.clip(cuts, a, b), b]), axis=1)
    wide = edges[:, 1:] > edges[:, :-1]
    return edges[:, :-1][wide], edges[:, 1:][wide], np.nonzero(wide)[0]


def constant(level: float) -> Pieces:
    return Pieces(np.zeros(1), np.ones(1), np.where(chebyshev.DEGREES == 0, level, 0.0)[None])
