"""Penalised likelihood, with a ridge penalty for each block chosen by marginal likelihood."""

from typing import NamedTuple

import numpy as np

from .families import GAUSSIAN, Family
from .rows import Rows


class Solution(NamedTuple):
    coefficients: np.ndarray  # (basis, output)
    penalties: np.ndarray  # (basis,)


def solve(
    rows: Rows, family: Family, blocks: np.ndarray, start: Solution, sparse: np.ndarray
) -> Solution:
    """Fit rows.y on the basis rows.z, whose first column is the unpenalised intercept.

    Columns that share a number in `blocks` share a penalty. A column marked in `sparse` leaves its
    block once it is clearly needed, so that a few strong columns do not keep many weak ones in.
    """
    basis, y, weights = rows.z, rows.y, rows.weights
    (count, width), outputs = basis.shape, y.shape[1]
    coefficients, penalties = start
    gaussian = family is GAUSSIAN
    floor = 1e-9 * count if gaussian else 0.02
    clear = 2 * np.log(max(sparse.sum(), 2)) + 2
    if gaussian:
        weighted = basis.T * weights
        gram, moments, total = (weighted @ basis)[None], weighted @ y, weights @ y[:, 0] ** 2
    own_blocks = blocks.max() + 1 + np.arange(width)
    eta, dispersion, before = basis @ coefficients, 1.0, np.inf

    for _ in range(30):
        if not gaussian:
            mean = family.mean(eta)
            curvature = family.variance(mean) * weights[:, None] + 1e-10
            gram = np.stack([(basis.T * each) @ basis for each in curvature.T])
        inverse = np.linalg.inv(gram + np.diag(penalties))
        variances = np.einsum("cii->i", inverse) / len(inverse)
        freedom = np.maximum(1 - penalties * variances, 1e-9)
        spare = max(count - freedom.sum(), 1)
        if gaussian:
            coefficients = inverse[0] @ moments
            fit = total - (coefficients * (2 * moments - gram[0] @ coefficients)).sum()
            fit = max(fit, 1e-14 * total, 1e-300)
            dispersion = fit / spare
        else:
            residuals = (y - mean) * weights[:, None]
            if family.name == "poisson":
                dispersion = max((residuals**2 / curvature).sum() / spare, 1e-12)
            gradient = basis.T @ residuals - penalties[:, None] * coefficients
            step = np.einsum("cij,jc->ic", inverse, gradient)
            if outputs > 1:  # the classes move at once, each as if the others stood still
                step *= (outputs - 1) / outputs
            coefficients, eta = _descend(rows, family, Solution(coefficients, penalties), step)
            fit = 2 * weights @ family.loss(y, eta)

        squares = np.einsum("ic,ic->i", coefficients, coefficients) / outputs
        alone = sparse & (squares > clear * dispersion * variances)
        block = np.where(alone, own_blocks, blocks)
        ideal = np.bincount(block, freedom) / (np.bincount(block, squares) + 1e-200)
        penalties = (dispersion * ideal[block]).clip(floor, 20.0 * count)
        penalties[0] = 1e-9
        if abs(before - fit) < 0.1 * dispersion:
            break
        before = fit
    return Solution(coefficients, penalties)


def _descend(
    rows: Rows, family: Family, current: Solution, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Halve a Newton step until it helps. Returns the coefficients and their linear predictor."""

    def objective(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        eta = rows.z @ coefficients
        penalty = current.penalties @ (coefficients**2).sum(1) / 2
        return rows.weights @ family.loss(rows.y, eta) + penalty, eta

    before, unmoved = objective(current.coefficients)
    for halvings in range(20):
        moved = current.coefficients + step / 2**halvings
        after, eta = objective(moved)
        if after <= before:
            return moved, eta
    return current.coefficients, unmoved
