"""The CRPS of a CDF that is given at thresholds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Floats
from tailscore._base.checks import as_choice, as_dim, as_integer, as_vector, check_each
from tailscore._base.immutable import unless_default
from tailscore._engine.cases import Cases, Forecast, Items, Operand
from tailscore._scores.base import Regions, Score


class CdfKernel(NamedTuple):
    thresholds: tuple[float, ...]
    step: bool

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        return _core.Kernel.cdf(self.thresholds, self.step), forecast.operands

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        return [np.array(self.thresholds)]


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
        self._kernel = CdfKernel(tuple(vector.tolist()), interpolation == "step")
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

    def _forecast(self, name: str, fcst: Any) -> Forecast:
        return Forecast(self._kernel, (Operand(name, fcst, self._items),))
