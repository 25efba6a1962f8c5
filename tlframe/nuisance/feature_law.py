"""The law of a feature given the other columns: one column, or a group drawn column by column."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..data.columns import Column
from ..law.atoms import Donors
from ..learners.excess import Excess
from .column_law import SLICES, ColumnLaw, Support, column_laws
from .densities import Backend, Sample

MAX_ATOMS = 64  # of more levels than this, each row gets a sample
_JOINT_DRAWS = 32  # for a group: twice a column's slices, and a power of 2 for Sobol points


class Grid(NamedTuple):
    """Atoms of the feature's empirical marginal law."""

    values: np.ndarray  # (row, atom, column)
    weights: np.ndarray  # (row, atom)
    donors: Donors


class FeatureSupport:
    """A feature's columns. A group that takes few values is one column, with those as levels."""

    def __init__(self, columns: list[Column]) -> None:
        self.values = np.column_stack([column.values for column in columns])
        self._own = self.values
        self._combinations: np.ndarray | None = None
        if len(columns) > 1 and all(column.discrete for column in columns):
            filled = np.nan_to_num(self.values, nan=np.inf)
            _, first, codes = np.unique(filled, axis=0, return_index=True, return_inverse=True)
            if len(first) <= min(_JOINT_DRAWS, len(codes) // 10):
                self._combinations, self._own = self.values[first], codes[:, None].astype(float)
                columns = [Column("", self._own[:, 0], categorical=True)]
        # Discrete columns go first, as it is easier to condition on them than to predict them.
        self._order = np.argsort([not column.discrete for column in columns], kind="stable")
        self.supports = [Support(columns[j]) for j in self._order]
        single = len(columns) == 1
        self.size = min(self.supports[0].size, MAX_ATOMS) if single else _JOINT_DRAWS
        self.listed = single and self.supports[0].size <= MAX_ATOMS
        self.discrete = self.listed and self.supports[0].levels is not None

    def inner(self, rows: np.ndarray) -> np.ndarray:
        """The values of those rows as they are drawn: (..., support)."""
        return self._own[rows][..., self._order]

    def outer(self, inner: np.ndarray) -> np.ndarray:
        """Drawn values as the table's columns: (..., column)."""
        if self._combinations is not None:
            return self._combinations[inner[..., 0].astype(int)]
        return inner[..., np.argsort(self._order)]

    def grid(self, rows: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> Grid:
        """Every value if there are few; if not, a donor row from each slice of the sorted rows."""
        own, count = self.inner(rows), len(rows)
        if self.discrete:
            values, labels = np.unique(own[:, 0], return_inverse=True)
            atoms = np.broadcast_to(np.arange(len(values)), (count, len(values)))
            mass = (np.bincount(labels, weights) / weights.sum())[atoms]
            return Grid(values[atoms, None], mass, Donors(atoms.T, labels))
        order = np.lexsort([rng.random(count), *own.T[::-1]])
        within = rng.permuted(np.tile(np.arange(count) + 0.5, (SLICES, 1)), axis=1) / count
        position = (np.arange(SLICES)[:, None] + within) / SLICES * weights.sum()
        atoms = order[np.minimum(np.searchsorted(weights[order].cumsum(), position), count - 1)]
        mass = np.broadcast_to(1 / SLICES, (count, SLICES))
        return Grid(own[atoms.T], mass, Donors(atoms, np.arange(count)))


def feature_laws(feature: FeatureSupport, sample: Sample, backend: Backend) -> list["FeatureLaw"]:
    """One for each fold of a sample whose x holds the feature's inner values, (row, support)."""
    z, chain = sample.z, []
    for j, support in enumerate(feature.supports):
        if j:
            z = np.hstack([z, feature.supports[j - 1].column.encode(sample.x[:, j - 1])])
        chain.append(column_laws(support, replace(sample, x=sample.x[:, j], z=z), backend))
    return [FeatureLaw(feature, laws) for laws in zip(*chain, strict=True)]


@dataclass(frozen=True, eq=False)
class FeatureLaw:
    """Each column given z and the columns before it."""

    feature: FeatureSupport
    laws: tuple[ColumnLaw, ...]

    @property
    def excess(self) -> Excess:
        return Excess.mean(law.excess for law in self.laws)

    def atoms(self, z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Inner values (row, atom, support) and weights (row, atom)."""
        if self.feature.listed:
            values, weights = self.laws[0].atoms(z)
            return values[..., None], weights
        count, size = len(z), self.feature.size
        drawn = []
        for law, uniform in zip(self.laws, _lattice(count, size, len(self.laws), rng), strict=True):
            values, weights = law.atoms(z)
            mass = weights.cumsum(1)[:, :-1] + np.arange(len(z))[:, None]
            row = np.arange(count * size) // (count * size // len(z))
            chosen = np.searchsorted(mass.ravel(), uniform + row) - row * mass.shape[1]
            drawn.append(values[row, chosen])
            if law is not self.laws[-1]:
                z = np.hstack([z[row], law.support.column.encode(drawn[-1])])
        return np.stack(drawn, -1).reshape(count, size, -1), np.full((count, size), 1 / size)

    def log_density(self, values: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Of inner values (row, point, support), given each row's z."""
        count, size, _ = values.shape
        total = np.log(self.laws[0].density(values[..., 0], z) + 1e-100)
        if len(self.laws) > 1:
            z = np.repeat(z, size, axis=0)
        for j, law in enumerate(self.laws[1:], 1):
            z = np.hstack([z, self.laws[j - 1].support.column.encode(values[..., j - 1].ravel())])
            density = law.density(values[..., j].reshape(-1, 1), z)
            total += np.log(density + 1e-100).reshape(count, size)
        return total


def _lattice(count: int, size: int, columns: int, rng: np.random.Generator) -> np.ndarray:
    """Uniforms, (column, row · draw), with one draw of a row in each of `size` equal strata.

    Sobol points also balance pairs of columns. Independent draws would inflate an importance by
    about one part in `size`.
    """
    from scipy.stats import qmc

    strata = (qmc.Sobol(columns, seed=rng).random(size).T * size).astype(int)
    shifted = strata[:, None] ^ rng.integers(size, size=(columns, count, 1))
    return ((shifted + rng.uniform(0.01, 0.99, (columns, count, 1))) / size).reshape(columns, -1)
