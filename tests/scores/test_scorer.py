"""`ts.scorer`, against scikit-learn's own metrics."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from joblib.externals.loky import get_reusable_executor
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV, TunedThresholdClassifierCV, cross_val_score
from sklearn.svm import LinearSVC

import tailscore as ts

CUT = ts.Partition.rectangular([1], names=["low", "high"])
QUANTILE = ts.QuantileScore(0.9, regions=CUT)


def pinball_above_1(y, prediction, sample_weight=None):
    clipped = np.maximum(y, 1), np.maximum(prediction, 1)
    return mean_pinball_loss(*clipped, alpha=0.9, sample_weight=sample_weight)


def theirs():
    return make_scorer(pinball_above_1, greater_is_better=False)


@pytest.fixture
def data(rng):
    X = rng.normal(size=(200, 2))
    return X, X @ [1, 2] + rng.normal(size=200), rng.random(200)


@pytest.fixture(scope="module", autouse=True)
def end_the_workers():
    yield
    get_reusable_executor().shutdown()


@pytest.mark.parametrize("region", ["high", 1, -1])
def test_cross_validation_in_a_region(data, region):
    X, y, _ = data
    ours = pickle.loads(pickle.dumps(ts.scorer(QUANTILE, region)))
    expected = cross_val_score(Ridge(), X, y, scoring=theirs())
    np.testing.assert_allclose(cross_val_score(Ridge(), X, y, scoring=ours), expected)


def test_routed_weights_reach_two_workers(data):
    X, y, weights = data
    with sklearn.config_context(enable_metadata_routing=True):
        model = Ridge().set_fit_request(sample_weight=False)
        ours, expected = (
            cross_val_score(model, X, y, scoring=s, params={"sample_weight": weights}, n_jobs=2)
            for s in (ts.scorer(QUANTILE, "high"), theirs().set_score_request(sample_weight=True))
        )
    np.testing.assert_allclose(ours, expected)
    assert not np.allclose(ours, cross_val_score(Ridge(), X, y, scoring=theirs()))


@pytest.mark.parametrize("routing", [False, True])
def test_a_weighted_grid_search_with_two_workers(data, routing):
    X, y, weights = data
    with sklearn.config_context(enable_metadata_routing=routing):
        model, peer = Ridge(), theirs()
        if routing:
            model.set_fit_request(sample_weight=True)
            peer.set_score_request(sample_weight=True)
        ours, grid = ts.scorer(QUANTILE, "high"), {"alpha": [0.1, 1000]}
        alone = GridSearchCV(model, grid, scoring=ours, n_jobs=2).fit(X, y, sample_weight=weights)
        both = GridSearchCV(model, grid, scoring={"ours": ours, "theirs": peer}, refit=False)
        results = both.fit(X, y, sample_weight=weights).cv_results_
    np.testing.assert_allclose(results["mean_test_ours"], results["mean_test_theirs"])
    np.testing.assert_allclose(alone.cv_results_["mean_test_score"], results["mean_test_theirs"])
    assert alone.best_params_ == {"alpha": 0.1}


@pytest.mark.parametrize(
    "shaped",
    [
        lambda y: y,
        lambda y: y[:, None],
        lambda y: np.c_[y, -y],
        lambda y: pd.Series(y, index=np.arange(len(y))[::-1]),
        pd.DataFrame,
    ],
)
@pytest.mark.parametrize("regions", [None, CUT])
def test_the_total_for_any_shape_of_y(data, shaped, regions):
    (X, y, weights), peer = data, sklearn.metrics.get_scorer("neg_mean_squared_error")
    for model in (LinearRegression().fit(X, shaped(y)), Ridge().fit(X, shaped(y))):
        found = ts.scorer(ts.SquaredError(regions=regions))(model, X, shaped(y), weights)
        assert found == pytest.approx(peer(model, X, shaped(y), sample_weight=weights))


@pytest.mark.parametrize(
    ("score", "name"), [(ts.BrierScore(), "neg_brier_score"), (ts.LogLoss(), "neg_log_loss")]
)
def test_a_classifier_is_scored_by_its_probabilities(data, score, name):
    X, y, _ = data
    ours = cross_val_score(
        LogisticRegression(), X, np.where(y > 1, "wet", "dry"), scoring=ts.scorer(score)
    )
    np.testing.assert_allclose(ours, cross_val_score(LogisticRegression(), X, y > 1, scoring=name))


def test_a_single_column_is_one_member_for_each_row(data):
    X, y, _ = data
    crps, model = ts.scorer(ts.EnsembleCRPS()), LinearRegression().fit(X, y[:, None])
    assert crps(model, X, y) == pytest.approx(-np.abs(model.predict(X)[:, 0] - y).mean())
    with (
        pytest.warns(UserWarning, match="one ensemble"),
        pytest.raises(ValueError, match="not fit"),
    ):
        crps(model.fit(X, y), X, y)


def test_what_cannot_be_scored_is_refused(data):
    X, y, _ = data
    with pytest.raises(ValueError, match="no region 'middle'; there are 'low', 'high'"):
        ts.scorer(QUANTILE, "middle")
    with pytest.raises(ValueError, match="Partition"):
        ts.scorer(ts.SquaredError(), 0)
    with pytest.raises(ValueError, match="vary by case"):
        ts.scorer(ts.SquaredError(regions=ts.Partition.rectangular([y])))
    with pytest.raises(ValueError, match="predict_proba"):
        ts.scorer(ts.BrierScore())(LinearSVC().fit(X, y > 0), X, y > 0)

    class Shy(DummyRegressor):
        def predict(self, X):
            return np.where(np.arange(len(X)) < 3, np.nan, 0)

    with pytest.raises(ValueError, match="no prediction for 3 cases"):
        ts.scorer(QUANTILE)(Shy(), X, y)


@pytest.mark.parametrize("labels", [[0.0, 1.0], ["dry", "wet"]])
def test_a_label_that_is_no_class_is_not_taken_for_the_first(labels):
    X, scorer = np.zeros((4, 1)), ts.scorer(ts.BrierScore())
    first, second = labels
    model = DummyClassifier().fit(X, [first, second, second, second])  # It always says 0.75.
    for gap in np.nan, None:
        assert scorer(model, X, pd.Series([second, second, gap, gap])) == -0.0625
    with pytest.raises(ValueError, match="is not one of the classifier's classes"):
        scorer(model, X, [first, second, second, second * 2])


def test_tuning_a_decision_threshold(rng):
    X = rng.normal(size=(200, 1))
    y = np.where(rng.normal(X[:, 0]) > 0.5, "wet", "dry")

    def cost(y, decided):  # a miss costs 0.9, and a false alarm 0.1
        return np.mean((y != decided) * np.where(y == "wet", 0.9, 0.1))

    ours, expected = (
        TunedThresholdClassifierCV(LogisticRegression(), scoring=scoring, cv=2).fit(X, y)
        for scoring in (
            ts.scorer(ts.QuantileScore(0.9)),
            make_scorer(cost, greater_is_better=False),
        )
    )
    assert ours.best_score_ == pytest.approx(expected.best_score_)
    assert ours.best_threshold_ == expected.best_threshold_
