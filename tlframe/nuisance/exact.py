"""Laws that need no backend: with nothing to condition on, or where z fixes x exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from ..learners.rows import spread
from .densities import Conditional, Sample, slices


@dataclass(frozen=True)
class Marginal(Conditional):
    sample: Sample

    def atoms(self, z: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        x, weights, levels = self.sample.x, self.sample.weights, self.sample.levels
        if levels is None:
            return slices(x, weights, size)
        return np.arange(levels), np.bincount(x, weights, levels) / weights.sum()


@dataclass(frozen=True)
class Determined(Conditional):
    function: Callable[[np.ndarray], np.ndarray]

    def atoms(self, z: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        return self.function(z)[:, None], np.ones(1)


def without_backend(sample: Sample) -> Conditional | None:
    if sample.z.shape[1] == 0 or len(sample.x) < 10 or np.ptp(sample.x) == 0:
        return Marginal(sample)
    if sample.levels is None:
        line = _line(sample.x, sample.z)
        return None if line is None else Determined(line)
    if (values := sample.ordered) is not None and (line := _line(values[sample.x], sample.z)):
        return Determined(lambda z: np.searchsorted((values[1:] + values[:-1]) / 2, line(z)))
    rule = _rule(sample)
    return None if rule is None else Determined(rule)


def _line(x: np.ndarray, z: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
    """The linear function of z that x is, if there is one."""
    count, width = z.shape
    if count < 2 * width + 10:
        return None
    for most in (4 * width + 50, 50 * width + 5000):  # a few rows rule most columns out
        rows = spread(count, most)
        basis = np.column_stack([np.ones(len(rows)), z[rows]])
        inverse = np.linalg.inv(basis.T @ basis + 1e-9 * np.eye(width + 1))
        b = inverse @ (x[rows] @ basis)
        b += inverse @ ((x[rows] - basis @ b) @ basis)
        if np.abs(x[rows] - basis @ b).max() > 1e-5:
            return None
    return (lambda z: b[0] + z @ b[1:]) if np.abs(x - b[0] - z @ b[1:]).max() <= 1e-5 else None


def _rule(sample: Sample) -> Callable[[np.ndarray], np.ndarray] | None:
    """A small tree that gives x in every row, if there is one."""
    x, z = sample.x, sample.z
    counts = np.bincount(x)
    minority = len(x) - counts.max()
    leaves = min(minority // 5, 16 + 2 * len(counts))  # too few to memorise the rows
    if leaves < max(2, int(np.count_nonzero(counts))):
        return None
    # Start from a few rows of each level, and add those that the tree gets wrong.
    few = [np.flatnonzero(x == level) for level in np.flatnonzero(counts)]
    rows = np.concatenate([each[spread(len(each), max(600 // len(few), 10))] for each in few])
    for _ in range(4):
        tree = DecisionTreeClassifier(max_leaf_nodes=leaves, random_state=0).fit(z[rows], x[rows])
        if (tree.predict(z[rows]) != x[rows]).any():
            return None
        wrong = np.flatnonzero(tree.predict(z) != x)
        if not len(wrong):
            return tree.predict
        rows = np.concatenate([rows, wrong[:600]])
    return None
