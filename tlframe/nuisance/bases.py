"""Functions of one column, smoothest first, tabulated on a grid of its values."""

from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from ..data.columns import Column
from ..data.extremes import usual_range
from ..learners.rows import MOST_ROWS, subsample
from ..learners.terms import compressed

_GRID = 512  # quantiles of a number, and as many even steps, at which its functions are tabulated


class Basis:
    """A column's levels, commonest first; or a line, a parabola and cosines."""

    def __init__(self, column: Column) -> None:
        values = column.values[subsample(len(column.values), MOST_ROWS)]
        present = np.sort(values[~np.isnan(values)])
        self.categorical, self._missing = column.categorical, column.missing
        self.size = min(column.distinct, _GRID) - 1 + column.missing
        grid = np.arange(column.distinct) if column.categorical else np.unique(present)
        self._line = np.zeros(len(grid))
        self._rank: np.ndarray = self._line  # of a number among the rows, or a level by its count
        if column.categorical:
            counts = np.bincount(present.astype(int), minlength=len(grid))
            self._rank = np.argsort(np.argsort(-counts, kind="stable"))
        elif len(grid):
            ends, ranked = usual_range(present), grid if column.discrete else present
            if not column.discrete:
                quantiles = present[:: max(len(present) // _GRID, 1)]
                grid = np.union1d(np.linspace(*ends, _GRID), quantiles)
            usual = np.clip(present, *ends)
            self._line = (np.clip(grid, *ends) - usual.mean()) / (usual.std() + 1e-300)
            self._rank = (np.searchsorted(ranked, grid) + 0.5) / len(ranked)
        self._edges = np.append((grid[1:] + grid[:-1]) / 2, np.inf)

    def codes(self, values: np.ndarray) -> np.ndarray:
        """The nearest point of the grid, or one more place for a missing value."""
        return np.searchsorted(self._edges, values).astype(np.int16)

    def table(self, degree: int) -> np.ndarray:
        flag = min(self.size - 1, 1)
        if self._missing and degree == flag:
            return np.append(0 * self._line, 1)
        degree -= self._missing and degree > flag
        if self.categorical:  # the commonest level is the reference
            return np.append(self._rank == degree + 1, 0.0)
        if degree < 2:
            return np.append(compressed(self._line) ** 2 - 1 if degree else self._line, 0)
        # Cosines of the rank, which for a discrete column span all its levels. The line and the
        # parabola stand for the first two.
        return np.append(np.cos(np.pi * (degree + 1) * self._rank), 0)


_BASES: WeakKeyDictionary[Column, Basis] = WeakKeyDictionary()


def basis_of(column: Column) -> Basis:
    """Made once, since every feature needs those of all the other columns."""
    return _BASES.get(column) or _BASES.setdefault(column, Basis(column))


def interleaved(columns: Sequence[Column]) -> Iterator[tuple[Column, int]]:
    """With a degree: every column's first function, then every second one, and so on."""
    sizes = [basis_of(column).size for column in columns]
    for degree in range(max(sizes, default=0)):
        yield from ((c, degree) for c, size in zip(columns, sizes, strict=True) if degree < size)
