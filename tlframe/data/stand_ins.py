"""Which columns stand in for one another, from X alone."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.linalg import orth
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.stats import rankdata

from .columns import Column
from .extremes import usual_range

_ROWS = 3000  # only strong dependence is sought, and these show it
_KNOTS, _ROWS_PER_KNOT = 8, 30  # of a number's broken line: enough for a bend or two
_ROWS_PER_LEVEL = 5  # with fewer, a category would seem to predict anything
# Shares of a column's variance that others may leave. Several columns must leave little, or chains
# of loosely related ones would join the whole table in one group.
_BY_SEVERAL, _BY_ONE = 0.05, 0.25
_LEAST_GAIN = 0.03  # of what is left; a column that adds less ends the search
_MOST_PAIRED = 40  # discrete columns whose pairs are tried


class StandIns:
    """Forward selection in an additive model of each column on the others."""

    def __init__(self, columns: Sequence[Column], among: Sequence[int]) -> None:
        count = len(columns[0].values)
        rows = np.sort(np.random.default_rng(0).permutation(count)[:_ROWS])
        self._columns = {j: columns[j] for j in among if not columns[j].constant}
        self._values = {j: column.values[rows] for j, column in self._columns.items()}
        self._bases = {j: _basis(self._columns[j], values) for j, values in self._values.items()}

    def of(self, j: int, left: float = _BY_SEVERAL) -> list[int]:
        """A few columns that leave at most `left` of this one's variance, or else none."""
        for target in self._targets(j):
            if chosen := self._forward(j, target, left) or self._pair(j, target, left):
                return chosen
        return []

    def groups(self) -> list[list[int]]:
        """Those of two or more columns, each in the table's order."""
        links = [(j, k) for j in self._columns for k in self.of(j) or self._closest(j)]
        if not links:
            return []
        size = max(self._columns) + 1
        graph = coo_array((np.ones(len(links)), np.array(links, np.int32).T), shape=(size, size))
        labels = connected_components(graph, directed=False)[1]
        found = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
        return [group for group in found if len(group) > 1]

    def _targets(self, j: int) -> list[np.ndarray]:
        """Centred, (row, output): the levels; or the numbers, for sums, and then their ranks."""
        column, values = self._columns[j], self._values[j]
        if column.categorical:
            found = [_indicators(values)]
        else:
            filled = np.nan_to_num(
                np.clip(values, *usual_range(values)), nan=np.nanmean(column.values)
            )
            found = [filled[:, None], rankdata(filled)[:, None]]
        return [each - each.mean(0) for each in found if np.ptp(each, axis=0).any()]

    def _left(self, target: np.ndarray, chosen: list[int]) -> tuple[float, np.ndarray]:
        return _unexplained(target, orth(np.hstack([self._bases[k] for k in chosen]), 1e-8))

    def _best(self, residuals: np.ndarray, barred: list[int]) -> list[int]:
        """The one column that best predicts the residuals, if any is left."""
        others = [k for k, basis in self._bases.items() if k not in barred and basis.size]
        return sorted(others, key=lambda k: _unexplained(residuals, self._bases[k])[0])[:1]

    def _forward(self, j: int, target: np.ndarray, wanted: float) -> list[int]:
        chosen: list[int] = []
        left, residuals = 1.0, target
        while left > wanted:
            if not (best := self._best(residuals, [j, *chosen])):
                return []
            chosen, before = chosen + best, left
            left, residuals = self._left(target, chosen)
            if left > (1 - _LEAST_GAIN) * before:
                return []
        for k in chosen[:-1]:  # an early choice may have been only a hint of the later ones
            if self._left(target, fewer := [c for c in chosen if c != k])[0] <= wanted:
                chosen = fewer
        return sorted(chosen)

    def _pair(self, j: int, target: np.ndarray, wanted: float) -> list[int]:
        """Two discrete columns that give this one by a table, though not by a sum."""
        discrete = [k for k, column in self._columns.items() if column.discrete and k != j]
        codes = {
            k: np.unique(self._values[k], return_inverse=True)[1] for k in discrete[:_MOST_PAIRED]
        }
        for a, b in combinations(codes, 2) if self._columns[j].discrete else ():
            cells = codes[a] * (codes[b].max() + 1) + codes[b]
            sizes = np.bincount(cells)
            if np.count_nonzero(sizes) * _ROWS_PER_LEVEL <= len(cells):
                sums = np.array([np.bincount(cells, each) for each in target.T]).T[cells]
                others = (sums - target) / np.maximum(sizes[cells, None] - 1, 1)  # of a row's cell
                if ((target - others) ** 2).sum() <= wanted * (target**2).sum():
                    return [a, b]
        return []

    def _closest(self, j: int) -> list[int]:
        for target in self._targets(j):
            if (best := self._best(target, [j])) and self._left(target, best)[0] <= _BY_ONE:
                return best
        return []


def _unexplained(target: np.ndarray, basis: np.ndarray) -> tuple[float, np.ndarray]:
    """The adjusted share of variance that an orthonormal basis leaves, and the residuals."""
    residuals, (count, width) = target - basis @ (basis.T @ target), basis.shape
    if count < _ROWS_PER_LEVEL * width / 2:
        return 1.0, residuals
    share = (residuals**2).sum() / ((target**2).sum() + 1e-300)
    return float(share * count / (count - width)), residuals


def _indicators(values: np.ndarray) -> np.ndarray:
    """Of the commonest values, as many as the rows can support."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    common = np.argsort(-counts, kind="stable")[: max(len(values) // _ROWS_PER_LEVEL, 2)]
    return (codes[:, None] == common).astype(float)


def _basis(column: Column, values: np.ndarray) -> np.ndarray:
    """Orthonormal and centred: any function of a discrete column, and broken lines in others."""
    missing = np.isnan(values)
    if column.discrete or missing.all():
        basis = _indicators(values)
    else:
        filled = np.nan_to_num(np.clip(values, *usual_range(values)), nan=np.nanmedian(values))
        count = int(np.clip(len(values) // _ROWS_PER_KNOT, 1, _KNOTS))
        knots = np.quantile(filled, np.arange(count) / count)
        basis = np.column_stack(
            [np.maximum(filled[:, None] - knots, 0) / (filled.std() or 1), missing]
        )
    return orth(basis - basis.mean(0), 1e-8)
