"""What a user's model is, and what it is made of."""

import json
from collections.abc import Iterator
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.utils.metadata_routing import get_routing_for_object

from ...errors import TlframeError

_CLASS_OBJECTIVES = ("binary", "multi", "softmax", "ova", "ovr")  # of XGBoost and LightGBM


def learner_name(learner: Any) -> str:
    return learner if isinstance(learner, str) else type(learner).__name__


def is_frozen(learner: Any) -> bool:
    """Whether the learner is already fitted, and is never fitted again."""
    cannot_fit = hasattr(learner, "predict") and not hasattr(learner, "fit")
    return isinstance(learner, FrozenEstimator) or cannot_fit


def unfrozen(learner: Any) -> Any:
    """The model inside a `FrozenEstimator`, or the learner itself."""
    return unfrozen(learner.estimator) if isinstance(learner, FrozenEstimator) else learner


def library(model: Any) -> set[str]:
    """The packages that define the model's class and its bases."""
    return {base.__module__.partition(".")[0] for base in type(model).__mro__}


def settings(part: Any) -> dict[Any, Any]:
    """An estimator's own parameters, or a grid's entries. A frozen model has none to change."""
    if isinstance(part, dict):
        return part
    if isinstance(part, type) or not hasattr(part, "get_params") or is_frozen(part):
        return {}
    try:
        return part.get_params(deep=False)
    except (AttributeError, TypeError):  # it does not keep to scikit-learn's rules
        return {}


def parts(part: Any) -> Iterator[Any]:
    """The object and all that its parameters hold: estimators, splitters, scorers and grids."""
    yield part
    for each in _contents(part):
        yield from parts(each)


def inner_models(part: Any) -> Iterator[Any]:
    """The models that a meta-estimator holds directly, or holds through its transformers."""
    for each in _contents(part):
        yield from [each] if predicts(each) else inner_models(each)


def _contents(part: Any) -> list[Any]:
    return list(part if type(part) in (list, tuple) else settings(part).values())


def predicts(part: Any) -> bool:
    """Whether this is a model. `available_if` may hide a method from an instance until its fit."""
    return not isinstance(part, type) and any(hasattr(it, "predict") for it in (part, type(part)))


def needs_groups(part: Any) -> bool:
    """Whether this is a splitter that keeps groups whole."""
    if isinstance(part, type) or not hasattr(part, "get_n_splits"):
        return False
    return bool(get_routing_for_object(part).consumes("split", ["groups"]))


def classifies(learner: Any) -> bool | None:
    """Whether a user's model is a classifier or a regressor, or None if it can be either."""
    if not predicts(learner):
        raise TlframeError(
            "learner must be a name, such as 'auto', or an instance with fit and predict "
            f"methods, such as Ridge(). Got {learner!r}."
        )
    model = unfrozen(learner)
    tags = _tags(model)
    if tags is None or (kind := tags.estimator_type) is None:
        if hasattr(model, "predict_proba"):
            return True
        return _booster_classifies(model) if is_frozen(learner) else False
    if kind not in ("classifier", "regressor"):
        raise TlframeError(
            f"The learner {learner_name(model)} does not predict y: its estimator type is "
            f"{kind!r}. Pass a regressor or a classifier."
        )
    if not tags.target_tags.single_output:
        raise TlframeError(
            f"The learner {learner_name(model)} needs several outcomes, and y is one. Pass a model "
            "of a single outcome."
        )
    # A meta-estimator may learn only from its fit whether it has probabilities.
    if kind == "classifier" and not list(inner_models(model)):
        require_probabilities(model)
    return kind == "classifier"


def require_probabilities(classifier: Any) -> None:
    if not hasattr(classifier, "predict_proba"):
        raise TlframeError(
            f"The learner {learner_name(classifier)} gives no probabilities. Choose settings that "
            "give them, or wrap it in sklearn.calibration.CalibratedClassifierCV."
        )


def _tags(model: Any) -> Any:
    try:
        return model.__sklearn_tags__()
    except AttributeError:  # it, or a model inside it, has no tags
        return None


def _booster_classifies(model: Any) -> bool | None:
    """What a native booster's objective says. Of any other fitted model, only y can tell."""
    if hasattr(model, "save_config"):
        objective = json.loads(model.save_config())["learner"]["objective"]["name"]
    elif "lightgbm" in library(model):
        objective = str(getattr(model, "params", {}).get("objective"))
    else:
        return None
    if "logistic" in objective or "entropy" in objective:  # these also fit proportions
        return None
    return objective.startswith(_CLASS_OBJECTIVES)
