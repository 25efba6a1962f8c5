"""Gaussian kernel weights on training rows, with a bandwidth for each column of z."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

import tlframe

from .location import on_residuals
from .shapes import Weighted, at_most, binned, features_of

_DONORS = 5000  # each costs a kernel value for every row that is redrawn
_TUNING_DONORS, _TUNING_QUERIES = 1500, 600  # a step of tuning costs their product
_TUNING = {"maxfun": 25, "ftol": 1e-4}  # the error is flat near the best bandwidths
_BATCH = 256  # rows of the kernel that stay in the processor's cache


@tlframe.density("kernel")
@dataclass(frozen=True)
class Kernel:
    """Kernel weights, with bandwidths that minimise the leave-one-out error.

    A column that says nothing about x gets an infinite bandwidth, and drops out.

    Args:
        residuals: Work on the residuals of a linear fit, which removes most of the smoothing bias.
    """

    residuals: bool = False

    def __call__(self, sample: tlframe.Sample) -> tlframe.Conditional:
        if self.residuals:
            return on_residuals(sample, replace(self, residuals=False))
        rng = np.random.default_rng(sample.seed)
        donors = at_most(sample, _DONORS)
        tuning = at_most(donors, _TUNING_DONORS)
        # Bandwidths shrink about as rows^(−1/6), and a precision is 1 / (2 · bandwidth²).
        precision = _precisions(tuning, rng) * (len(donors.x) / len(tuning.x)) ** (1 / 3)
        points, codes = binned(donors)
        order = np.argsort(codes, kind="stable")
        present, starts = np.unique(codes[order], return_index=True)
        donors = donors.take(order)

        def weights(z: np.ndarray) -> np.ndarray:
            table = np.zeros((len(z), len(points)))
            for first in range(0, len(z), _BATCH):
                rows = slice(first, first + _BATCH)
                kernel = _kernel(z[rows], donors, precision)
                table[rows, present] = np.add.reduceat(kernel, starts, axis=1)
            return table / table.sum(1, keepdims=True)

        return Weighted(points, weights, discrete=sample.levels is not None)


def _kernel(
    z: np.ndarray, donors: tlframe.Sample, precision: np.ndarray, barred: np.ndarray | None = None
) -> np.ndarray:
    """(row, donor), each row scaled so that its nearest donor has weight 1."""
    logits = (2 * precision * z) @ donors.z.T
    logits += np.log(donors.weights) - donors.z**2 @ precision
    if barred is not None:
        logits[barred] = -1e300
    logits -= logits.max(1, keepdims=True)
    return np.exp(np.maximum(logits, -50, out=logits), out=logits)


def _precisions(sample: tlframe.Sample, rng: np.random.Generator) -> np.ndarray:
    """Minimise the error in predicting functions of x from the rows of other clusters."""
    targets = features_of(sample)(sample.x)
    targets = (targets - targets.mean(0)) / np.sqrt(targets.var(0).sum() + 1e-300)
    queries = rng.permutation(len(targets))[:_TUNING_QUERIES]
    units = np.arange(len(targets)) if sample.clusters is None else sample.clusters
    barred = units[queries, None] == units
    z, share = sample.z[queries], sample.weights[queries] / sample.weights[queries].sum()
    # A small charge for each column keeps out those that help only by chance.
    charge = 1 / len(queries)

    def error(roots: np.ndarray) -> tuple[float, np.ndarray]:
        kernel = _kernel(z, sample, roots**2, barred)
        kernel /= kernel.sum(1, keepdims=True)
        fitted = kernel @ targets
        residuals = (targets[queries] - fitted) * share[:, None]
        # The derivative by each logit. Its rows sum to 0, so the queries' own squares drop out.
        kernel *= residuals @ targets.T - (residuals * fitted).sum(1, keepdims=True)
        slope = 2 * (kernel.sum(0) @ sample.z**2 - 2 * (z * (kernel @ sample.z)).sum(0))
        value = (residuals * (targets[queries] - fitted)).sum() + charge * roots.sum()
        return value, 2 * roots * slope + charge

    start = np.full(z.shape[1], min(0.5, 1.2 / np.sqrt(z.shape[1])))
    bounds = [(0, 100)] * len(start)
    best = minimize(error, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_TUNING)
    return best.x**2


@tlframe.density("kernel-residuals")
def kernel_residuals(sample: tlframe.Sample) -> tlframe.Conditional:
    """Kernel weights on the residuals of a linear fit."""
    return Kernel(residuals=True)(sample)
