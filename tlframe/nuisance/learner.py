"""The learner, fitted on one fold and asked for E[Y | X, Z] at any values of a feature."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ..data.containers import rebuild
from ..data.outcome import Outcome
from ..data.table import Table
from ..errors import TlframeError, listing, unknown
from ..learners.families import GAUSSIAN, POISSON, Family
from ..learners.named import NAMED
from ..learners.rows import Rows
from ..learners.stack import Stack


def learner_name(learner: Any) -> str:
    return learner if isinstance(learner, str) else type(learner).__name__


def classifies(learner: Any) -> bool | None:
    """Whether the learner is a classifier or a regressor, or None if it can be either."""
    if isinstance(learner, str):
        if learner != "auto" and learner not in NAMED:
            raise unknown("learner", learner, ["auto", *NAMED])
        return None
    if isinstance(learner, type) or not (hasattr(learner, "fit") and hasattr(learner, "predict")):
        raise TlframeError(
            f"learner must be one of {listing(['auto', *NAMED])}, or an instance with fit and "
            f"predict methods, such as Ridge(). Got {learner!r}."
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


@dataclass(frozen=True)
class Model:
    """A learner fitted on one fold."""

    label: str  # names the learner and the fold
    mean: Callable[[Any], np.ndarray]
    encoded: bool  # whether it reads the table's design, rather than the user's container
    family: Family
    floor: float  # the least probability or rate
    hidden: tuple[int, ...] = ()  # columns held at one value, so that they say nothing

    def predict(
        self, table: Table, rows: np.ndarray, replaced: Mapping[int, np.ndarray], feature: str
    ) -> np.ndarray:
        """(row, output), with the coded values in `replaced` in place of those columns' own."""
        doing = f"while predicting for {feature}"
        try:
            mean = self.mean(_inputs(table, self.encoded, rows, replaced, self.hidden))
            mean = np.asarray(mean, dtype=float).reshape(len(rows), -1)
        except Exception as error:
            raise _failure(self.label, doing, error, table, self.encoded) from error
        if bad := int((~np.isfinite(mean)).any(1).sum()):
            raise TlframeError(
                f"{self.label} gave {bad} NaN or infinite values {doing}. "
                "Check how it treats missing and extreme values."
            )
        return self.family.bounded(mean, self.floor)


def fit_model(
    learner: Any,
    table: Table,
    outcome: Outcome,
    family: Family,
    train: np.ndarray,
    fold: int,
    seed: int,
    single_thread: bool,
    hidden: tuple[int, ...] = (),
) -> Model:
    """Fit a fresh copy of the learner on the rows `train`."""
    label = f"The learner {learner_name(learner)} of fold {fold + 1}"
    encoded = isinstance(learner, str)
    X = _inputs(table, encoded, train, {}, hidden)
    y, weights = outcome.targets(train), outcome.weights[train]
    # Built-in learners see a standardised outcome, so that its units do not matter.
    centre, scale = 0.0, 1.0
    if encoded and family is GAUSSIAN:
        centre, scale = y.mean(), y.std() or 1.0
    elif learner == "auto" and family is POISSON:
        scale = y.mean() or 1.0
    estimator = NAMED[learner](family) if encoded and learner != "auto" else learner
    try:
        if learner == "auto":
            clusters = outcome.units[train] if outcome.clustered else None
            rows = Rows(X, (y - centre) / scale, weights, clusters)
            predict: Callable[[Any], np.ndarray] = Stack(rows, family, seed, keen=True)
        else:
            estimator = _prepared(estimator, seed, single_thread)
            argument = weight_argument(estimator) if outcome.weighted else None
            options = {argument: weights} if argument else {}
            # The weights are addressed by name, which metadata routing would refuse.
            with config_context(enable_metadata_routing=False if options else None):
                if outcome.classes is None:
                    estimator.fit(X, (y[:, 0] - centre) / scale, **options)
                    predict = estimator.predict
                else:
                    predict = _fit_classifier(estimator, X, outcome, train, options)
    except TlframeError:
        raise
    except Exception as error:
        raise _failure(label, "while fitting", error, table, encoded) from error

    def mean(X: Any) -> np.ndarray:
        return centre + scale * np.asarray(predict(X), dtype=float)

    floor = 0.5 / len(train) if family.classifies else 1e-3 * max(abs(y.mean()), 1e-300)
    return Model(label, mean, encoded, family, floor, hidden)


def _inputs(
    table: Table,
    encoded: bool,
    rows: np.ndarray,
    replaced: Mapping[int, np.ndarray],
    hidden: tuple[int, ...],
) -> Any:
    constants = {j: np.full(len(rows), np.sort(table.columns[j].values)[0]) for j in hidden}
    # A constant column has nothing to be replaced by, and its dtype may hold no number at all.
    replaced = {j: v for j, v in {**replaced, **constants}.items() if not table.columns[j].constant}
    if not encoded:
        return rebuild(
            table.container, rows, {j: (table.columns[j], v) for j, v in replaced.items()}
        )
    design = table.design[rows]
    for j, values in replaced.items():
        design[:, table.spans[j]] = table.columns[j].encode(values)
    return design


def _prepared(estimator: Any, seed: int, single_thread: bool) -> Any:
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


def _fit_classifier(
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


def _failure(label: str, doing: str, error: Exception, table: Table, encoded: bool) -> TlframeError:
    advice = "Check its settings, or try another learner."
    messy = [column.name for column in table.columns if column.categorical or column.missing]
    if messy and not encoded:
        advice = (
            f"If it cannot take text or missing values (as in {listing(messy, 3)}), put it in a "
            "pipeline that encodes them, or use learner='auto'."
        )
    cause = f"{type(error).__name__}: {str(error).strip()}"
    return TlframeError(f"{label} failed {doing} ({cause}). {advice}")
