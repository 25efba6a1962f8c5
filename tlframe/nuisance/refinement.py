"""Repair the density in the one direction that biases an importance.

Under the right density, h = f̂ − E[f̂ | Z] cannot be predicted from Z, and whatever can be is bias
that targeting does not remove. So h is regressed on Z in the other folds and, where that predicts
the held-out rows, each row's weights are tilted until they give the predicted mean.
"""

from collections.abc import Callable

import numpy as np

from ..data.folds import Split
from ..data.table import Feature
from ..law.atoms import TINY
from ..learners.families import GAUSSIAN
from ..learners.rows import Rows, spread
from ..learners.screening import Screen
from ..learners.stack import Stack
from ..learners.trees import quick_trees
from .crossfit import Problem
from .redraws import Redraws

_MANY_ROWS = 3000  # beyond this, trees find structure that the quick tests cannot


def misfit(problem: Problem, split: Split, feature: Feature, redraws: Redraws) -> float:
    """A lower bound on the share of Var h that Z predicts, or 0 if none shows."""
    rows = _residuals(problem, split, feature, redraws, spread(len(split.rows), 5000))
    if not rows.z.shape[1]:
        return 0.0
    screen = Screen(rows)
    return screen.strongest(rows.y) ** 2 / len(screen.index)


def refine(
    problem: Problem, split: Split, feature: Feature, redraws: Redraws, suspect: bool
) -> Redraws | None:
    """The redraws with better weights, if there are any to be had."""
    many = len(split.rows) > _MANY_ROWS
    if not (suspect or many) or not len(problem.table.others(feature)):
        return None
    mean = np.einsum("oar,ar->or", redraws.f, redraws.g)
    output = int((redraws.f[:, -1] - mean).var(1).argmax())  # of several classes, the one it moves
    f, mean = redraws.f[output], mean[output]
    h, centre, scale = f[-1] - mean, mean.mean(), f[-1].std() + 1e-300

    def rows(index: np.ndarray) -> Rows:
        found = _residuals(problem, split, feature, redraws, index)
        z = np.column_stack([found.z, (mean[index] - centre) / scale])
        return found._replace(z=z, y=h[index, None] / h.std())

    predicted = np.zeros(len(h))
    for k, (takers, givers) in enumerate(problem.repair_pairs(split)):
        train = rows(givers)
        model: Callable[[np.ndarray], np.ndarray]
        model = quick_trees(train) if many else Stack(train, GAUSSIAN, problem.seed, keen=False)
        for batch in problem.batches(len(takers)):
            predicted[takers[batch]] = model(rows(takers[batch]).z)[:, 0] * h.std()
        if many and k == 0 and _score(problem, split, (h * predicted)[takers], takers) < 2.5:
            return None
    if _score(problem, split, h * predicted, np.arange(len(h))) < 2.5:
        return None
    weights = problem.outcome.weights[split.rows]
    shift = predicted * min(weights @ (h * predicted) / (weights @ predicted**2), 1.2)
    g = np.empty_like(redraws.g)
    for batch in problem.batches(len(h), len(g)):
        g[:, batch] = _shifted(redraws.g[:, batch], f[:, batch] - mean[batch], shift[batch])
    return redraws._replace(g=g)


def _residuals(
    problem: Problem, split: Split, feature: Feature, redraws: Redraws, index: np.ndarray
) -> Rows:
    """Z and h at those positions of the split."""
    rows, f = split.rows[index], redraws.f[..., index]
    h = f[:, -1] - np.einsum("oar,ar->or", f, redraws.g[:, index])
    z = problem.table.design[rows][:, problem.table.others(feature)]
    return problem.rows(rows, z, h.T)


def _score(problem: Problem, split: Split, terms: np.ndarray, index: np.ndarray) -> float:
    rows = split.rows[index]
    sums = np.bincount(problem.outcome.units[rows], terms * problem.outcome.weights[rows])
    return float(sums.sum() / np.sqrt(sums @ sums + 1e-300))


def _shifted(g: np.ndarray, h: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Tilt each row's weights by exp(λh), so that the mean of h moves from 0 towards `shift`."""
    weights, reach = g[:-1], np.abs(h[:-1]).max(0) + 1e-300
    h, shift = h[:-1] / reach, np.clip(shift, -reach, reach) / reach
    for _ in range(4):  # Newton's method, in steps that change no weight more than e^1.5-fold
        mean = np.einsum("ar,ar->r", weights, h)
        variance = np.einsum("ar,ar,ar->r", weights, h, h) - mean**2
        weights = weights * np.exp(h * np.clip((shift - mean) / (variance + 1e-12), -1.5, 1.5))
        weights /= weights.sum(0)
    return np.vstack([weights, np.full(len(shift), TINY)])
