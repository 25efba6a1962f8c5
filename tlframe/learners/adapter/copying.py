"""An unfitted copy of a user's model, whose results depend on nothing but the seed."""

import inspect
from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from itertools import count
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.preprocessing import TargetEncoder

from .inspection import is_frozen, library, parts, settings

_SEEDS = ("random_state", "random_seed", "seed")
# To scikit-learn an unset number of threads means one. To these libraries it means all.
_THREADS = {"catboost": "thread_count", "lightgbm": "n_jobs", "xgboost": "n_jobs"}
# Every fold would print its log, and CatBoost's folds would all write to one folder.
_QUIET: dict[str, dict[str, Any]] = {
    "catboost": {"verbose": False, "allow_writing_files": False},
    "lightgbm": {"verbose": -1},
}
_LOG_SETTINGS = {"verbose", "verbosity", "silent", "logging_level", "train_dir", "save_snapshot"}


def fresh_copy(estimator: Any, seed: int, single_thread: bool, classifying: bool) -> Any:
    """A clone that is seeded wherever it was not, and that starts no threads inside ours."""
    estimator = _clone(estimator)
    seeds = (each % 2**31 for each in count(seed))  # so that like members of an ensemble differ
    for part in list(parts(estimator)):
        if hasattr(part, "get_n_splits") and getattr(part, "random_state", 0) is None:
            part.random_state = next(seeds)
        elif isinstance(part, dict):
            _seed_grid(part, seeds)
        elif hasattr(part, "set_params") and not (isinstance(part, type) or is_frozen(part)):
            changes = _seeded(part, seeds, classifying) | _quiet(part)
            changes |= _one_thread(part) if single_thread else {}
            if changes:
                part.set_params(**changes)
    return estimator


def _clone(part: Any) -> Any:
    """As scikit-learn's `clone`, which refuses constructors that copy or rename an argument."""
    if type(part) in (list, tuple):
        return type(part)(map(_clone, part))
    try:
        return clone(part, safe=False)
    except (RuntimeError, AttributeError, TypeError):
        if isinstance(part, dict) or not (given := settings(part)):
            return deepcopy(part)
        return type(part)(**{name: _clone(value) for name, value in given.items()})


def _seeded(part: Any, seeds: Iterator[int], classifying: bool) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for name, value in settings(part).items():
        if name in _SEEDS and value is None:
            changes[name] = next(seeds)
        elif _is_unseeded_function(value):
            changes[name] = partial(value, random_state=next(seeds))
    # From scikit-learn 1.9 this encoder shuffles by default, and only a splitter can seed it.
    if isinstance(part, TargetEncoder) and isinstance(part.cv, int):
        has_no_seed = isinstance(getattr(part, "random_state", ""), str)
        if has_no_seed and getattr(part, "shuffle", True):
            splitter = StratifiedKFold if classifying else KFold
            changes["cv"] = splitter(part.cv, shuffle=True, random_state=next(seeds))
    return changes


def _is_unseeded_function(value: Any) -> bool:
    """Such as `mutual_info_regression`, given to a selector of features."""
    if not inspect.isfunction(value.func if isinstance(value, partial) else value):
        return False
    parameter = inspect.signature(value).parameters.get("random_state")
    return parameter is not None and parameter.default is None


def _seed_grid(grid: dict[Any, Any], seeds: Iterator[int]) -> None:
    for name, values in grid.items():
        if str(name).rpartition("__")[2] in _SEEDS and isinstance(values, list | tuple):
            grid[name] = [next(seeds) if value is None else value for value in values]


def _one_thread(part: Any) -> dict[str, int]:
    names = {_THREADS[each] for each in library(part) & _THREADS.keys()}
    if settings(part).get("n_jobs") is not None:
        names.add("n_jobs")
    return dict.fromkeys(names, 1)


def _quiet(part: Any) -> dict[str, Any]:
    given, known = settings(part), library(part) & _QUIET.keys()
    if not known or not _LOG_SETTINGS.isdisjoint(given):
        return {}
    return {name: value for name, value in _QUIET[known.pop()].items() if name not in given}
