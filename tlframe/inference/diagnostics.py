"""Checks of the data, the learner and the density, and what to tell the user about them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import Column
from ..data.folds import Split
from ..data.table import Feature
from ..errors import listing
from ..learners.adapter import doubts
from ..learners.rows import spread
from ..nuisance.crossfit import Problem
from ..nuisance.redraws import Redraws
from ..nuisance.refinement import misfit

DETERMINED = 1e-9
NEARLY_DETERMINED = 0.01
POOR_OVERLAP = 0.5
_FEW_UNITS = 40


class Fit(NamedTuple):
    """How the nuisance fits behave for one feature; a row of `Result.diagnostics`."""

    free_share: float = np.nan  # of the feature's variation that Z leaves; about 1 − R²
    spread_ratio: float = np.nan  # Var(f̂ | Z) in the data over that under the density
    density_misfit: float = np.nan  # a lower bound on the relative bias due to the density
    overlap: float = np.nan  # the effective sample size under p(x) / p(x | z), as a share
    recalibrated: float = np.nan  # the share of rows whose predictions were repaired
    refined: bool = False  # whether the density was repaired


def ignores(redraws: Redraws) -> bool:
    """Whether the predictions do not move with the feature, but for rounding."""
    own = redraws.f[:, -1:]
    return bool(np.abs(redraws.f - own).max() <= 1e-14 * np.abs(own).max() + 1e-10 * own.std())


def density_fit(problem: Problem, split: Split, feature: Feature, redraws: Redraws) -> Fit:
    """Judge the density by what it does to the feature and to the predictions."""
    outcome, chosen = problem.outcome, spread(len(split.rows), 20_000)
    rows, g, f = split.rows[chosen], redraws.g[:, chosen], redraws.f[..., chosen]
    w = outcome.weights[rows] / outcome.weights[rows].sum()
    columns = zip(feature.columns, redraws.x[..., chosen], strict=True)
    free = max(_free_share(problem.table.columns[j], x, g, w) for j, x in columns)
    h = f - (f * g).sum(1, keepdims=True)
    if w @ (h[:, -1] ** 2).sum(0) > 1e-4 * f[:, -1].var(1).sum():
        free = max(free, 2 * DETERMINED)  # what little is free matters to the learner
    expected = w @ (h**2 * g).sum((0, 1))
    ratio = w @ (h[:, -1] ** 2).sum(0) / expected if expected > 0 and free > DETERMINED else np.nan

    share = misfit(problem, split, feature, redraws) if np.isfinite(ratio) else 0.0
    return Fit(free, float(ratio), share)


def _free_share(column: Column, x: np.ndarray, g: np.ndarray, w: np.ndarray) -> float:
    """How far a redraw given Z moves the column, against how far a marginal redraw would."""
    missing = np.isnan(x)
    if column.categorical:
        codes = np.nan_to_num(x, nan=-1).astype(int) + 1
        moved, scale = codes != codes[-1], 1 - (np.bincount(codes[-1], w) ** 2).sum()
    else:
        numbers = column.encode(x.ravel())[:, 0].reshape(x.shape)
        moved = (numbers - numbers[-1]) ** 2 + (missing != missing[-1])
        scale = 2 * sum(w @ (each[-1] - w @ each[-1]) ** 2 for each in (numbers, missing))
    return float(w @ (moved * g).sum(0) / scale) if scale > 1e-12 else 1.0


def overlap(redraws: Redraws, weights: np.ndarray) -> float:
    """1 / E[ratio²], under the law rather than the data, which never visit the worst places.

    Atoms without marginal weights must be levels, which are the same in every row.
    """
    w, g = weights / weights.sum(), redraws.g[:-1]
    marginal = (g @ w)[:, None] if redraws.marginal is None else redraws.marginal[:-1]
    return float(1 / (w @ (marginal**2 / g).sum(0)))


def held_out_losses(problem: Problem) -> dict[str, float]:
    """The mean held-out loss of the learner, and of the training mean or class frequencies."""
    outcome, means = problem.outcome, []
    for _, split, models, held_out in problem.fitted:
        baseline = np.empty_like(held_out)
        for (train, _), span, model in zip(split.folds, split.spans, models, strict=True):
            mean = np.average(outcome.targets(train), axis=0, weights=outcome.weights[train])
            baseline[span] = problem.family.bounded(mean, model.floor)
        losses = [problem.losses(split.rows, each) for each in (held_out, baseline)]
        means.append(np.average(losses, axis=1, weights=outcome.weights[split.rows]))
    learner, baseline = np.mean(means, axis=0)
    return {"held_out_loss": float(learner), "baseline_loss": float(baseline)}


def general_warnings(problem: Problem, held_out_loss: float, baseline_loss: float) -> list[str]:
    """Reasons to doubt every row of the result."""
    table, outcome, learner = problem.table, problem.outcome, problem.learner
    found = []
    if held_out_loss >= baseline_loss:
        found.append(
            f"The learner predicts no better than a constant: its held-out loss is "
            f"{held_out_loss:.4g}, against the baseline's {baseline_loss:.4g}. Either the features "
            "say little about y, or another learner is needed."
        )
    held_out = np.unique(np.concatenate([split.rows for split in problem.splits]))
    mass = np.bincount(outcome.units[held_out], outcome.weights[held_out])
    if (effective := mass.sum() ** 2 / (mass @ mass)) < _FEW_UNITS:
        found.append(
            f"The data count for only about {effective:.0f} independent "
            f"{'clusters' if outcome.clustered else 'rows'}, so the intervals may be too short."
        )
    if not isinstance(learner, str):
        found += doubts(learner, outcome)
    if repeats := _leaking_repeats(problem):
        found.append(
            f"{repeats} rows are exact repeats of other rows. Repeats leak across folds, and make "
            "intervals too short. If they are the same subject, give them one label in `clusters`."
        )
    if counters := [column.name for column in table.columns if _counts_rows(column)]:
        found.append(
            f"The values of {listing(counters)} count the rows, like an ID. Drop such a column "
            "unless the order of the rows is meant to be a feature."
        )
    return found


def _leaking_repeats(problem: Problem) -> int:
    """Rows equal to a row of another unit, where chance alone would make hardly any."""
    columns = [column.values for column in problem.table.columns] + [problem.outcome.values]
    if all(column.discrete for column in problem.table.columns):
        return 0

    def repeats(values: list[np.ndarray]) -> int:
        frame = pd.DataFrame(dict(enumerate(values)), copy=False)
        rows = pd.DataFrame({"row": pd.util.hash_pandas_object(frame, index=False)})
        return int(rows.assign(unit=problem.outcome.units).drop_duplicates().row.duplicated().sum())

    if (observed := repeats(columns)) <= len(problem.table) / 500:
        return 0
    rng = np.random.default_rng(0)
    return observed if observed > 10 * repeats([rng.permutation(each) for each in columns]) else 0


def _counts_rows(column: Column) -> bool:
    count = len(column.values)
    return count > 20 and column.distinct == count == np.ptp(column.values) + 1 and column.integer
