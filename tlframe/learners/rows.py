"""Training rows, with the weights and clusters that every check on them must respect."""

from typing import NamedTuple

import numpy as np


class Rows(NamedTuple):
    z: np.ndarray  # (row, column), finite
    y: np.ndarray  # (row, output)
    weights: np.ndarray  # (row,)
    clusters: np.ndarray | None  # (row,), codes

    def take(self, index: np.ndarray) -> "Rows":
        clusters = None if self.clusters is None else self.clusters[index]
        return Rows(self.z[index], self.y[index], self.weights[index], clusters)

    def capped(self, most: int) -> "Rows":
        """At most `most` rows, spread over all of them."""
        return self if len(self.z) <= most else self.take(spread(len(self.z), most))

    def score(self, terms: np.ndarray) -> np.ndarray:
        """The robust z statistic of the sum of each column of `terms`, (row, term), being zero."""
        if self.clusters is not None:
            terms = cluster_sums(terms, self.clusters)
        return terms.sum(0) / np.sqrt(np.einsum("ij,ij->j", terms, terms).astype(float) + 1e-300)


def spread(count: int, most: int) -> np.ndarray:
    """At most `most` of `count` positions: always the same ones, and with no period to alias."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False, shuffle=False))


def cluster_sums(terms: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    order = np.argsort(clusters, kind="stable")
    starts = np.flatnonzero(np.diff(clusters[order], prepend=-1))
    return np.add.reduceat(terms[order], starts, axis=0)


def random_part(
    count: int, clusters: np.ndarray | None, share: float, rng: np.random.Generator
) -> np.ndarray:
    """A mask of about `share` of the rows that keeps clusters whole."""
    codes = np.arange(count) if clusters is None else np.unique(clusters, return_inverse=True)[1]
    units = codes.max() + 1
    return (rng.permutation(units) < max(1, round(share * units)))[codes]
