"""Laws that need no backend: with nothing to condition on, or where z fixes x exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..learners.rows import subsample, unit_codes
from .densities import Conditional, Sample, slices

_FEWEST_ROWS = 10  # for any regression, and beyond twice the parameters of an exact one
_ROUNDING = 1e-5  # in standard deviations: what single precision leaves of an exact sum
_UNITS_PER_LEAF = 5  # rows or clusters: with fewer, a tree has memorised them
_TRIAL_ROWS = 600  # a tree that fails on these need not see the rest
_SPARE_LEAVES = 16  # beyond two for each level: a longer rule is no longer a definition
_ATTEMPTS = 4  # a short rule has few rare cases for the first rows to miss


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


def without_backend(sample: Sample) -> list[Conditional] | None:
    """A law for each fold, if none needs a backend.

    An exact rule is sought in all the rows at once, so that a level that some fold lacks cannot
    hide it. It has too few parameters to be fitted by chance.
    """
    trains = [np.ones(len(sample.x), dtype=bool)]
    if sample.fold is not None:
        trains = [sample.fold != k for k in range(sample.folds)]
    if not sample.z.shape[1] or min(map(np.sum, trains)) < _FEWEST_ROWS or not np.ptp(sample.x):
        return [Marginal(sample.take(each) if each.any() else sample) for each in trains]
    rule = _exact_rule(sample)
    return None if rule is None else [Determined(rule)] * len(trains)


def _exact_rule(sample: Sample) -> Callable[[np.ndarray], np.ndarray] | None:
    if sample.levels is None:
        return _line(sample.x, sample.z)
    if (values := sample.ordered) is not None and (line := _line(values[sample.x], sample.z)):
        return lambda z: np.searchsorted((values[1:] + values[:-1]) / 2, line(z))
    return _tree(sample)


def _line(x: np.ndarray, z: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
    """The linear function of z that x is, if there is one."""
    count, width = z.shape
    if count < 2 * width + _FEWEST_ROWS:
        return None
    for rows in (subsample(count, 4 * width + 50), np.arange(count)):  # a few rule most columns out
        basis = np.column_stack([np.ones(len(rows)), z[rows]])
        inverse = np.linalg.inv(basis.T @ basis + 1e-9 * np.eye(width + 1))
        b = inverse @ (x[rows] @ basis)
        b += inverse @ ((x[rows] - basis @ b) @ basis)
        if np.abs(x[rows] - basis @ b).max() > _ROUNDING:
            return None
    return lambda z: b[0] + z @ b[1:]


def _tree(sample: Sample) -> Callable[[np.ndarray], np.ndarray] | None:
    """A small tree that gives x in every row, if there is one."""
    from sklearn.tree import DecisionTreeClassifier  # late, as it is slow to import

    x, z = sample.x, sample.z
    counts = np.bincount(x)
    minority = len(x) - counts.max()
    leaves = min(minority // _UNITS_PER_LEAF, _SPARE_LEAVES + 2 * len(counts))
    if leaves < max(2, int(np.count_nonzero(counts))):
        return None
    # Start from a few rows of each level, and add those that the tree gets wrong.
    few = [np.flatnonzero(x == level) for level in np.flatnonzero(counts)]
    rows = np.concatenate(
        [each[subsample(len(each), max(_TRIAL_ROWS // len(few), 10))] for each in few]
    )
    for _ in range(_ATTEMPTS):
        tree = DecisionTreeClassifier(max_leaf_nodes=leaves, random_state=0).fit(z[rows], x[rows])
        if (tree.predict(z[rows]) != x[rows]).any():
            return None
        wrong = np.flatnonzero(tree.predict(z) != x)
        if not len(wrong):
            units = unit_codes(len(x), sample.clusters)
            return None if _memorises(tree.apply(z), x, units) else tree.predict
        rows = np.concatenate([rows, wrong[:_TRIAL_ROWS]])
    return None


def _memorises(leaves: np.ndarray, x: np.ndarray, units: np.ndarray) -> bool:
    """Whether a leaf holds only a few independent units, where its level has others.

    Any trait of a cluster tells it from the rest, and so gives away a treatment of whole clusters.
    """

    def counted(groups: np.ndarray) -> np.ndarray:
        return np.bincount(np.unique(groups * len(x) + units) // len(x))[groups]

    return bool((counted(leaves) < np.minimum(counted(x), _UNITS_PER_LEAF)).any())
