"""Any scikit-learn style estimator: what it is, how to copy it, and how to fit it to classes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ..data.outcome import Outcome
from ..errors import TlframeError, listing


def learner_name(learner: Any) -> str:
    return learner if isinstance(learner, str) else type(learner).__name__


def is_frozen(learner: Any) -> bool:
    """Whether the learner is already fitted, and is never fitted again."""
    return isinstance(learner, FrozenEstimator)


def doubts(learner: Any, outcome: Outcome) -> list[str]:
    """Warnings about how a user's model was fitted."""
    if outcome.weighted and weight_argument(learner) is None:
        return [
            f"The learner {learner_name(learner)} takes no sample_weight, so it was fitted without "
            "weights. They still enter the estimates and their errors."
        ]
    return []


def remarks(learner: Any) -> list[str]:
    """What a reader should know about a user's model, short of a warning."""
    return []


def fit_estimator(
    estimator: Any, X: Any, outcome: Outcome, train: np.ndarray, seed: int, single_thread: bool
) -> Callable[[Any], np.ndarray]:
    """Fit a fresh copy on X, which holds the rows `train`. Returns its mean of the targets."""
    estimator = fresh_copy(estimator, seed, single_thread)
    argument = weight_argument(estimator) if outcome.weighted else None
    options = {argument: outcome.weights[train]} if argument else {}
    # The weights are addressed by name, which metadata routing would refuse.
    with config_context(enable_metadata_routing=False if options else None):
        if outcome.classes is not None:
            return fit_classifier(estimator, X, outcome, train, options)
        estimator.fit(X, outcome.values[train], **options)
    return estimator.predict


def classifies(learner: Any) -> bool | None:
    """Whether a user's model is a classifier or a regressor, or None if it can be either."""
    if isinstance(learner, type) or not (hasattr(learner, "fit") and hasattr(learner, "predict")):
        raise TlframeError(
            "learner must be a name, such as 'auto', or an instance with fit and predict "
            f"methods, such as Ridge(). Got {learner!r}."
        )
    if hasattr(learner, "predict_proba"):
        return True
    if hasattr(learner, "__sklearn_tags__") and is_classifier(learner):
        raise TlframeError(
            f"The learner {learner_name(learner)} gives no probabilities. "
            "Wrap it in sklearn.calibration.CalibratedClassifierCV."
        )
    return False


def weight_argument(learner: Any) -> str | None:
    """The argument of the learner's `fit` that takes sample weights, if there is one."""
    if isinstance(learner, FrozenEstimator):
        return "sample_weight"  # it is not fitted again, so it has no use for them
    if isinstance(learner, TransformedTargetRegressor):
        return "sample_weight" if learner.regressor is None else weight_argument(learner.regressor)
    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        inner = weight_argument(last)
        return inner and f"{name}__{inner}"
    searches = hasattr(learner, "cv") and hasattr(learner, "estimator")
    if searches and not has_fit_parameter(learner, "sample_weight"):
        return weight_argument(learner.estimator)
    return "sample_weight" if has_fit_parameter(learner, "sample_weight") else None


def fresh_copy(estimator: Any, seed: int, single_thread: bool) -> Any:
    """A clone that is seeded if it was not, and that starts no threads inside ours."""
    estimator = clone(estimator, safe=False)
    if isinstance(estimator, FrozenEstimator) or not hasattr(estimator, "set_params"):
        return estimator
    changes = {}
    for name, value in estimator.get_params().items():
        last = name.rpartition("__")[2]
        if last == "random_state" and value is None:
            changes[name] = seed
        elif last == "n_jobs" and single_thread and value not in (None, 1):
            changes[name] = 1
    estimator.set_params(**changes)
    return estimator


def fit_classifier(
    estimator: Any, X: Any, outcome: Outcome, train: np.ndarray, options: dict[str, Any]
) -> Callable[[Any], np.ndarray]:
    """Fit, and return probabilities aligned with all the classes, even those the fold lacks."""
    classes = list(outcome.classes or ())
    last = estimator.steps[-1][1] if isinstance(estimator, Pipeline) else estimator
    if isinstance(last, FrozenEstimator):
        known = np.asarray(last.classes_).tolist()
        if set(known) != set(classes):
            raise TlframeError(
                f"The fitted model predicts the classes {listing(known)}, but y has "
                f"{listing(classes)}. Pass held-out rows of the same classes, with the same labels."
            )
        present = np.array([classes.index(label) for label in known])
    else:
        present, codes = np.unique(outcome.values[train].astype(int), return_inverse=True)
        # Weights by class name need the names. Other learners may need the codes 0, 1, 2, ...
        by_name = _weighs_by_name(estimator)
        if len(present) > 1:  # most classifiers refuse a single class
            estimator.fit(X, np.asarray(classes)[present][codes] if by_name else codes, **options)
            if by_name:
                present = np.array([classes.index(label) for label in estimator.classes_])

    def predict(X: Any) -> np.ndarray:
        aligned = np.zeros((len(X), len(classes)))
        aligned[:, present] = estimator.predict_proba(X) if len(present) > 1 else 1
        return aligned[:, 1:] if len(classes) == 2 else aligned

    return predict


def _weighs_by_name(estimator: Any) -> bool:
    """Whether the estimator, one inside it, or a grid of its settings has weights by class."""
    settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
    candidates = [{name: [value] for name, value in settings.items()}]
    for name, value in settings.items():
        if name.endswith(("param_grid", "param_distributions")):
            candidates += value if isinstance(value, list) else [value]
    return any(
        isinstance(value, dict)
        for each in candidates
        for name, values in each.items()
        if name.endswith("class_weight")
        for value in values
    )
