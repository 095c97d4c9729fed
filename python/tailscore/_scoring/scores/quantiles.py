"""`ts.QuantileCRPS`: the CRPS of a forecast that is given as a set of quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._base.checks import as_dim, as_integer, as_vector, check_each
from tailscore._base.immutable import unless_default
from tailscore._scoring.engine.cases import Items
from tailscore._scoring.scores.base import Regions, Score
from tailscore._scoring.scores.kernel import Functional, PiecewiseKernel


class QuantilesKernel(PiecewiseKernel):
    """The kernel of `QuantileCRPS`. Its parameters are the levels."""

    def functionals(self) -> Sequence[Functional]:
        return [(level, None) for level in self.parameters]

    def median(self, values: Float64s) -> Float64s:
        """The score falls until the outcome has passed Σ(1 − level) of the quantiles."""
        passed = np.einsum("cl,l->c", ~np.isnan(values), 1 - np.array(self.parameters))
        ranks = np.ceil(passed.round(9)).astype(np.intp).clip(min=1) - 1
        return np.take_along_axis(np.sort(values), ranks[:, None], axis=1)[:, 0]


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

    Examples
    --------
    >>> import tailscore as ts
    >>> float(ts.QuantileCRPS([0.25, 0.75])([1, 3], 4))
    1.5
    """

    _kernel_name = "quantile_crps"

    def __init__(
        self,
        levels: Any,
        *,
        level_axis: int = -1,
        level_dim: str = "quantile",
        regions: Regions = None,
    ) -> None:
        self.levels = vector = as_vector("levels", levels)
        check_each("levels", vector, (vector >= 0) & (vector <= 1), "must lie in [0, 1]")
        first = np.isin(np.arange(len(vector)), np.unique(vector, return_index=True)[1])
        check_each("levels", vector, first, "must not repeat")
        self.level_axis = as_integer("level_axis", level_axis)
        self.level_dim = as_dim("level_dim", level_dim)
        self._items = Items("level", self.level_axis, level_dim, len(vector), vector)
        self._kernel = QuantilesKernel(self._kernel_name, *vector.tolist())
        super().__init__(
            regions,
            vector,
            level_axis=unless_default(self.level_axis, -1),
            level_dim=unless_default(level_dim, "quantile"),
        )


class RaggedQuantileCRPS(QuantileCRPS):
    """For groups that differ in their levels: each case is scored on the quantiles that it has."""

    _kernel_name = "ragged_quantile_crps"
