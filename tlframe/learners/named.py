"""The paper's learners, by name. Each sees the standardised design and a standardised outcome."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ..errors import TlframeError
from .adapter import fit_estimator
from .families import GAUSSIAN, POISSON, Family
from .library import Fitted, Training, learner


def _named(name: str) -> Callable[[Callable[[Family], Any]], None]:
    """Register a function from the family to a scikit-learn style estimator."""

    def declare(make: Callable[[Family], Any]) -> None:
        @learner(name)
        @wraps(make)
        def fit(training: Training) -> Fitted:
            X, outcome, train, family, seed = training
            y = outcome.values[train]
            centre, scale = (y.mean(), y.std() or 1.0) if family is GAUSSIAN else (0.0, 1.0)
            standard = replace(outcome, values=(outcome.values - centre) / scale)
            predict = fit_estimator(make(family), X, standard, train, seed, True)
            return Fitted(lambda X: centre + scale * np.asarray(predict(X), dtype=float))

    return declare


@_named("linear")
def _linear(family: Family) -> Any:
    """Least squares, or logistic or Poisson regression."""
    from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor

    if family.classifies:
        return LogisticRegression(max_iter=1000)
    return PoissonRegressor(alpha=1e-6, max_iter=1000) if family is POISSON else LinearRegression()


@_named("xgboost")
def _xgboost(family: Family) -> Any:
    """XGBoost with 500 trees."""
    from xgboost import XGBClassifier, XGBRegressor

    if family.classifies:
        return XGBClassifier(n_estimators=500, n_jobs=1)
    objective = "count:poisson" if family is POISSON else "reg:squarederror"
    return XGBRegressor(n_estimators=500, objective=objective, n_jobs=1)


@_named("forest")
def _forest(family: Family) -> Any:
    """A random forest."""
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    if family.classifies:
        return RandomForestClassifier(200)
    return RandomForestRegressor(200, max_features=1 / 3, min_samples_split=6)


@_named("mlp")
def _mlp(family: Family) -> Any:
    """A neural network with two hidden layers."""
    from sklearn.neural_network import MLPClassifier, MLPRegressor

    network = MLPClassifier if family.classifies else MLPRegressor
    return network(hidden_layer_sizes=(64, 32), max_iter=3000)


@_named("gam")
def _gam(family: Family) -> Any:
    """A generalised additive model, by pyGAM."""
    try:
        import pygam  # noqa: F401
    except ImportError:
        raise TlframeError(
            "learner='gam' needs pyGAM. Install tlframe's extra `gam`, or run: pip install pygam"
        ) from None
    return Gam(family)


class Gam(BaseEstimator):
    """pyGAM with its defaults, a line for each two-valued column, and one model for each class."""

    def __init__(self, family: Family) -> None:
        self.family = family

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> "Gam":
        import pygam

        terms = [(pygam.s if len(np.unique(x)) > 2 else pygam.l)(j) for j, x in enumerate(X.T)]
        model = pygam.PoissonGAM if self.family is POISSON else pygam.LinearGAM
        targets = [y]
        if self.family.classifies:
            model, self.classes_ = pygam.LogisticGAM, np.unique(y)
            targets = [y == label for label in self.classes_[len(self.classes_) == 2 :]]
        with np.errstate(all="ignore"):  # pyGAM masks the rows whose probability rounds to 0 or 1
            self.models_ = [
                model(sum(terms[1:], terms[0])).fit(X, target, weights=sample_weight)
                for target in targets
            ]
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.models_[0].predict_mu(X)

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        each = np.column_stack([model.predict_mu(X) for model in self.models_])
        return np.hstack([1 - each, each]) if len(self.models_) == 1 else each
