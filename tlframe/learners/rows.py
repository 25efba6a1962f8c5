"""Training rows, with the weights and clusters that every fit and check on them must respect."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..data.folds import Fold

MOST_ROWS = 50_000
"""Of a sample that stands for a long table: what it cannot show is too small to matter."""

Predictor = Callable[[np.ndarray], np.ndarray]
"""From z to the mean of y, (row, output)."""


class Rows(NamedTuple):
    z: np.ndarray  # (row, column), finite
    y: np.ndarray  # (row, output)
    weights: np.ndarray  # (row,)
    clusters: np.ndarray | None  # (row,), codes

    def take(self, index: np.ndarray) -> "Rows":
        clusters = None if self.clusters is None else self.clusters[index]
        return Rows(self.z[index], self.y[index], self.weights[index], clusters)

    def capped(self, most: int) -> "Rows":
        """At most `most` rows, from all over the table."""
        return self if len(self.z) <= most else self.take(subsample(len(self.z), most))

    def score(self, terms: np.ndarray) -> np.ndarray:
        """The robust z statistic of the sum of each column of `terms`, (row, term), being zero."""
        terms = cluster_sums(terms, self.clusters)
        return terms.sum(0) / np.sqrt(np.einsum("ij,ij->j", terms, terms).astype(float) + 1e-300)

    def folds(self, count: int, seed: int) -> list[Fold]:
        """Random folds that keep clusters whole, unless there is only one cluster."""
        units = unit_codes(len(self.z), self.clusters)
        units = units if units.any() else np.arange(len(units))
        part = np.random.default_rng(seed).permutation(units.max() + 1)[units] % count
        return [Fold(np.flatnonzero(part != k), np.flatnonzero(part == k)) for k in np.unique(part)]


def held_out(models: Sequence[Predictor], folds: Sequence[Fold], z: np.ndarray) -> np.ndarray:
    """Each fold's predictions for its held-out rows, one fold after another."""
    pairs = zip(models, folds, strict=True)
    return np.concatenate([f(z[fold.held_out]) for f, fold in pairs if len(fold.held_out)])


def held_out_rows(folds: Sequence[Fold]) -> np.ndarray:
    return np.concatenate([fold.held_out for fold in folds])


def subsample(count: int, most: int) -> np.ndarray:
    """At most `most` of `count` positions: always the same ones, and with no period to alias."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False, shuffle=False))


def at_most(index: np.ndarray, most: int) -> np.ndarray:
    return index[subsample(len(index), most)]


def unit_codes(count: int, clusters: np.ndarray | None) -> np.ndarray:
    """Each row's independent unit, numbered from 0."""
    return np.arange(count) if clusters is None else np.unique(clusters, return_inverse=True)[1]


def cluster_sums(terms: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """The sum of `terms`, (row, ...), in each unit, in the order of `unit_codes`."""
    if clusters is None:
        return terms
    order = np.argsort(clusters, kind="stable")
    starts = np.flatnonzero(np.diff(clusters[order], prepend=-1))
    return np.add.reduceat(terms[order], starts, axis=0)


def effective_count(masses: np.ndarray) -> float:
    """Kish's number of equal units that are worth as much as units of those masses."""
    shares = masses / masses.sum()
    return float(1 / (shares @ shares))


def source_columns(z: np.ndarray) -> np.ndarray:
    """Number the columns of a design, giving one number to all the levels of a category.

    Those are the runs of indicators of which no row has two.
    """
    indicator = ((z == 0) | (z == 1)).all(0)
    numbers, number, taken = np.zeros(z.shape[1], dtype=int), -1, None
    for j, column in enumerate(z.T):
        if indicator[j] and taken is not None and not taken @ column:
            taken = taken + column
        else:
            number, taken = number + 1, column if indicator[j] else None
        numbers[j] = number
    return numbers


def restricted(rows: Rows, folds: Sequence[Fold], most: int) -> tuple[Rows, Sequence[Fold]]:
    """At most `most` of the rows, and the folds among them."""
    if len(rows.z) <= most:
        return rows, folds
    kept = subsample(len(rows.z), most)
    among = [Fold(*(np.flatnonzero(np.isin(kept, part)) for part in fold)) for fold in folds]
    return rows.take(kept), among
