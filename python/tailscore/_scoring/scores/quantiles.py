"""`ts.QuantileCRPS`: the CRPS of a forecast that is given as a set of quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s, is_instance, labels_of_vector
from tailscore._base.checks import as_dim, as_integer, as_vector, check_each
from tailscore._base.immutable import unless_default
from tailscore._scoring.engine.cases import Items
from tailscore._scoring.inputs.levels import order_of_items
from tailscore._scoring.scores.base import Regions, Score
from tailscore._scoring.scores.kernel import Functional, PiecewiseKernel


class QuantilesKernel(PiecewiseKernel):
    """The kernel of `QuantileCRPS`, which also describes the forecasts to the analyses.

    Its parameters are the levels, and then any weights. `values` has a row for each case.
    """

    def __init__(self, name: str, levels: list[float], weights: list[float]) -> None:
        super().__init__(f"weighted_{name}" if weights else name, *levels, *weights)
        self._levels, self._weights = levels, weights or [1.0] * len(levels)

    def functionals(self) -> Sequence[Functional]:
        """Say what each value estimates: its level, with None to mark a quantile."""
        return [(level, None) for level in self._levels]

    def functional_weights(self) -> Float64s:
        return np.divide(self._weights, max(self._weights))

    def median(self, values: Float64s) -> Float64s:
        """Return the quantile that, as the outcome, would give each forecast its best score.

        The score falls until the outcome has passed quantiles that weigh Σ w·(1 − level).
        """
        weights, order = self.functional_weights(), np.argsort(values)
        needed = np.einsum("cl,l->c", ~np.isnan(values), weights * (1 - np.array(self._levels)))
        ranks = (weights[order].cumsum(axis=1) >= needed[:, None] * (1 - 1e-10)).argmax(axis=1)
        cases = np.arange(len(values))
        median: Float64s = values[cases, order[cases, ranks]]
        return median


class QuantileCRPS(Score):
    """Twice the mean pinball loss over a set of quantiles.

    For a median and central intervals this is the weighted interval score of the forecast hubs
    (Bracher et al. 2021, doi:10.1371/journal.pcbi.1008618). Each quantile is scored at its own
    level, even where quantiles cross. A missing quantile makes its case missing.

    Parameters
    ----------
    levels
        The distinct levels of the quantiles, from 0 to 1.
    level_axis, level_dim
        Where the quantiles are, in an array and in a DataArray.
    level_weights
        A non-negative weight for each of `levels`, in their order, or labelled by level. The score
        is then twice the weighted mean: the quantile-weighted CRPS (Gneiting and Ranjan 2011).
        For example, ``levels ** 2`` stresses the upper end of each forecast.

    Examples
    --------
    >>> import tailscore as ts
    >>> float(ts.QuantileCRPS([0.25, 0.75])([1, 3], 4))
    1.5
    >>> float(ts.QuantileCRPS([0.25, 0.5], level_weights=[1, 3])([0, 1], 4))
    2.75
    """

    _kernel_name = "quantile_crps"

    def __init__(
        self,
        levels: Any,
        *,
        level_axis: int = -1,
        level_dim: str = "quantile",
        level_weights: Any = None,
        regions: Regions = None,
    ) -> None:
        self.levels = vector = as_vector("levels", levels)
        check_each("levels", vector, (vector >= 0) & (vector <= 1), "must lie in [0, 1]")
        first = np.isin(np.arange(len(vector)), np.unique(vector, return_index=True)[1])
        check_each("levels", vector, first, "must not repeat")
        self.level_axis = as_integer("level_axis", level_axis)
        self.level_dim = as_dim("level_dim", level_dim)
        self._items = Items("level", self.level_axis, level_dim, len(vector), vector)
        self.level_weights = None
        if level_weights is not None:
            self.level_weights = _as_level_weights(level_weights, self._items)
        weights = [] if self.level_weights is None else self.level_weights.tolist()
        self._kernel = QuantilesKernel(self._kernel_name, vector.tolist(), weights)
        super().__init__(
            regions,
            vector,
            level_axis=unless_default(self.level_axis, -1),
            level_dim=unless_default(level_dim, "quantile"),
            level_weights=self.level_weights,
        )


def _as_level_weights(given: Any, levels: Items) -> Float64s:
    """Check the weights, and put them in the order of the levels."""
    weights = as_vector("level_weights", given)
    if len(weights) != levels.size:
        raise ValueError(f"there are {levels.size} levels but {len(weights)} level_weights")
    check_each("level_weights", weights, weights >= 0, "must not be negative")
    if not weights.any():
        raise ValueError("at least one of level_weights must be positive")
    labels = labels_of_vector(given)
    if labels is None or is_instance(labels, "pandas", "RangeIndex"):
        return weights
    order = order_of_items("level_weights", labels, levels)
    return weights if order is None else as_vector("level_weights", weights[order])


class RaggedQuantileCRPS(QuantileCRPS):
    """For groups that differ in their levels: each case is scored on the quantiles that it has."""

    _kernel_name = "ragged_quantile_crps"
