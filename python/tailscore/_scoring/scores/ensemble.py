"""`ts.EnsembleCRPS`: the CRPS of an ensemble forecast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, labels_of_vector
from tailscore._base.checks import as_choice, as_dim, as_integer, as_vector, check_each
from tailscore._base.immutable import unless_default
from tailscore._scoring.engine.cases import Cases, Forecast, Items, Operand
from tailscore._scoring.scores.base import Regions, Score
from tailscore._scoring.scores.kernel import PiecewiseKernel


class EnsembleKernel(PiecewiseKernel):
    """The kernel of `EnsembleCRPS`, which also describes the forecasts to the analyses.

    Its `parameters` are the members' weights, if they have any. `values` has a row of members for
    each case, with NaN for a missing one.
    """

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        name, values = forecast.operands[0][:2]
        members, fair = values.shape[-1], self.name == "fair_crps"
        if members < (2 if fair else 1):
            needs = "the fair estimator needs two" if fair else "an ensemble needs one"
            raise ValueError(f"{needs} or more members, but {name} has {members}")
        return super().bind(forecast, cases)

    def breakpoints(self, values: Float64s, obs: Float64s) -> tuple[list[Float64s], list[Float64s]]:
        """Return where the Murphy curve can jump, and where it can only bend."""
        return [obs, values[~np.isnan(values)]], []

    def median(self, values: Float64s) -> Float64s:
        """Return the member that, as the outcome, would give each ensemble its best score."""
        if not self.parameters:
            ranks = (np.count_nonzero(~np.isnan(values), axis=1, keepdims=True) - 1) // 2
            return np.take_along_axis(np.sort(values), ranks, axis=1)[:, 0]
        order = np.argsort(values)
        shares = np.take_along_axis(self._shares(values), order, axis=1)
        # The score falls until more pairs of members lie below the outcome than above it.
        # The fair estimator leaves out the pairs of a member with itself.
        below = shares.cumsum(axis=1)
        excluded = (shares**2).cumsum(axis=1) if self.name == "fair_crps" else np.zeros_like(below)
        pairs_above = (below[:, -1:] - below) ** 2 - (excluded[:, -1:] - excluded)
        passed = below**2 - excluded >= pairs_above
        cases = np.arange(len(values))
        median: Float64s = values[cases, order[cases, passed.argmax(axis=1)]]
        return median

    def cdf(self, values: Float64s, thresholds: Float64s) -> Float64s:
        """Return the share of each ensemble that does not exceed each of the rising thresholds."""
        # Each case has a bin for each threshold, one for members above all, and one for NaN.
        places = np.searchsorted(thresholds, values)
        places[np.isnan(values)] += 1
        cases, width = len(values), len(thresholds) + 2
        places += width * np.arange(cases)[:, None]
        shares = self._shares(values).reshape(-1) if self.parameters else None
        below = np.bincount(places.reshape(-1), shares, cases * width).reshape(cases, width)
        below.cumsum(axis=1, out=below)
        cdf: Float64s = below[:, :-2] / below[:, -2:-1]
        # Equal chances must tie, in whatever order their weights were added.
        return cdf.round(12) if self.parameters else cdf

    def steps(self, values: Float64s) -> tuple[Float64s, Float64s] | None:
        """Return the sorted members and the CDF at each, or None if the members are weighted."""
        if self.parameters:
            return None
        counts = np.count_nonzero(~np.isnan(values), axis=1, keepdims=True)
        ranks = np.minimum(np.arange(values.shape[1]), counts - 1)
        return np.take_along_axis(np.sort(values), ranks, axis=1), (ranks + 1) / counts

    def as_issued(self) -> PiecewiseKernel:
        """Return the kernel that scores the members' own distribution, with no fair correction."""
        return self if self.name == "ecdf_crps" else EnsembleKernel("ecdf_crps", *self.parameters)

    def sampling_noise(self, values: Float64s) -> Float64s:
        """Return the variance that a finite ensemble gives a probability p, over p(1 − p)."""
        shares = self._shares(values)
        twice = np.einsum("cm,cm->c", shares, shares)  # the chance of drawing one member twice
        noise: Float64s = twice / np.where(twice < 1, 1 - twice, np.inf)
        return noise

    def _shares(self, values: Float64s) -> Float64s:
        """Each member's share of its case's weight. A missing member has none."""
        weights = np.array(self.parameters or [1.0])
        shares: Float64s = ~np.isnan(values) * (weights / weights.max())
        shares /= shares.sum(axis=1, keepdims=True)
        return shares


class EnsembleCRPS(Score):
    """The continuous ranked probability score (CRPS) of an ensemble.

    With regions it is the threshold-weighted CRPS (Gneiting and Ranjan 2011). A missing member is
    dropped, and the case is scored with the members that it has.

    Parameters
    ----------
    estimator
        "ecdf" scores the members' own distribution. "fair" estimates without bias the score of the
        distribution that they were drawn from (Ferro 2014, doi:10.1002/qj.2270); a case that is
        left with one member is then missing.
    member_axis, member_dim
        Where the members are, in an array and in a DataArray.
    member_weights
        One non-negative weight for each member, paired by label if both have labels and otherwise
        in order. The fair estimator then averages over pairs of different members, weighted by the
        product of their weights.

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.EnsembleCRPS(regions=ts.Partition.rectangular([2.5]))([1, 3], 2)
    array([0.375, 0.125])
    """

    def __init__(
        self,
        *,
        estimator: str = "ecdf",
        member_axis: int = -1,
        member_dim: str = "member",
        member_weights: Any = None,
        regions: Regions = None,
    ) -> None:
        self.estimator = as_choice("estimator", estimator, "ecdf", "fair")
        self.member_axis = as_integer("member_axis", member_axis)
        self.member_dim = as_dim("member_dim", member_dim)
        self.member_weights = None
        self._items = Items("member", self.member_axis, member_dim)
        weights = []
        if member_weights is not None:
            self.member_weights = vector = as_vector("member_weights", member_weights)
            check_each("member_weights", vector, vector >= 0, "must not be negative")
            needed = 2 if estimator == "fair" else 1
            if np.count_nonzero(vector) < needed:
                raise ValueError(
                    f"the {estimator} estimator needs at least {needed} positive member_weights"
                )
            weights = vector.tolist()
            labels = labels_of_vector(member_weights)
            self._items = self._items._replace(size=len(vector), labels=labels)
            member_weights = member_weights.copy() if labels is not None else vector
        self._kernel = EnsembleKernel(f"{estimator}_crps", *weights)
        super().__init__(
            regions,
            estimator=unless_default(estimator, "ecdf"),
            member_axis=unless_default(self.member_axis, -1),
            member_dim=unless_default(member_dim, "member"),
            member_weights=member_weights,
        )
