"""`ts.CdfCRPS`: the CRPS of a forecast CDF that is given at a list of thresholds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s, Floats
from tailscore._base.checks import as_choice, as_dim, as_integer, as_vector, check_each
from tailscore._base.immutable import unless_default
from tailscore._scoring.engine.cases import Forecast, Items
from tailscore._scoring.scores.base import Regions, Score
from tailscore._scoring.scores.kernel import PiecewiseKernel


class CdfKernel(PiecewiseKernel):
    """The kernel of `CdfCRPS`, which also describes the forecasts to the analyses.

    Its `parameters` are the thresholds at which the CDF is given, called `knots` below. `values`
    has a row of probabilities for each case. `native().degree()` is the degree of the Murphy curve:
    0 for a CDF that steps, and 2 for one that is interpolated linearly.
    """

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        return [np.array(self.parameters)]

    def outcomes(self, values: Float64s) -> Float64s:
        return np.array(self.parameters)

    def breakpoints(self, values: Float64s, obs: Float64s) -> tuple[list[Float64s], list[Float64s]]:
        """Return where the Murphy curve can jump, and where it can only bend."""
        knots = self.outcomes(values)
        return ([obs, knots[[0, -1]]], [knots]) if self.native().degree() else ([obs, knots], [])

    def sag(self, values: Float64s, shares: Float64s, edges: Float64s) -> Float64s:
        """For each piece between `edges`, the s in: curve = chord − s·t(1 − t), for t from 0 to 1.

        It is the mean square of the CDF's rise over the piece, with the case weights `shares`.
        """
        knots = self.outcomes(values)
        squared_rises = np.einsum("c,ck->k", shares, np.diff(values.clip(0, 1)) ** 2)
        segment = np.searchsorted(knots, edges[:-1], side="right")
        fraction = np.diff(edges) / np.pad(np.diff(knots), 1, constant_values=np.inf)[segment]
        sag: Float64s = np.pad(squared_rises, 1)[segment] * fraction**2
        return sag

    def median(self, values: Float64s) -> Float64s:
        """Return where each CDF reaches 1/2."""
        knots, reached = self.outcomes(values), values >= 0.5
        reached[:, -1] = True
        end = reached.argmax(axis=1)
        start, cases = (end - 1).clip(min=0), np.arange(len(values))
        low, high = values[cases, start], values[cases, end]
        inside = (low < 0.5) & (high > 0.5) & bool(self.native().degree())
        back = np.divide(high - 0.5, high - low, out=np.zeros(len(values)), where=inside)
        median: Float64s = knots[end] - back * (knots[end] - knots[start])
        return median

    def cdf(self, values: Float64s, thresholds: Float64s) -> Float64s:
        """Return each case's CDF at other `thresholds`."""
        knots = self.outcomes(values)
        passed = np.searchsorted(knots, thresholds, side="right")
        start, end = (passed - 1).clip(min=0), passed.clip(max=len(knots) - 1)
        cdf = values[:, start].clip(0, 1)
        if self.native().degree():
            widths = np.where(end > start, knots[end] - knots[start], np.inf)
            cdf += (values[:, end].clip(0, 1) - cdf) * ((thresholds - knots[start]) / widths)
        cdf[:, passed == 0], cdf[:, passed == len(knots)] = 0, 1
        return cdf


class CdfCRPS(Score):
    """The CRPS of a CDF that is given at thresholds, integrated exactly.

    The forecast is P(Y ≤ threshold). It is 0 below the first threshold and 1 from the last on.
    It must lie in [0, 1] and not fall, to within float32 rounding. A missing value makes its case
    missing.

    Parameters
    ----------
    thresholds
        The outcomes at which the CDF is given, strictly increasing.
    interpolation
        "linear" joins the values; "step" holds each until the next threshold.
    threshold_axis, threshold_dim
        Where the thresholds are, in an array and in a DataArray.

    Examples
    --------
    >>> import tailscore as ts
    >>> round(float(ts.CdfCRPS([0, 1])([0.2, 0.8], 3)), 12)
    2.28
    """

    def __init__(
        self,
        thresholds: Any,
        *,
        interpolation: str = "linear",
        threshold_axis: int = -1,
        threshold_dim: str = "threshold",
        regions: Regions = None,
    ) -> None:
        self.thresholds = vector = as_vector("thresholds", thresholds, increasing=True)
        self.interpolation = as_choice("interpolation", interpolation, "linear", "step")
        self.threshold_axis = as_integer("threshold_axis", threshold_axis)
        self.threshold_dim = as_dim("threshold_dim", threshold_dim)
        self._items = Items("threshold", self.threshold_axis, threshold_dim, len(vector), vector)
        self._kernel = CdfKernel(f"{interpolation}_cdf_crps", *vector.tolist())
        super().__init__(
            regions,
            vector,
            interpolation=unless_default(interpolation, "linear"),
            threshold_axis=unless_default(self.threshold_axis, -1),
            threshold_dim=unless_default(threshold_dim, "threshold"),
        )
        low, high = self._region_set.domain
        rule = f"must lie in the partition's domain [{low}, {high}]"
        check_each("thresholds", vector, (vector >= low) & (vector <= high), rule)
