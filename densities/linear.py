"""A linear model for the mean of x, with the shape of its residuals."""

from dataclasses import dataclass, replace

import numpy as np

import tlframe

from .location import Backend, locate
from .shapes import Weighted, at_most

MANY_LEVELS = 5


@tlframe.density("linear")
@dataclass(frozen=True)
class Linear:
    """Linear regression and its residuals; logistic regression for levels."""

    def __call__(self, sample: tlframe.Sample) -> tlframe.Conditional:
        if sample.levels is None:
            return locate(sample, flexible=False).law()
        if sample.ordered is not None and sample.levels > MANY_LEVELS:
            return on_levels(self, sample, sample.ordered)
        probabilities = sample.regress(sample.x, "level", flexible=False)
        return Weighted(np.arange(sample.levels), probabilities, discrete=True)


def on_levels(backend: Backend, sample: tlframe.Sample, levels: np.ndarray) -> Weighted:
    """Round a continuous law to ordered levels, and rake it to their observed frequencies."""
    count, law = (
        len(levels),
        backend(replace(sample, x=levels[sample.x], levels=None, ordered=None)),
    )

    def rounded(z: np.ndarray) -> np.ndarray:
        values, weights = np.broadcast_arrays(*law.atoms(z, max(32, 2 * count)))
        position = np.interp(values, levels, np.arange(count))
        below = np.minimum(position.astype(int), count - 2)
        cells = (below + count * np.arange(len(z))[:, None]).ravel()
        upper = (weights * (position - below)).ravel()
        table = np.bincount(cells, weights.ravel() - upper, len(z) * count)
        table += np.bincount(cells + 1, upper, len(z) * count)
        return np.maximum(table.reshape(-1, count), 0) + 1e-6

    few = at_most(sample, 2000)
    table, factors = rounded(few.z), np.ones(count)
    wanted = np.bincount(sample.x, sample.weights, count) * few.weights.sum() / sample.weights.sum()
    for _ in range(10):
        factors = (wanted + 0.1) / ((few.weights / (table @ factors)) @ table + 0.1 / factors)

    def raked(z: np.ndarray) -> np.ndarray:
        weights = rounded(z) * factors
        return weights / weights.sum(1, keepdims=True)

    return Weighted(np.arange(count), raked, discrete=True)
