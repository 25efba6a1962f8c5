"""Forest proximity: a training row weighs as often as it shares a leaf with z, out of bag."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from sklearn import config_context

import tlframe

from .location import on_residuals
from .shapes import Weighted, at_most, binned, features_of

_ROWS = 50_000  # more would only deepen trees whose leaves are already small
_ROW_VISITS, _TREES = 400_000, (25, 100)  # the work that a forest is worth, and the range of trees
_SEARCHED_ROWS = 3000  # beyond these, random cuts are as good as the best, and much faster
_COLUMN_SHARE = 0.6  # for the best cut, so that the trees differ
_LEAST_LEAF = 5  # rows, as is usual in a regression forest
_PRIOR_ROWS = 0.25  # for each tree


@tlframe.density("forest")
@dataclass(frozen=True)
class Forest:
    """Out-of-bag leaf proximity in a random forest that predicts x from z.

    Args:
        residuals: Work on the residuals of a linear fit, which removes most of the smoothing bias.
        n_trees: By default 100, and fewer for many rows, whose leaves can be larger.
    """

    residuals: bool = False
    n_trees: int | None = None

    def __call__(self, sample: tlframe.Sample) -> tlframe.Conditional:
        # Late, as it is slow to import and every fit loads all the densities.
        from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

        if self.residuals:
            return on_residuals(sample, replace(self, residuals=False))
        rng = np.random.default_rng(sample.seed)
        sample = at_most(sample, _ROWS)
        count, (points, codes) = len(sample.x), binned(sample)
        z = np.ascontiguousarray(sample.z, dtype=np.float32)
        discrete = sample.levels is not None
        # Splitting on several functions of x makes the leaves follow its spread and shape too.
        target = codes if discrete else features_of(sample, 3)(sample.x)
        trees, donors, nodes = [], [], 0
        for _ in range(self.n_trees or int(np.clip(_ROW_VISITS // count, *_TREES))):
            bag = sample.part(0.5, rng)
            tree = (DecisionTreeClassifier if discrete else DecisionTreeRegressor)(
                splitter="best" if count <= _SEARCHED_ROWS else "random",
                max_features=_COLUMN_SHARE if count <= _SEARCHED_ROWS else None,
                min_samples_leaf=max(_LEAST_LEAF, round(count**0.25)),
                random_state=int(rng.integers(2**31)),
            )
            with config_context(skip_parameter_validation=True, assume_finite=True):
                tree.fit(z[bag], target[bag].astype(float), sample.weights[bag], check_input=False)
            leaves = tree.tree_.apply(z[~bag]) + nodes
            donors.append((sample.weights[~bag], leaves, codes[~bag]))
            trees.append((tree.tree_, nodes))
            nodes += tree.tree_.node_count
        weights, leaves, columns = map(np.concatenate, zip(*donors, strict=True))
        # The donors are summed by leaf and by point, so nothing is of size rows × rows.
        table = coo_array((weights, (leaves, columns)), shape=(nodes, len(points))).tocsr()
        prior = np.bincount(codes, sample.weights, len(points)) / count * len(trees) * _PRIOR_ROWS
        return Weighted(points, _Proximity(trees, table, prior), discrete)


@dataclass(frozen=True)
class _Proximity:
    trees: list[tuple[Any, int]]  # each with the number of its first node in `table`
    table: csr_array  # (node, point)
    prior: np.ndarray  # a little of the marginal law, as no donor nearby is not proof of none

    def __call__(self, z: np.ndarray) -> np.ndarray:
        z = np.ascontiguousarray(z, dtype=np.float32)
        leaves = np.column_stack([tree.apply(z) + first for tree, first in self.trees])
        starts = np.arange(0, leaves.size + 1, leaves.shape[1])
        shape = len(z), self.table.shape[0]
        member = csr_array((np.ones(leaves.size), leaves.ravel(), starts), shape=shape)
        weights = (member @ self.table).toarray() + self.prior
        return weights / weights.sum(1, keepdims=True)


@tlframe.density("forest-residuals")
def forest_residuals(sample: tlframe.Sample) -> tlframe.Conditional:
    """Forest proximity on the residuals of a linear fit."""
    return Forest(residuals=True)(sample)
