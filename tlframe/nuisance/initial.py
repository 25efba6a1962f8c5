"""The initial law: the x atoms, with the law of Y at each from the learner and its residuals."""

import numpy as np

from ..data.folds import Split
from ..data.limits import available_memory
from ..errors import TlframeError
from ..law.atoms import TINY, AtomicLaw, Atoms, Donors
from ..learners.families import POISSON
from .borrowing import borrowings
from .crossfit import FittedSplit, Problem
from .densities import slices
from .redraws import Redraws

MAX_WEIGHTS = 2_000_000_000
_SIZES = (0, 4, 16, 32, 64)  # numbers of x atoms are padded to these, to share compilations


def featureless(fitted: FittedSplit) -> Redraws:
    """For estimands of the whole model: all columns count as Z, and X is the observed atom."""
    ones = np.ones((1, len(fitted.held_out)))
    return Redraws(ones[None], ones, fitted.held_out.T[:, None])


def initial_law(problem: Problem, split: Split, redraws: Redraws) -> AtomicLaw:
    outcome, rows = problem.outcome, split.rows
    x, g, f, marginal, donors = _padded(redraws)
    one = np.ones((1, 1))
    if problem.classes:
        centre, spread, noise = 0 * one, one, np.arange(problem.classes + 1.0)[:, None]
        q = np.concatenate([1 - f, f, 0 * f] if len(f) == 1 else [f, 0 * f[:1]])
    else:
        # A count's residuals are relative, so that its atoms are never negative.
        centre, spread = f[0], f[0] if problem.family is POISSON else one
        noise, share = _residuals(problem, split, centre[-1], spread[-1])
        q = np.broadcast_to(np.append(share, 0)[:, None, None], (len(share) + 1, *g.shape))

    weights = outcome.weights[rows]
    evaluating, fluctuating = weights, weights
    if split.evaluates is not None:
        evaluating, fluctuating = weights * split.evaluates, weights * ~split.evaluates
    w = evaluating / evaluating.sum()
    atoms = Atoms(w, g, q, x, centre, spread, noise, outcome.values[rows], marginal)
    fluctuating = fluctuating / fluctuating.sum()
    return AtomicLaw(atoms, problem.loss, problem.classes, fluctuating, outcome.units[rows], donors)


def check_size(problem: Problem, name: str, size: int, columns: int) -> int:
    """How many laws of a feature with `size` x atoms fit in memory at once. Refuses if none."""
    rows, count_x, count_y = len(problem.table), _padded_size(size) + 1, _y_atoms(problem) + 1
    copies = 4 if problem.classes else 1  # class probabilities are also predictions
    weights = rows * count_x * (copies * count_y + columns + 6)
    limit = min(MAX_WEIGHTS, available_memory() // 12)
    if weights > limit:
        raise TlframeError(
            f"The law of {name!r} needs {weights:,} numbers ({rows:,} rows, {count_x} values of "
            f"the feature, {count_y} of the outcome), over the limit of {limit:,}. "
            f"Use at most {rows * limit // weights:,} rows, or merge levels or classes."
        )
    return limit // weights


def _y_atoms(problem: Problem) -> int:
    # A loss that is linear in y needs little more than the mean and the variance.
    return problem.classes or (6 if problem.loss.slope else 24)


def _padded_size(size: int) -> int:
    return next(each for each in _SIZES if each >= size)


def _padded(redraws: Redraws) -> Redraws:
    """Repeat the first atom, with no weight, before the observed one."""
    size = len(redraws.g) - 1
    if (extra := _padded_size(size) - size) == 0:
        return redraws
    index = np.r_[0:size, np.zeros(extra, dtype=int), size]
    x, g, f, marginal, donors = redraws
    g, pad = g[index], slice(size, -1)
    g[pad] = TINY
    if marginal is not None and donors is not None:
        marginal, donors = marginal[index], Donors(donors.atoms[index[:-1]], donors.own)
        marginal[pad] = 0
    return Redraws(x[:, index], g, f[:, index], marginal, donors)


def _residuals(
    problem: Problem, split: Split, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Centred atoms of other rows' held-out residuals, (atom, row), and their weights."""
    outcome, rows = problem.outcome, split.rows
    residuals, weights = (outcome.values[rows] - centre) / spread, outcome.weights[rows] * spread
    noise = np.zeros((_y_atoms(problem) + 1, len(rows)))
    for takers, givers in borrowings(split, outcome.units, within_folds=True):
        (values,), share = slices(residuals[givers], weights[givers], len(noise) - 1)
        if problem.family is POISSON:
            ratios = np.maximum(1 + values, 0) + 1e-6
            values = ratios / (ratios @ share)
        noise[:-1, takers] = (values - values @ share)[:, None]
    return noise, share
