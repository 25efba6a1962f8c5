"""`fit`: table → folds → learner and density → law → targeting → inference → result."""

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
from joblib import effective_n_jobs

from . import arguments
from .data.folds import make_splits
from .data.outcome import read_outcome
from .data.table import Feature, read_table, select_features
from .errors import TlframeWarning
from .inference.bootstrap import bootstrapped, resampled
from .inference.diagnostics import Fit, general_warnings, held_out_losses
from .inference.estimate import Estimate
from .inference.features import estimate_feature, uses
from .law.estimands import Estimand
from .law.losses import find_loss
from .nuisance.crossfit import Problem, fit_fold
from .nuisance.densities import find_density
from .nuisance.feature_law import FeatureSupport
from .nuisance.initial import check_size
from .nuisance.learner import learner_name
from .parallel import workers
from .results.result import Result

Task = tuple[Feature | None, list[Estimand]]


def fit(
    X: Any,
    y: Any,
    estimand: Any = "cpi",
    *,
    features: Any = None,
    learner: Any = "auto",
    density: Any = "auto",
    loss: Any = "auto",
    method: str | Sequence[str] = "tmle",
    folds: Any = 5,
    split: str = "cross",
    repeats: int = 1,
    clusters: Any = None,
    sample_weight: Any = None,
    recalibrate: bool = True,
    n_bootstrap: int = 50,
    level: float = 0.95,
    random_state: Any = 0,
    n_jobs: int | None = 1,
    progress: bool | str = "auto",
) -> Result:
    """Estimate how much each feature matters, with confidence intervals.

    Args:
        X: A NumPy array, or a pandas or Polars frame. Text and missing cells are welcome.
        y: Numbers, or the labels of classes.
        estimand: A registered name, an `Estimand`, a function of a law, or a list of them.
        features: None for every column, a list of columns, or {"group name": [columns]}.
        learner: "auto", "linear", "xgboost", "forest", "mlp", "gam", or a scikit-learn style
            estimator, which is cloned for each fold.
        density: The backend for the law of a feature given the rest: "auto", "linear", "forest",
            "kernel", or any registered name or object.
        loss: "auto", "squared", "log", "brier", "poisson", "absolute", or a JAX function (y, f).
        method: "tmle", "onestep", "plugin", "empirical", "bootstrap", "refit", or a list of them.
        folds: A number, a scikit-learn splitter, or (train, test) pairs of row positions.
        split: "cross", or "three-way" for separate thirds that fit, target and evaluate in turn.
        repeats: How many random splits to average over.
        clusters: A label for each row. Rows that share one may be dependent.
        sample_weight: A weight for each row, which defines the population.
        recalibrate: Repair the learner's dependence on a feature where it is clearly wrong.
        n_bootstrap: The number of resamples for method="bootstrap".
        level: The confidence level.
        random_state: Seeds the folds, the densities and any learner that has no seed.
        n_jobs: The number of joblib workers. The numbers do not depend on it.
        progress: Show a progress bar. "auto" does so on a terminal, once the work runs long.

    Raises:
        TlframeError: For input that cannot be used, or if no row could be estimated. If only some
            rows fail, they hold NaN and a note, and a `TlframeWarning` is given.
    """
    estimands, methods = arguments.find_estimands(estimand), arguments.find_methods(method)
    backend, seed = find_density(density), arguments.find_seed(random_state)
    arguments.check_options(level, repeats, n_bootstrap, n_jobs, progress)

    # Table and folds.
    table = read_table(X)
    chosen = select_features(table, features)
    classify = arguments.wants_classes(learner, loss)
    outcome = read_outcome(table.container, y, clusters, sample_weight, classify)
    chosen_loss = find_loss(loss, len(outcome.classes or ()))
    problem = Problem(
        table,
        outcome,
        arguments.find_family(outcome, chosen_loss),
        chosen_loss,
        learner,
        backend,
        recalibrate=bool(recalibrate),
        seed=seed,
        single_thread=effective_n_jobs(n_jobs) > 1,
        splits=tuple(make_splits(table.container, outcome, folds, split, repeats, seed)),
    )
    tasks = _tasks(problem, chosen, estimands)
    draws = range(n_bootstrap if "bootstrap" in methods else 0)

    with workers(n_jobs, len(problem.folds) + len(tasks) + len(draws), progress) as pool:
        # The learner, once for each fold.
        unfitted = problem
        problem = problem.with_fits(
            pool.map(fit_fold, [(problem, *each) for each in problem.folds])
        )
        # For each feature: density, law, targeting and inference.
        found = pool.map(estimate_feature, [(problem, *task, methods) for task in tasks])
        resamples = pool.map(_resample, [(unfitted, tasks, draw) for draw in draws])

    # The result.
    rows = {_key(row): row for each in found for row in each.estimates}
    errors = [error for each in found for error in each.errors]
    if len(errors) == sum(len(listed) for _, listed in tasks):
        raise errors[0]
    for key, row in rows.items():
        if row.method == "bootstrap" and row.influence is not None:
            rows[key] = bootstrapped(row, [each[key] for each in resamples])
    held_out_loss, baseline_loss = held_out_losses(problem)
    doubts = general_warnings(problem, held_out_loss, baseline_loss)
    doubts = list(dict.fromkeys(doubts + [doubt for each in found for doubt in each.warnings]))
    for doubt in doubts:
        warnings.warn(doubt, TlframeWarning, stacklevel=2)

    names = [each.name for each in estimands]
    order = sorted(rows, key=lambda key: (names.index(key[1]), methods.index(key[2])))
    fits = [(task[0].name, *each.fit) for task, each in zip(tasks, found, strict=True) if task[0]]
    settings = {
        "task": "classification" if problem.classes else "regression",
        "classes": [str(label) for label in outcome.classes] if outcome.classes else None,
        "loss": chosen_loss.name,
        "learner": learner_name(learner),
        "density": density if isinstance(density, str) else type(backend).__name__,
        "features": {f.name: [table.columns[j].name for j in f.columns] for f in chosen},
        "rows": len(table),
        "units": int(outcome.units.max()) + 1,
        "weighted": outcome.weighted,
        "folds": 3 if split == "three-way" else len(problem.splits[0].folds),
        "split": split,
        "repeats": problem.splits[-1].repeat + 1,
        "recalibrate": problem.recalibrate,
        "n_bootstrap": int(n_bootstrap),
        "random_state": seed,
        "held_out_loss": held_out_loss,
        "baseline_loss": baseline_loss,
    }
    diagnostics = pd.DataFrame(fits, columns=["feature", *Fit._fields])
    estimates = [rows[key] for key in order]
    return Result(
        estimates, level=level, settings=settings, diagnostics=diagnostics, warnings=doubts
    )


def _tasks(problem: Problem, features: list[Feature], estimands: list[Estimand]) -> list[Task]:
    """One task for each feature, and one for the estimands that depend on none."""
    of_feature = [each for each in estimands if "feature" in uses(problem, each)]
    of_model = [each for each in estimands if each not in of_feature]
    tasks: list[Task] = [(None, of_model)] if of_model else []
    for feature in features if of_feature else ():
        size = FeatureSupport([problem.table.columns[j] for j in feature.columns]).size
        check_size(problem, feature.name, size, len(feature.columns))
        tasks.append((feature, of_feature))
    return tasks


def _resample(problem: Problem, tasks: list[Task], draw: int) -> dict[tuple[str, ...], Estimate]:
    again = resampled(problem, draw)
    found = (estimate_feature(again, *task, ["bootstrap"]) for task in tasks)
    return {_key(row): row for each in found for row in each.estimates}


def _key(row: Estimate) -> tuple[str, ...]:
    return row.feature, row.estimand, row.method
