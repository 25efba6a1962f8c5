"""Fit a user's model to one fold, and line its predictions up with the outcome."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...data.outcome import Outcome
from ...errors import TlframeError, listing
from .copying import fresh_copy
from .inspection import (
    is_frozen,
    learner_name,
    library,
    needs_groups,
    parts,
    require_probabilities,
    settings,
    unfrozen,
)

Predict = Callable[[Any], np.ndarray]

# Settings that refer to a class by its label.
_LABEL_SETTINGS = ("pos_label", "labels", "constant", "class_names")
_WEIGHTS_BY_LABEL = ("class_weight", "class_weights")


def fit_estimator(
    estimator: Any, X: Any, outcome: Outcome, train: np.ndarray, seed: int, single_thread: bool
) -> Predict:
    """Fit a fresh copy on X, which holds the rows `train`. Returns its mean of the targets."""
    classes = list(outcome.classes or ())
    if is_frozen(estimator):
        return _frozen(unfrozen(estimator), classes)
    estimator = fresh_copy(estimator, seed, single_thread, classifying=bool(classes))
    fit = _fitter(estimator, X, outcome, train)
    if not classes:
        fit(outcome.values[train])
        return _mean(estimator)

    present, codes = np.unique(outcome.values[train].astype(int), return_inverse=True)
    if len(present) == 1:  # most classifiers refuse a single class
        return _aligned(lambda X: np.ones((len(X), 1)), present, len(classes))
    # Some classifiers need the codes 0, 1, 2, ..., so labels go only to those that refer to them.
    if any(map(_knows_labels, parts(estimator))) or _may_score_by_label(estimator):
        for part in filter(is_frozen, parts(estimator)):
            if hasattr(part, "classes_") and not hasattr(part, "transform"):
                _positions(part, classes)
        fit(np.asarray(classes)[present][codes])
        present = np.array([classes.index(each) for each in estimator.classes_])
    else:
        fit(codes)
    _mean(estimator)  # a model that cannot predict at all has a message of its own
    require_probabilities(estimator)
    return _aligned(estimator.predict_proba, present, len(classes))


def _fitter(estimator: Any, X: Any, outcome: Outcome, train: np.ndarray) -> Callable[[Any], Any]:
    """A function that fits the estimator to a y, with any weights and clusters."""
    if not outcome.clustered and (splitter := next(filter(needs_groups, parts(estimator)), None)):
        raise TlframeError(
            f"The learner's splitter {learner_name(splitter)} needs groups. Give them as "
            "`clusters`, or use a splitter that needs none."
        )
    if not (outcome.weighted or outcome.clustered):
        return partial(estimator.fit, X)
    from .routing import fit_with_metadata  # late, as it imports much of scikit-learn

    weights = outcome.weights[train] if outcome.weighted else None
    return partial(fit_with_metadata, estimator, X, weights=weights, groups=outcome.clusters(train))


def _mean(model: Any) -> Predict:
    """The model's `predict`. XGBoost's native one takes only its own kind of matrix."""
    try:
        return getattr(model, "inplace_predict", None) or model.predict
    except AttributeError as error:
        raise TlframeError(
            f"The learner {learner_name(model)} cannot predict ({error.__cause__ or error}). "
            "End a pipeline with a regressor or a classifier, and let a search refit."
        ) from error


def _frozen(model: Any, classes: list[Any]) -> Predict:
    if not classes:
        return _mean(model)
    present = _positions(model, classes) if hasattr(model, "classes_") else np.arange(len(classes))
    return _aligned(getattr(model, "predict_proba", None) or _mean(model), present, len(classes))


def _positions(model: Any, classes: list[Any]) -> np.ndarray:
    """Where each of a fitted model's classes lies among the outcome's."""
    known = np.asarray(model.classes_).tolist()
    if set(known) != set(classes):
        raise TlframeError(
            f"The fitted model predicts the classes {listing(known)}, but y has "
            f"{listing(classes)}. Pass held-out rows of the same classes, with the same labels."
        )
    return np.array([classes.index(label) for label in known])


def _aligned(probabilities: Predict, present: np.ndarray, count: int) -> Predict:
    """Probabilities of all `count` classes, from those of the classes that the model knows."""

    def predict(X: Any) -> np.ndarray:
        given = np.asarray(probabilities(X), dtype=float).reshape(len(X), -1)
        if given.shape[1] == 1 and len(present) == 2:  # as native boosters give them
            given = np.hstack([1 - given, given])
        if given.shape[1] != len(present) or (given < -1e-6).any():
            raise ValueError(f"its predictions are not probabilities of {len(present)} classes")
        aligned = np.zeros((len(X), count))
        aligned[:, present] = given
        return aligned[:, 1:] if count == 2 else aligned

    return predict


def _may_score_by_label(estimator: Any) -> bool:
    """Whether a search has a scorer of the user's own writing, and every model can take labels."""
    scorers = [each for part in parts(estimator) for each in parts(settings(part).get("scoring"))]
    functions = [getattr(each, "_score_func", each) for each in scorers if callable(each)]
    own = any(not getattr(each, "__module__", "").startswith("sklearn.") for each in functions)
    return own and not any("xgboost" in library(part) for part in parts(estimator))


def _knows_labels(part: Any) -> bool:
    """Whether a part was fitted to the labels, or has a setting or a grid that names one."""
    if is_frozen(part):
        return hasattr(part, "classes_")
    scorer_settings = getattr(part, "_kwargs", {}) if hasattr(part, "set_score_request") else {}
    for name, value in (settings(part) | scorer_settings).items():
        setting = str(name).rpartition("__")[2]
        if setting in _LABEL_SETTINGS and value is not None:
            return True
        if setting in _WEIGHTS_BY_LABEL and any(isinstance(it, dict) for it in parts(value)):
            return True
    return False
