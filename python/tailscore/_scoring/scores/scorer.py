"""`ts.scorer`: an adapter that lets scikit-learn use a score for its argument `scoring=`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tailscore._base import names
from tailscore._base.arrays import Float64s
from tailscore._base.floats import as_floats
from tailscore._scoring.engine import drivers
from tailscore._scoring.groups.labels import Labels, encode
from tailscore._scoring.groups.totals import Groups, Totals
from tailscore._scoring.scores.base import Score, check_score


def scorer(score: Score, region: str | int | None = None) -> Any:
    """A scorer for scikit-learn: minus the mean score, since there greater is better.

    Use it in place of ``make_scorer(score.mean)``, which swaps forecasts and observations. A
    classifier is scored by its probability of the second of its two classes. A missing prediction
    is an error, or a model could win by leaving out the hard cases.

    With metadata routing it asks for ``sample_weight``. Without, ``GridSearchCV`` passes it the
    weights given to ``fit``, and ``cross_val_score`` passes none.

    Parameters
    ----------
    score
        Its thresholds must be the same for all cases, since the folds select rows.
    region
        The name or position of a region. By default, the total.

    Returns
    -------
    callable
        For ``scoring=``. It pickles if the score does.

    Examples
    --------
    >>> import tailscore as ts
    >>> from sklearn.dummy import DummyRegressor
    >>> heavy = ts.scorer(ts.SquaredError(regions=ts.Partition.rectangular([10])), "≥ 10")
    >>> X, y = [[0], [0]], [4, 12]
    >>> heavy(DummyRegressor().fit(X, y), X, y)
    -2.0
    """
    check_score(score)
    if score._region_set.knots:
        raise ValueError("a scorer's thresholds cannot vary by case, since the folds select rows")
    regions = score._names or ()
    if region is None or (region == "total" and region not in regions):
        return Scorer(score, None)
    if not regions:
        raise ValueError(
            f"region={region!r} needs a score whose regions are a Partition or Thresholds"
        )
    if type(region) is not bool and region in range(-len(regions), len(regions)):
        return Scorer(score, regions[int(region)])
    if region not in regions:
        raise ValueError(f"there is no region {region!r}; there are {names.listing(regions)}")
    return Scorer(score, str(region))


@dataclass(frozen=True)
class Scorer:
    """What `scorer` returns. It is a class so that it pickles. A `region` of None is the total."""

    score: Score
    region: str | None

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        return -self._mean(*_forecasts_and_outcomes(estimator, X, y), sample_weight)

    def _mean(self, fcst: Any, obs: Any, sample_weight: Any) -> float:
        """Return the mean score in the chosen region. A missing prediction is an error."""
        if hasattr(fcst, "shape") and not self.score._items:
            fcst = _without_single_column(fcst)
        weights = None
        if sample_weight is not None:  # one for each row, also with several outputs
            weights = as_floats("sample_weight", sample_weight).reshape(-1, *[1] * (obs.ndim - 1))
        cases = self.score._cases(fcst, obs, weights)
        predicted_shape = (
            cases.forecasts[0].operands[0].case_shape if hasattr(fcst, "shape") else cases.shape
        )
        if predicted_shape != obs.shape:
            raise ValueError(
                f"predictions for {predicted_shape} cases do not fit y of shape {obs.shape}"
            )
        totals = Totals.of(drivers.totals(cases), Groups())
        if lacking := np.count_nonzero(~np.isnan(obs)) - totals.n[0]:
            raise ValueError(f"the estimator gave no prediction for {lacking:,} cases")
        parts = totals.mean()[:, 0]
        if self.region is None:
            return float(parts.sum())
        return float(parts[(self.score._names or ()).index(self.region)])

    def get_metadata_routing(self) -> Any:
        from sklearn.utils.metadata_routing import MetadataRequest

        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def _accept_sample_weight(self) -> bool:
        """What scikit-learn asks of each of several scorers, if it does not route metadata."""
        return True

    # `TunedThresholdClassifierCV` takes a scorer apart into these three, to score decisions.
    _sign: ClassVar[int] = -1
    _kwargs: ClassVar[dict[str, Any]] = {}

    def _score_func(self, y: Any, decided: Any, sample_weight: Any = None) -> float:
        """The mean score of predicted classes, taken as certain forecasts."""
        classes, codes = encode("y", np.concatenate([np.asarray(decided), np.asarray(y)]))
        fcst, obs = np.split(_is_second(Labels(classes, codes), classes), 2)
        return self._mean(fcst, obs, sample_weight)


def _forecasts_and_outcomes(estimator: Any, X: Any, y: Any) -> tuple[Any, Any]:
    """The predictions and `y` as bare arrays, since scikit-learn pairs rows by position."""
    if (classes := getattr(estimator, "classes_", None)) is None:
        fcst, obs = estimator.predict(X), as_floats("y", y)
    elif len(classes) == 2 and hasattr(estimator, "predict_proba"):
        fcst, obs = estimator.predict_proba(X)[:, 1], _is_second(encode("y", y), classes)
    else:
        raise ValueError("to be scored, a classifier needs two classes and predict_proba")
    if hasattr(fcst, "__array__"):
        fcst = as_floats("the predictions", fcst)
    return fcst, _without_single_column(obs)


def _is_second(labels: Labels, classes: Any) -> Float64s:
    """1 for the second class, 0 for the first, and NaN for a missing label."""
    known = np.asarray(classes).tolist()
    for label in labels.values.tolist():
        if label not in known:
            raise ValueError(f"{label!r} in y is not one of the classifier's classes, {known}")
    outcomes = [known.index(label) for label in labels.values.tolist()]
    return np.array([*outcomes, np.nan])[labels.codes]  # The code of a missing label is -1.


def _without_single_column(values: Any) -> Any:
    return values[:, 0] if values.shape[1:] == (1,) else values
