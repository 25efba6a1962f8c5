"""A linear regression of y on the table: cheap enough to run before, or beside, the real fits."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from .outcome import Outcome
from .table import Table

_RIDGE = 1e-6  # per row: only enough to invert a design that holds every level of a category
_ROWS_PER_TERM = 3  # with fewer, least squares would leave residuals that say little
_MOST_TERMS = 1000  # beyond which the inverse takes seconds


class Screening(NamedTuple):
    """In the notation of the partially linear model y = θ (x − E[x | z]) + m(z) + e."""

    residuals: np.ndarray  # (row,): e
    effects: np.ndarray  # (row, column): θ (x − E[x | z]), with each column as x in turn


def screen(table: Table, outcome: Outcome, rows: np.ndarray) -> Screening:
    """Regress on those rows. A table that is too wide gets one regression for each column."""
    y, design = one_target(outcome, rows), table.design[rows]
    y, design = y - y.mean(), design - design.mean(0)
    count = len(rows)
    effects = np.zeros((count, len(table.columns)))
    if (precision := _precision(design)) is None:
        slopes = y @ design / ((design**2).sum(0) + _RIDGE * count)
        for j, span in enumerate(table.spans):
            effects[:, j] = design[:, span] @ slopes[span]
        return Screening(y, effects)
    duals = design @ precision
    slopes = y @ duals
    for j, span in enumerate(table.spans):
        # By the block inverse, duals · precision⁻¹ is what the other columns leave of this one.
        effects[:, j] = duals[:, span] @ np.linalg.solve(precision[span, span], slopes[span])
    return Screening(y - design @ slopes, effects)


def partial_residuals(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the other columns leave of each, and what all leave of y. Too many are only centred."""
    y, design = y - y.mean(), design - design.mean(0)
    if (precision := _precision(design)) is None:
        return design, y
    duals = design @ precision
    return duals / np.diag(precision), y - design @ (y @ duals)


def _precision(design: np.ndarray) -> np.ndarray | None:
    """The inverse of the Gram matrix, unless the design is too wide."""
    count, width = design.shape
    if width > min(count / _ROWS_PER_TERM, _MOST_TERMS):
        return None
    return np.linalg.inv(design.T @ design + _RIDGE * count * np.eye(width))


def one_target(outcome: Outcome, rows: np.ndarray) -> np.ndarray:
    """The outcome as one number a row: itself, or whether it is the commonest class."""
    values = outcome.values[rows]
    if outcome.classes is None:
        return values
    return (values == np.bincount(values.astype(int)).argmax()).astype(float)


def standard_ranks(values: np.ndarray) -> np.ndarray:
    """Ranks down each column, with mean 0 and variance 1, so that no few rows can rule a test."""
    ranks = rankdata(values, axis=0)
    ranks -= ranks.mean(0)
    spread = ranks.std(0)
    return ranks / np.where(spread > 0, spread, 1)
