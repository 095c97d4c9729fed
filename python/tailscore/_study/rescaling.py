"""The options `scale` and `transform`, which change every outcome before it is scored.

Forecasts, observations and thresholds all go through the same increasing function: they are divided
by their series' scale, and then transformed. So each case stays in the regions that it was in, and
a quantile of the forecast is still that quantile.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s, is_instance
from tailscore._base.options import OptionError, option
from tailscore._data.join.paired import Chunk
from tailscore._data.join.place import Place
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.cdf import CdfCRPS
from tailscore._scoring.scores.deviance import LogLoss
from tailscore._scoring.scores.distribution import DistributionCRPS
from tailscore._scoring.scores.point import BrierScore

SCALE = "scale"  # its name among the values that a chunk has looked up

# Each function, and the values that it is defined for.
_TRANSFORMS = {
    "log1p": (np.log1p, "above -1"),
    "log": (np.log, "above 0"),
    "sqrt": (np.sqrt, "of 0 or more"),
}


@dataclass(frozen=True)
class Rescaling:
    scale: str | None  # the field that holds the scales
    transform: str | None

    def __bool__(self) -> bool:
        return bool(self.scale or self.transform)

    def __str__(self) -> str:
        """What is scored in place of the values, such as "log1p(value / scale)"."""
        scaled = "value / scale" if self.scale else "value"
        return f"{self.transform}({scaled})" if self.transform else scaled

    def check(self, score: Score, *, smooth: bool) -> None:
        """Refuse a score whose forecasts would lose their meaning, or a `smooth` split."""
        if self:
            flag = option("scale" if self.scale else "transform")
            check_forecasts_are_outcomes(score, flag)
            if smooth or score.regions is not None:
                raise OptionError(f"with {flag}, give cuts or ramps to {option('split')}.")
        # Forecasts of several "items", such as members or quantiles, may be transformed. A point
        # forecast may be only if it is a quantile: a functional (level, caps) whose caps are None.
        if self.transform and not score._items:
            functional = score._kernel.native().functional()
            if functional is None or functional[1] is not None:
                raise OptionError(
                    f"{option('transform')} is for quantile scores, the absolute error and the "
                    f"CRPS. On another scale, {type(score).__name__} would no longer reward the "
                    "forecast that it asks for, as the mean of a logarithm is not the logarithm of "
                    "the mean."
                )

    def of(self, values: Any, chunk: Chunk, what: str) -> Any:
        """Rescale a number, or an array that lines up with the chunk. Messages call it `what`."""
        if self.scale:
            scales = _each_block(_checked_scales, chunk.values[SCALE], chunk.place)
            has_items = isinstance(values, np.ndarray) and values.ndim == 2  # rows by members
            values = values / (scales[:, None] if has_items else scales)
        if self.transform:
            values = _each_block(_transformed, values, self.transform, what, chunk.place)
        return values


def check_forecasts_are_outcomes(score: Score, flag: str) -> None:
    """Refuse to change the values of forecasts that are probabilities or parameters."""
    if isinstance(score, CdfCRPS | DistributionCRPS | BrierScore | LogLoss):
        raise OptionError(
            f"{flag} changes forecasts that are values, members or quantiles, but those of "
            f"{type(score).__name__} are probabilities or the parameters of a distribution."
        )


def _each_block(function: Any, values: Any, *arguments: Any) -> Any:
    """Apply a function of numpy arrays. A lazy array stays lazy."""
    if not is_instance(values, "xarray", "DataArray"):
        result = function(*arguments, np.asarray(values, np.float64))
        return result if result.ndim else float(result)
    import xarray as xr

    return xr.apply_ufunc(
        functools.partial(function, *arguments),
        values.astype(np.float64),
        dask="parallelized",
        output_dtypes=[np.float64],
        keep_attrs=False,
    )


def _checked_scales(place: Place | None, scales: Float64s) -> Float64s:
    if (bad := (scales <= 0) | np.isinf(scales)).any():
        raise ValueError(
            f"{_where(bad, place)}each {option('scale')} must be finite and above 0, but one is "
            f"{scales[bad][0]:g}. To leave its series out, make it missing."
        )
    return scales


def _transformed(transform: str, what: str, place: Place | None, values: Float64s) -> Any:
    """Apply a transform. A value outside its domain is refused, or its case would be dropped."""
    function, domain = _TRANSFORMS[transform]
    with np.errstate(all="ignore"):
        result = function(values)
    if (bad := np.isfinite(values) & ~np.isfinite(result)).any():
        raise ValueError(
            f"{_where(bad, place)}{option('transform', transform)} needs values {domain}, but "
            f"{what} has {values[bad][0]:g}."
        )
    return result


def _where(bad: Any, place: Place | None) -> str:
    """The file and line of the first bad case, as the start of a message."""
    return f"{place(int(np.argwhere(bad)[0, 0]))}: " if place and bad.ndim else ""
