"""Weights and clusters, brought to every part of a user's model that can take them."""

import inspect
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import BaseEnsemble, StackingClassifier, StackingRegressor
from sklearn.feature_selection import RFECV
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV, RidgeCV
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .candidates import let_all_compete
from .inspection import inner_models, is_frozen, needs_groups, parts, predicts, settings

_STACKS = (StackingClassifier, StackingRegressor)


class _FinalStage(BaseEstimator):
    """A stack hands its final model all the metadata, wanted or not. This takes what is wanted."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, X: Any, y: np.ndarray, **metadata: np.ndarray) -> "_FinalStage":
        fit_with_metadata(self.model, X, y, metadata.get("sample_weight"), metadata.get("groups"))
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self.model.predict(X)

    def predict_proba(self, X: Any) -> np.ndarray:
        return self.model.predict_proba(X)

    def __sklearn_tags__(self) -> Any:
        return self.model.__sklearn_tags__()


def fit_with_metadata(
    estimator: Any, X: Any, y: np.ndarray, weights: np.ndarray | None, groups: np.ndarray | None
) -> None:
    """Fit our own copy of the estimator, by metadata routing if it can and else by name."""
    if groups is not None:
        _split_by_groups(estimator, X, y, groups)
    offered = {"sample_weight": weights, "groups": groups}
    offered = {name: values for name, values in offered.items() if values is not None}
    if not offered:
        estimator.fit(X, y)
        return
    routed = _routed(estimator, list(offered))
    keywords = {name: name if name in routed else None for name in offered}
    if not routed:
        keywords = {name: _keyword(estimator, name) for name in offered}
    for stack in [part for part in parts(estimator) if isinstance(part, _STACKS)]:
        final = stack.final_estimator
        if final is None:
            final = LogisticRegression() if is_classifier(stack) else RidgeCV()
        if "groups" in routed or (routed and _keyword(final, "sample_weight") is None):
            stack.set_params(final_estimator=_FinalStage(final))
    with config_context(enable_metadata_routing=bool(routed)):
        estimator.fit(X, y, **{key: offered[name] for name, key in keywords.items() if key})


def unweighted_models(estimator: Any) -> list[Any]:
    """The models in our own copy of the estimator that the weights do not reach."""
    if _routed(estimator, ["sample_weight"]):
        return list(_deaf_to_weights(estimator))
    return [] if _keyword(estimator, "sample_weight") else [estimator]


def _deaf_to_weights(model: Any) -> Iterator[Any]:
    # Bagging and boosting apply the weights themselves, whatever their members take.
    inner = [] if isinstance(model, BaseEnsemble) else list(inner_models(model))
    for each in inner:
        yield from _deaf_to_weights(each)
    if not inner and _keyword(model, "sample_weight") is None:
        yield model


def _split_by_groups(estimator: Any, X: Any, y: np.ndarray, groups: np.ndarray) -> None:
    """Make the splits of those parts that see every row, as stacking routes nothing to its `cv`."""
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps:
            _split_by_groups(step, X, y, groups)
    elif needs_groups(splitter := settings(estimator).get("cv")):
        estimator.set_params(cv=list(splitter.split(X, y, groups)))  # type: ignore[union-attr]


def _routed(estimator: Any, names: list[str]) -> set[str]:
    """Request the metadata throughout a meta-estimator. Returns what routing will deliver."""
    if not list(inner_models(estimator)) or isinstance(estimator, BaseEnsemble):
        return set()
    for part in list(parts(estimator)) if "sample_weight" in names else ():
        let_all_compete(part, lambda model: _keyword(model, "sample_weight") is not None)
    with config_context(enable_metadata_routing=True):
        fitted = [p for p in parts(estimator) if hasattr(p, "fit") and not isinstance(p, type)]
        weighers = [part for part in fitted if _takes(part, "fit", "sample_weight")]
        if "sample_weight" in names and not all(hasattr(it, "set_fit_request") for it in weighers):
            return set()  # CatBoost, for one, takes weights but cannot ask for them
        try:
            for part, name in product(fitted, names):
                # Transformers are fitted as they would be alone, unless the user has said more.
                if _takes(part, "set_fit_request", name):
                    _request(part, "fit", name, default=predicts(part) or name == "groups")
            for part in fitted if "sample_weight" in names else ():
                _weigh_scores(part)
            router = get_routing_for_object(estimator)
        except NotImplementedError:  # as AdaBoost raises
            return set()
        return router.consumes("fit", names) if isinstance(router, MetadataRouter) else set()


def _takes(part: Any, method: str, name: str) -> bool:
    if is_frozen(part) or not hasattr(part, method):
        return False
    return name in inspect.signature(getattr(part, method)).parameters


def _request(part: Any, method: str, name: str, default: bool) -> None:
    """Ask for the metadata or decline it, keeping to any choice that the user has made."""
    requests = getattr(getattr(get_routing_for_object(part), method, None), "requests", {})
    chosen = requests.get(name)
    getattr(part, f"set_{method}_request")(**{name: default if chosen is None else bool(chosen)})


def _weigh_scores(part: Any) -> None:
    """Let searches judge their candidates in the weighted population too."""
    if _takes(part, "set_score_request", "sample_weight"):
        _request(part, "score", "sample_weight", default=True)
    given = settings(part)
    scoring = given.get("scoring")
    # The default scorers of these cannot be asked for weights. "warn" stands for one as it changes.
    if isinstance(part, RFECV | LogisticRegressionCV) and scoring in (None, "warn"):
        scoring = "accuracy" if is_classifier(part) else "r2"
    if "cv" not in given or not scoring:
        return
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        part.set_params(scoring={name: _weighted(each) for name, each in scoring.items()})
    else:
        part.set_params(scoring=_weighted(scoring))


def _weighted(scorer: Any) -> Any:
    if isinstance(scorer, str) and scorer in get_scorer_names():
        scorer = get_scorer(scorer)
    if hasattr(scorer, "set_score_request") and _takes(scorer, "_score_func", "sample_weight"):
        _request(scorer, "score", "sample_weight", default=True)
    return scorer


def _keyword(model: Any, name: str) -> str | None:
    """The keyword of `fit` that takes this metadata while routing is off, if there is one."""
    if is_frozen(model) or has_fit_parameter(model, name):
        return name  # a frozen model takes anything, and has no use for it
    if isinstance(model, Pipeline):
        step, last = model.steps[-1]
        inner = _keyword(last, name) if predicts(last) else None
        return inner and f"{step}__{inner}"
    if isinstance(model, TransformedTargetRegressor) and model.regressor is None:
        return name if name == "sample_weight" else None
    passes_on = inspect.getfullargspec(inspect.unwrap(model.fit)).varkw is not None
    keywords = {_keyword(each, name) for each in inner_models(model)}
    return keywords.pop() if passes_on and len(keywords) == 1 else None
