"""The adapter alone: what reaches each part of a user's model, and what comes back."""

import numpy as np
import pandas as pd
import pytest
import xgboost
from messy_tables import assert_near, fit, plain, row
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.cluster import KMeans
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import (
    AdaBoostRegressor,
    BaggingRegressor,
    RandomForestRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.feature_selection import RFECV, SelectKBest, mutual_info_regression
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, LogisticRegression, MultiTaskLasso, Ridge, RidgeCV
from sklearn.metrics import f1_score, make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.multioutput import RegressorChain
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder
from sklearn.svm import LinearSVC

from tlframe import TlframeError
from tlframe.data.outcome import read_outcome
from tlframe.learners.adapter import classifies, doubts, fit_estimator, is_frozen, remarks

X, y = plain(240)
LABELS = np.where(y > 0, "yes", "no")
# Half the rows have the opposite outcome and next to no weight.
FLIPPED, WEIGHTS = y.where(X.index % 2 == 0, -y), np.where(X.index % 2, 1e-6, 1)
CLUSTERS = np.arange(len(X)) // 6
SIGNAL = 2 * X.a + X.b


def predictions(learner, y=y, X=X, seed=0, weights=None, clusters=None):
    outcome = read_outcome(X, y, clusters, weights, classifies(learner))
    predict = fit_estimator(learner, X, outcome, np.arange(len(X)), seed, single_thread=True)
    return np.squeeze(predict(X))


def warnings_of(learner):
    return " ".join(doubts(learner, read_outcome(X, y, None, WEIGHTS, False)))


def name(learner):
    return type(learner).__name__


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def assert_learned(found):
    assert np.mean((found - SIGNAL) ** 2) < 0.2 * SIGNAL.var()


def assert_classified(found):
    assert np.mean((found > 0.5) == (y > 0)) > 0.8


@pytest.mark.parametrize(
    "learner",
    [
        StackingRegressor([("a", scaled(Ridge())), ("b", LassoCV(cv=2))], cv=2),
        StackingRegressor([("a", Ridge())], final_estimator=scaled(Ridge()), cv=2),
        VotingRegressor([("a", scaled(Ridge())), ("b", RidgeCV())]),
        VotingRegressor([("a", Ridge()), ("b", AdaBoostRegressor(Ridge(), n_estimators=3))]),
        RFECV(Ridge(), cv=2, min_features_to_select=2),
        GridSearchCV(Ridge(), {"alpha": [1e6, 1]}, scoring="neg_mean_squared_error", cv=2),
        GridSearchCV(Ridge(), {"alpha": [1e6, 1]}, scoring=["r2"], refit="r2", cv=2),
        GridSearchCV(Pipeline([("m", Ridge())]), {"m": [Ridge(1e6), RidgeCV()]}, cv=2),
        scaled(AdaBoostRegressor(Ridge(), n_estimators=3)),
        scaled(TransformedTargetRegressor()),
        scaled(BaggingRegressor(Ridge())),
        scaled(xgboost.XGBRegressor(n_estimators=20, max_depth=2)),
    ],
    ids=name,
)
def test_weights_reach_every_model_and_score(learner):
    before = repr(learner)
    assert_learned(predictions(learner, FLIPPED, weights=WEIGHTS, clusters=CLUSTERS))
    assert (warnings_of(learner), repr(learner)) == ("", before)


@pytest.mark.parametrize(
    "learner",
    [
        VotingRegressor([("a", Ridge()), ("b", KNeighborsRegressor())]),
        StackingRegressor([("a", Ridge())], final_estimator=KNeighborsRegressor(), cv=2),
    ],
    ids=name,
)
def test_a_member_that_takes_no_weights_is_named(learner):
    assert_learned(predictions(learner, weights=np.ones(len(X))))
    assert "KNeighborsRegressor takes no" in warnings_of(learner)
    assert "Ridge" not in warnings_of(learner)


class WholeClusters(RegressorMixin, BaseEstimator):
    """Fails on a training set that holds part of a cluster."""

    def fit(self, X, y, sample_weight=None):
        assert set(np.bincount(CLUSTERS[X.index])) <= {0, 6}
        self.model_ = Ridge().fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)


SEARCH = GridSearchCV(WholeClusters(), {}, cv=GroupKFold(3), error_score="raise")


@pytest.mark.parametrize("weights", [None, np.ones(len(X))], ids=["plain", "weighted"])
@pytest.mark.parametrize(
    "learner",
    [
        SEARCH,
        make_pipeline(SEARCH),
        VotingRegressor([("a", SEARCH), ("b", LassoCV(cv=GroupKFold(2)))]),
        StackingRegressor([("a", WholeClusters())], cv=GroupKFold(3)),
        StackingRegressor([("a", SEARCH)], cv=GroupKFold(3)),
    ],
    ids=name,
)
def test_clusters_reach_every_splitter(learner, weights):
    assert_learned(predictions(learner, clusters=CLUSTERS, weights=weights))


def test_clusters_reach_the_members_of_a_stack_of_classifiers():
    search = GridSearchCV(LogisticRegression(), {}, cv=GroupKFold(2))
    stack = StackingClassifier([("a", search)], cv=GroupKFold(2))
    assert_classified(predictions(stack, LABELS, clusters=CLUSTERS))


def encoded():
    columns = make_column_transformer((TargetEncoder(), ["g"]), remainder="passthrough")
    return make_pipeline(columns, Ridge())


@pytest.mark.parametrize(
    "learner",
    [
        LassoCV(cv=KFold(3, shuffle=True)),
        StackingRegressor([("a", LassoCV(cv=ShuffleSplit(1)))], cv=KFold(2, shuffle=True)),
        GridSearchCV(Pipeline([("m", Ridge())]), {"m": [RandomForestRegressor(2)]}, cv=2),
        GridSearchCV(RandomForestRegressor(2), {"random_state": [None]}, cv=2),
        make_pipeline(SelectKBest(mutual_info_regression, k=2), Ridge()),
        encoded(),
    ],
    ids=name,
)
def test_no_part_draws_from_the_global_generator(learner):
    table, state = X.assign(g=CLUSTERS), np.random.get_state()
    np.testing.assert_array_equal(predictions(learner, X=table), predictions(learner, X=table))
    np.testing.assert_equal(np.random.get_state(), state)


def test_a_seed_of_the_users_is_kept_and_members_differ():
    forest = RandomForestRegressor(2, random_state=7)
    np.testing.assert_array_equal(predictions(forest), clone(forest).fit(X, y).predict(X))
    twins = VotingRegressor([(each, RandomForestRegressor(2)) for each in "ab"])
    assert not np.allclose(predictions(twins), predictions(RandomForestRegressor(2)))


@pytest.mark.parametrize(
    "learner",
    [
        StackingClassifier([("a", LinearSVC())], cv=2),
        scaled(StackingClassifier([("a", LogisticRegression())], cv=2)),
        CalibratedClassifierCV(FrozenEstimator(LinearSVC().fit(X, LABELS))),
        make_pipeline(FrozenEstimator(LogisticRegression().fit(X, LABELS))),
        GridSearchCV(
            LogisticRegression(),
            {"C": [1]},
            scoring=make_scorer(f1_score, pos_label="yes"),
            error_score="raise",
        ),
        xgboost.XGBClassifier(n_estimators=5),
    ],
    ids=name,
)
@pytest.mark.parametrize("weights", [None, np.ones(len(X))], ids=["plain", "weighted"])
def test_classifiers_of_text_labels(learner, weights):
    assert_classified(predictions(learner, LABELS, weights=weights))


class CopiesItsArgument(RegressorMixin, BaseEstimator):
    def __init__(self, columns):
        self.columns = list(columns)

    def fit(self, X, y):
        assert not hasattr(self, "model_")
        self.model_ = Ridge().fit(X[self.columns], y)
        return self

    def predict(self, X):
        return self.model_.predict(X[self.columns])


def test_a_model_that_cannot_be_cloned_still_starts_afresh():
    assert_learned(predictions(make_pipeline(CopiesItsArgument("ab").fit(X, y))))


@pytest.mark.parametrize("library", ["catboost", "lightgbm"])
def test_boosting_libraries_with_categories(library, tmp_path, monkeypatch, capfd):
    module = pytest.importorskip(library)
    monkeypatch.chdir(tmp_path)
    table = X.assign(kind=pd.Categorical(np.where(X.b > 0, "p", "q")))
    if library == "catboost":
        model = module.CatBoostRegressor(iterations=30, learning_rate=0.3, cat_features=["kind"])
    else:
        model = module.LGBMRegressor(n_estimators=30, min_child_samples=5)
    for learner in (model, make_pipeline(model)):
        assert_learned(predictions(learner, FLIPPED, table, weights=WEIGHTS))
        assert warnings_of(learner) == ""
    assert (capfd.readouterr().out, list(tmp_path.iterdir())) == ("", [])


@pytest.mark.parametrize("wrap", [FrozenEstimator, lambda model: model], ids=["frozen", "bare"])
@pytest.mark.parametrize("library", ["xgboost", "lightgbm"])
def test_native_boosters(library, wrap):
    module = pytest.importorskip(library)

    def trained(target, xgboost, lightgbm, **more):
        if library == "xgboost":
            options, data = {"objective": xgboost, "nthread": 1}, module.DMatrix(X, target)
        else:
            options = {"objective": lightgbm, "verbose": -1, "num_threads": 1}
            data = module.Dataset(X, target)
        return wrap(module.train(options | more, data, 40))

    regressor = trained(y, "reg:squarederror", "regression")
    assert is_frozen(regressor) and "not seen" in remarks(regressor)[0]
    assert_learned(predictions(regressor))
    assert_classified(predictions(trained(y > 0, "binary:logistic", "binary"), LABELS))
    codes = np.digitize(y, [-1, 1])
    found = predictions(trained(codes, "multi:softprob", "multiclass", num_class=3), codes)
    assert np.mean(found.argmax(1) == codes) > 0.7


@pytest.mark.parametrize(
    ("learner", "target", "cause"),
    [
        (KMeans(), y, "does not predict y.*clusterer"),
        (MultiTaskLasso(), y, "needs several outcomes"),
        (RegressorChain(Ridge()), y, "needs several outcomes"),
        (StandardScaler(), y, "fit and predict"),
        (make_pipeline(StandardScaler()), y, "cannot predict"),
        (GridSearchCV(Ridge(), {}, refit=False), y, "cannot predict.*refit"),
        (LassoCV(cv=GroupKFold()), y, "GroupKFold needs groups.*clusters"),
        (VotingClassifier([("a", LogisticRegression())]), LABELS, "gives no probabilities"),
        (CalibratedClassifierCV(FrozenEstimator(LinearSVC().fit(X, y > 0))), LABELS, "classes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_true_cause(learner, target, cause):
    with pytest.raises(TlframeError, match=cause):
        predictions(learner, target)


def test_class_weights_are_pointed_out():
    assert "not calibrated" in remarks(scaled(LogisticRegression(class_weight="balanced")))[0]
    assert remarks(scaled(LogisticRegression())) == remarks("auto") == []


def test_free_text_passes_through_to_a_pipeline():
    words = np.random.default_rng(0).choice(list("pqrstu"), (len(X), 5))
    table = X[["a", "b"]].assign(text=[" ".join(each * 2 for each in line) for line in words])
    reader = make_column_transformer((CountVectorizer(), "text"), remainder="passthrough")
    target = y + 5 * (words == "p").sum(1)
    result = fit(table, target, learner=make_pipeline(reader, Ridge()), density="linear")
    assert list(result.to_frame().feature) == ["a", "b"]
    assert_near(row(result, "a"), 8)
    assert result.settings["held_out_loss"] < 1.5
    assert "Note: Only the learner reads 'text'" in str(result)
