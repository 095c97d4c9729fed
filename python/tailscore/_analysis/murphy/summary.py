"""The text that a `Murphy` prints: the ranges of thresholds where a system is clearly better."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from tailscore._analysis.murphy.band import Spread
from tailscore._analysis.results.wording import percent
from tailscore._base.arrays import Float64s
from tailscore._base.text import counted, show_number

MOST_THRESHOLDS = 500
FEWEST_TIMES = 20
_MOST_RANGES = 4
_RISK = 0.05


class Stretch(NamedTuple):
    """A range of thresholds, by position. `strength` is the summed size of the difference in it."""

    first: int
    last: int
    sign: int  # of the difference
    strength: float


def clear_stretches(difference: Float64s, spread: Spread) -> list[Stretch]:
    """The ranges in which one system is clearly better.

    Among hundreds of thresholds, some leave a pointwise band by chance. So a run of differences of
    one sign counts only if one of them is significant after a Bonferroni correction for all
    thresholds. Its range then reaches from the first to the last threshold where the pointwise 95%
    band excludes 0.
    """
    # The equivalent degrees of freedom of a variance with Bartlett weights.
    degrees_of_freedom = 1.5 * (spread.n_times - 1) / (spread.lag + 1)
    pointwise, overall = -special.stdtrit(
        degrees_of_freedom, _RISK / 2 / np.array([1, len(difference)])
    )
    size, signs = np.abs(difference), np.sign(difference)
    bounds = [0, *(np.flatnonzero(np.diff(signs)) + 1), len(signs)]
    stretches = []
    for start, end in itertools.pairwise(bounds):
        run, error = size[start:end], spread.error[start:end]
        if (run > overall * error).any():
            clear = start + np.flatnonzero(run > pointwise * error)
            stretches.append(Stretch(clear[0], clear[-1], int(signs[start]), run.sum()))
    return stretches


def describe(
    names: tuple[str, str], thresholds: Float64s, curves: Float64s, spread: Spread, when: str
) -> list[str]:
    """Say which of two systems scored better, where and by how much, from their two `curves`."""
    heading, difference = f"{names[0]} against {names[1]}, {when}:", gap_between(*curves)
    areas = curves * (np.gradient(thresholds) if len(thresholds) > 1 else 1)

    def lead(span: slice) -> tuple[str, str]:
        """The system with the smaller area over these thresholds, and by how much."""
        curve_areas = areas[:, span].sum(axis=-1)
        return names[curve_areas.argmin()], percent(1 - curve_areas.min() / curve_areas.max())

    if not difference.any():
        return [f"{heading} their curves are the same at these thresholds."]
    stretches = clear_stretches(difference, spread) if spread.n_times >= FEWEST_TIMES else []
    if not stretches:
        doubt = "no threshold shows a clear difference. That does not show them to be equally good"
        if spread.n_times < FEWEST_TIMES:
            doubt = f"there are too few times (under {FEWEST_TIMES}) to be sure"
        winner, amount = lead(slice(None))
        return [f"{heading} {winner} scored {amount} better over these thresholds, but {doubt}."]
    shown = sorted(sorted(stretches, key=lambda stretch: -stretch.strength)[:_MOST_RANGES])
    ends = figures([thresholds[end] for stretch in shown for end in stretch[:2]])
    lines = [heading]
    for stretch, low, high in zip(shown, ends[::2], ends[1::2], strict=True):
        where = f"at {low}" if low == high else f"from {low} to {high}"
        winner, amount = lead(slice(stretch.first, stretch.last + 1))
        lines.append(f"  {winner} is clearly better {where}, by {amount}")
    if more := len(stretches) - len(shown):
        lines.append(f"  and there {'is' if more == 1 else 'are'} {counted(more, 'lesser range')}")
    return lines


def gap_between(own: Float64s, reference: Float64s) -> Float64s:
    """Subtract two curves. Equal ones can differ by rounding, which must not look significant."""
    return np.where(np.isclose(own, reference, rtol=1e-10, atol=0), 0, own - reference)


def figures(values: list[float]) -> list[str]:
    """The values to three digits, or to as many as tell them apart."""
    for digits in range(3, 18):
        rounded = [float(f"{value:.{digits}g}") for value in values]
        spread = max(values) - min(values)
        close = all(abs(a - b) <= spread / 100 for a, b in zip(rounded, values, strict=True))
        if close and len(set(rounded)) == len(set(values)):
            break
    return [show_number(value + 0.0) for value in rounded]
