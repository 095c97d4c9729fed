"""`History.plot`: how each system's difference from the reference built up over time.

There is a panel for each region. The band around a line is the interval that someone would have got
by comparing the systems at that time, with the data up to then.
"""

from typing import Any

import numpy as np

from tailscore._analysis.compare.cumulative import cumulative_differences
from tailscore._analysis.compare.estimates import estimate_differences
from tailscore._analysis.compare.totals import SystemTotals, find_reference
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.plots import cumulative
from tailscore._analysis.results.layout import region_names
from tailscore._analysis.results.period import day_numbers
from tailscore._base.arrays import Float64s

_MOST_LOOKS = 200  # each is a test of the whole series up to then


def plot_history(pooled: SystemTotals, method: Method, reference: str | None, ax: Any) -> Any:
    """Draw the cumulative differences, from totals by time in which all groups are pooled."""
    if len(pooled.systems) < 2:
        raise ValueError(f"there is no difference to draw, as {pooled.systems[0]!r} is alone")
    base = pooled.systems[find_reference(pooled.systems, reference)]
    others = [name for name in pooled.systems if name != base]
    if not (pooled.totals.weight > 0).any():
        raise ValueError("no case is complete and has weight, so there is nothing to draw")
    cumulative_sums = cumulative_differences(pooled, others, base)
    regions = region_names(pooled.score)
    # A look is a time at which the band is computed, as if someone had run `compare` then.
    looks = np.unique(
        np.linspace(0, len(cumulative_sums.times) - 1, _MOST_LOOKS).round().astype(np.intp)
    )
    bands = {
        name: _band(pooled, name, base, cumulative_sums.counts[looks], method) for name in others
    }
    panels = cumulative.panels(ax, regions, others)
    for region, panel in enumerate(panels):
        gaps = {name: gap[region] for name, gap in cumulative_sums.gaps.items()}
        region_bands = cumulative.Bands(looks, [band[:, region] for band in bands.values()])
        cumulative.plot_cumulative(panel, cumulative_sums.times, gaps, base, bands=region_bands)
        if region > 0:  # only the first panel keeps its legend
            panel.get_legend().remove()
    return panels


def _band(
    pooled: SystemTotals, system: str, reference: str, counts: Any, method: Method
) -> Float64s:
    """Return the interval after each of `counts` times, scaled like the cumulative difference.

    The shape is (2, regions, looks), with the lower ends first.
    """
    pair = pooled.two_systems(system, reference)
    rows = pair.series().rows
    (system_sums, reference_sums) = np.split(pair.sums[:, None, rows], 2)
    weight = pair.weight[None, rows]
    days = day_numbers(pair.groups.labels(rows)[-1].each())
    ends = []
    with np.errstate(all="ignore"):
        for n in counts:
            n_days = None if days is None else int(days[n - 1]) + 1
            differences, _ = estimate_differences(
                system_sums[..., :n], reference_sums[..., :n], weight[:, :n], method, n_days
            )
            interval = np.hstack([differences.lower, differences.upper])
            ends.append(interval * weight[:, :n].sum() / weight.sum())
    return np.transpose(ends)
