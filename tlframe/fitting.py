"""`fit`: table → folds → learner and density → law → targeting → inference → result."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
from joblib import effective_n_jobs

from . import arguments
from .data.limits import available_memory
from .data.question import read_question
from .errors import TlframeWarning
from .inference.bootstrap import resample, with_bootstrap
from .inference.doubts import general_warnings
from .inference.features import estimate_feature
from .inference.losses import held_out_losses
from .inference.notes import as_warnings
from .inference.rows import bounded, ordered
from .inference.settings import settings
from .inference.shapley import Game, shapley_rows
from .inference.tasks import plan
from .learners.adapter import is_frozen
from .nuisance.crossfit import cross_fit, fit_fold
from .nuisance.diagnostics import FeatureDiagnostics
from .nuisance.spec import FitSpec
from .parallel import workers
from .registry import name_of, summary
from .results.result import Result
from .results.text import for_terminal

_LONG_TABLE = 50_000  # rows, from which calls are long enough for threads to share the cores
_PROCESS_BYTES = 2**30  # for the libraries and their compiled code


def fit(
    X: Any,
    y: Any,
    estimand: Any = "cpi",
    *,
    features: Any = None,
    given: Any = None,
    by: Any = None,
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
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Result:
    """Estimate how much each feature matters, with confidence intervals.

    A row of the result does not depend on which other features, estimands or methods are asked for.

    Args:
        X: A NumPy array, or a pandas or Polars frame. Text and missing cells are welcome.
        y: Numbers, or the labels of classes.
        estimand: A registered name, an `Estimand`, a function of a law, or a list of them.
        features: None for every column, a list of columns, or {"group name": [columns]}; or
            "grouped", which puts the columns that stand in for one another together.
        given: The columns that each feature is measured beside, or [] for none. By default, all
            the others.
        by: A column of X. Each of its values is a subgroup with rows of its own in the result.
        learner: "auto", "linear", "xgboost", "forest", "mlp", "gam", or a scikit-learn style
            estimator, which is cloned for each fold.
        density: The backend for the law of a feature given the rest: "auto", "linear", "forest",
            "kernel", or any registered name or object.
        loss: "auto", "squared", "log", "brier", "poisson", "absolute", or a JAX function (y, f).
        method: "tmle", "onestep", "plugin", "empirical", "bootstrap", "refit", or a list of them.
        folds: Under split="cross": a number, a scikit-learn splitter, or (train, test) pairs of
            row positions.
        split: "cross", or "three-way" for separate thirds that fit, target and evaluate in turn.
        repeats: How many random splits to average over.
        clusters: A label for each row. Rows that share one may be dependent.
        sample_weight: A weight for each row, which defines the population.
        recalibrate: Repair the learner and the density with the held-out rows.
        n_bootstrap: The number of resamples for method="bootstrap".
        level: The confidence level.
        random_state: Seeds the folds, the densities and any learner that has no seed.
        n_jobs: The number of workers, or -1 for one on each core. None means 1, unless
            `joblib.parallel_config` sets it. The numbers do not depend on it.
        progress: Show a progress bar. "auto" does so on a terminal, once the work runs long.

    Raises:
        TlframeError: For input that cannot be used, or if no row could be estimated. If only some
            rows fail, they hold NaN and a note, and a `TlframeWarning` is given.
    """
    estimands, methods = arguments.find_estimands(estimand), arguments.find_methods(method)
    arguments.check_options(level, repeats, n_bootstrap, n_jobs, progress)

    # The table and the folds.
    spec = arguments.make_spec(
        X,
        y,
        learner=learner,
        density=density,
        loss=loss,
        folds=folds,
        split=split,
        repeats=repeats,
        clusters=clusters,
        sample_weight=sample_weight,
        recalibrate=bool(recalibrate),
        random_state=random_state,
        single_thread=effective_n_jobs(n_jobs) > 1,
    )
    question = read_question(spec.table, features, given, by)
    tasks, at_once = plan(spec, question, estimands)
    games = {
        each.name: Game.of(spec.table, question, spec.seed)
        for each in estimands
        if each.over_orders
    }
    draws = range(n_bootstrap if "bootstrap" in methods and not is_frozen(learner) and tasks else 0)

    with workers(n_jobs, _most_processes(spec), progress) as pool:
        # The learner, once for each fold.
        fits = pool.map("Learner", partial(fit_fold, spec), spec.folds)
        crossfits = cross_fit(spec, fits)
        # For each feature: the density, the law, targeting and inference.
        estimate = partial(estimate_feature, spec, crossfits, methods=methods)
        found = pool.map("Features", estimate, [(task,) for task in tasks], at_once)
        errors = [error for each in found for error in each.errors]
        if not games and len(errors) == sum(len(t.estimands) * len(t.subgroups) for t in tasks):
            raise errors[0]
        again = partial(resample, spec, tasks)
        resamples = pool.map("Bootstrap", again, [(draw,) for draw in draws], at_once)
        rows = with_bootstrap([row for each in found for row in each.estimates], resamples)
        for name, game in games.items():
            rows += shapley_rows(spec, crossfits, question, game, name, pool)

    # The result.
    losses = held_out_losses(spec, crossfits)
    pairs = zip(tasks, found, strict=True)
    diagnostics = [(task.feature.name, *each.diagnostics) for task, each in pairs if task.feature]
    doubts = general_warnings(spec, losses, question.subgroups)
    doubts += as_warnings([doubt for each in found for doubt in each.doubts])
    doubts += [row.note for row in rows if row.method == "bootstrap" and not row.converged]
    described = settings(spec, crossfits, question, losses, list(games.values()))
    described |= {
        "estimands": {each.name: summary(each) for each in estimands},
        "density": name_of(density),
        "folds": 3 if split == "three-way" else len(spec.splits[0].folds),
        "split": split,
        "n_bootstrap": int(n_bootstrap),
    }
    result = Result(
        ordered(bounded(rows, estimands, spec.loss, losses, level), estimands, methods, question),
        level=level,
        settings=described,
        diagnostics=pd.DataFrame(diagnostics, columns=["feature", *FeatureDiagnostics._fields]),
        warnings=list(dict.fromkeys(doubts)),
    )
    for doubt in result.warnings:
        warnings.warn(for_terminal(doubt), TlframeWarning, stacklevel=2)
    return result


def _most_processes(spec: FitSpec) -> int:
    """As many as there are tasks and room for. Each holds a copy of the table."""
    if len(spec.table) > _LONG_TABLE:
        return 0
    room = available_memory() // (_PROCESS_BYTES + 4 * spec.table.design.nbytes) - 1
    return min(room, max(len(spec.table.columns), len(spec.folds)) - 1) if room > 0 else 0
