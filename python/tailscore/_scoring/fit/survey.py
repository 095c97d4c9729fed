"""Finding the range of the data, and points within it at which to evaluate a user's function.

A function is fitted only over the outcomes that occur, since it may be undefined or overflow
elsewhere.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tailscore._base.arrays import Float64s, Floats, distinct

_PROBES = 4096
_PROBES_A_DECADE = 32
_DECADES = 20
_BLOCK = 1 << 16
_LARGEST = float(np.finfo(np.float64).max)
_GOLDEN = (math.sqrt(5) - 1) / 2


class Survey:
    """The range (`low` to `high`) of the finite values in some arrays that lie within a domain.

    No array is copied whole.
    """

    def __init__(self, reach: Sequence[Floats], domain: tuple[float, float]) -> None:
        self._arrays = [distinct(np.asarray(array)) for array in reach if np.size(array)]
        self._domain = max(domain[0], -_LARGEST), min(domain[1], _LARGEST)
        ends = [end for array in self._arrays for end in self._ends(array)]
        self.empty = not ends
        self.low, self.high = min(ends, default=0.0), max(ends, default=0.0)

    def _ends(self, array: Floats) -> list[float]:
        low, high = (float(pick.reduce(array, axis=None)) for pick in (np.fmin, np.fmax))
        if self._domain[0] <= low and high <= self._domain[1]:
            return [low, high]
        blocks = map(self._inside, _blocks(array))
        return [float(end) for block in blocks if block.size for end in (block.min(), block.max())]

    def _inside(self, values: Float64s) -> Float64s:
        return values[(values >= self._domain[0]) & (values <= self._domain[1])]

    def sample(self) -> Float64s:
        """A sorted sample of the data that includes the lowest and the highest value."""
        picked = [np.array([self.low, self.high])]
        share = max(_PROBES // 2 // len(self._arrays), 64)
        for array in self._arrays:
            if array.size <= share:
                values = array.ravel()
            else:  # a fixed stride could keep meeting the same station or hour
                values = array.flat[(np.arange(share) * _GOLDEN % 1 * array.size).astype(np.intp)]
            picked.append(self._inside(values.astype(np.float64)))
        return np.unique(np.concatenate(picked))

    def probes(self, sample: Float64s) -> Float64s:
        """Points that are dense over the range, among the data, and at every scale around 0."""
        even = _between(np.array([self.low, self.high]), _PROBES)
        among = _between(sample, max(_PROBES // len(sample), 2))
        steps = np.logspace(-_DECADES, 0, _DECADES * _PROBES_A_DECADE)
        ladder = max(-self.low, self.high) * steps
        points = np.concatenate([sample, even, among, ladder, -ladder])
        return points[(points >= self.low) & (points <= self.high)]

    def nearest_to_zero(self) -> tuple[float, float]:
        """The largest negative value and the smallest positive one; 0 where there is none."""
        below, above = min(self.low, 0.0), max(self.high, 0.0)
        for block in (block for array in self._arrays for block in _blocks(array)):
            near = block[(block > below) & (block < above)]
            below = float(near[near < 0].max(initial=below))
            above = float(near[near > 0].min(initial=above))
        return below, above


def _blocks(array: Floats) -> Iterator[Float64s]:
    for block in np.nditer(array, flags=["external_loop", "buffered"], buffersize=_BLOCK):
        flat = np.asarray(block)
        for start in range(0, flat.size, _BLOCK):
            yield flat[start : start + _BLOCK].astype(np.float64, copy=False)


def _between(points: Float64s, parts: int) -> Float64s:
    """Cuts of each gap between `points` into equal parts."""
    fractions = np.arange(1, parts) / parts
    cuts: Float64s = points[:-1, None] * (1 - fractions) + points[1:, None] * fractions
    return cuts.ravel()
