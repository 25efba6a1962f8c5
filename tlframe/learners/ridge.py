"""Penalised likelihood on a basis, with a ridge penalty for each block by marginal likelihood.

The basis is `rows.z`, and its first column is the intercept, which has no penalty.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import minimize

from ..data.folds import Fold
from .families import GAUSSIAN, Family
from .rows import Rows

_ROUNDS = 20  # of the fixed point for the penalties, which mostly settles in five
_SETTLED = 1.0  # a change in twice the log marginal likelihood that no test could see
_STEPS = 25  # of L-BFGS, which starts from the Hessian and so needs few
_MOST_PENALTY = 20.0  # for each row; it leaves a twentieth of a coefficient, so it can recover
# Classes can separate, and no likelihood then bounds their log odds. So the prior deviation is 7.
_LEAST_PENALTY = 0.02


class Ridge(NamedTuple):
    coefficients: np.ndarray  # (basis, output)
    penalties: np.ndarray  # (basis,)

    @classmethod
    def start(cls, rows: Rows, family: Family) -> "Ridge":
        """The intercept alone."""
        return cls(family.start(rows.y, rows.weights)[None], np.full(1, 1e-9))

    def widened(self, width: int) -> "Ridge":
        """With zeros for the columns that were added to the basis."""
        added = width - len(self.penalties)
        coefficients = np.pad(self.coefficients, ((0, added), (0, 0)))
        return Ridge(coefficients, np.append(self.penalties, np.ones(added)))


def tune(rows: Rows, family: Family, blocks: np.ndarray, start: Ridge, sparse: np.ndarray) -> Ridge:
    """Choose the penalties, on the quadratic form of the likelihood at `start`, and fit.

    Columns that share a number in `blocks` share a penalty (MacKay's fixed point). A column marked
    in `sparse` leaves its block once it is clearly needed, so that a few strong columns do not keep
    many weak ones in.
    """
    (count, width), outputs = rows.z.shape, rows.y.shape[1]
    coefficients, penalties = start.widened(width)
    mean = family.mean(rows.z @ coefficients)
    gram, scales = _curvature(rows, family, mean)
    residuals = (rows.y - mean) * rows.weights[:, None]
    gradient = rows.z.T @ residuals / np.sqrt(scales)
    current = coefficients * np.sqrt(scales)
    moments = gram @ current + gradient
    pearson = (residuals * (rows.y - mean) / (family.variance(mean) + 1e-10)).sum()
    least = 1e-9 * count if family is GAUSSIAN else _LEAST_PENALTY
    clear = 2 * np.log(max(sparse.sum(), 2)) + 2  # the largest χ² of so many useless columns
    own_blocks, before = blocks.max() + 1 + np.arange(width), np.inf

    for _ in range(_ROUNDS):
        root = inverse_root(gram, penalties)
        fitted, variances = root.T @ (root @ moments), np.einsum("ij,ij->j", root, root)
        freedom = np.maximum(1 - penalties * variances, 1e-9)
        step, squares = fitted - current, (fitted**2).mean(1)
        deviance = max(pearson - (step * (2 * gradient - gram @ step)).sum(), 1e-14 * pearson)
        dispersion, penalised = 1.0, deviance / outputs + penalties @ squares
        if not family.classifies:
            dispersion = max(deviance, 1e-300) / max(count - freedom.sum(), 1)
        # Twice the log marginal likelihood of each output, at the best dispersion.
        evidence = np.log(penalties * np.diag(root) ** 2).sum()
        evidence -= penalised if family.classifies else count * np.log(penalised + 1e-300)
        if abs(evidence - before) < _SETTLED:
            break
        before = evidence
        block = np.where(sparse & (squares > clear * dispersion * variances), own_blocks, blocks)
        ideal = np.bincount(block, freedom) / (np.bincount(block, squares) + 1e-200)
        penalties = np.r_[1e-9, (dispersion * ideal[block[1:]]).clip(least, _MOST_PENALTY * count)]
    if family is GAUSSIAN:
        return Ridge(fitted, penalties)
    root = inverse_root(gram, penalties)
    return Ridge(_maximise(rows, family, Ridge(coefficients, penalties), root, scales), penalties)


def refit(rows: Rows, family: Family, tuned: Ridge, folds: Sequence[Fold]) -> list[np.ndarray]:
    """The coefficients from each fold's training rows, under the tuned penalties."""
    gram, scales = _curvature(rows, family, family.mean(rows.z @ tuned.coefficients))
    if family is GAUSSIAN:
        return [_least_squares(rows, fold.train, gram, tuned.penalties) for fold in folds]
    root, fits = inverse_root(gram, tuned.penalties), []
    for train in (rows.take(fold.train) for fold in folds):
        # A start from the tuned fit would bring what the held-out rows taught it.
        cold = Ridge.start(train, family).widened(len(gram))._replace(penalties=tuned.penalties)
        fits.append(_maximise(train, family, cold, root, scales))
    return fits


def _least_squares(
    rows: Rows, train: np.ndarray, gram: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """Most folds leave few rows out, so it is quicker to take those from the `gram` of all."""
    uses = np.bincount(train, minlength=len(rows.z))
    if uses.max() > 1:  # as in the bootstrap
        own = _gram(rows.z[train], rows.weights[train])
    else:
        own = gram - _gram(rows.z[uses == 0], rows.weights[uses == 0])
    moments = rows.z.T @ (rows.y * (uses * rows.weights)[:, None])
    return cho_solve((_root(own, penalties), True), moments, check_finite=False)


def inverse_root(gram: np.ndarray, penalties: np.ndarray | float) -> np.ndarray:
    """The inverse of the lower Cholesky factor of the penalised matrix."""
    return lapack.dtrtri(_root(gram, penalties), lower=True, overwrite_c=True)[0]


def _root(gram: np.ndarray, penalties: np.ndarray | float) -> np.ndarray:
    matrix = gram.T.copy("F")
    # A little more keeps it positive definite against rounding.
    np.fill_diagonal(matrix, (np.diag(gram) + penalties) * (1 + 1e-11) + 1e-12)
    root, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return root


def _gram(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = basis if (weights == 1).all() else basis * np.sqrt(weights)[:, None]
    return weighted.T @ weighted


def _curvature(rows: Rows, family: Family, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One Hessian for all outputs, and each output's multiple of it, so one inverse serves all."""
    variance = family.variance(mean) + 1e-10
    scales = rows.weights @ variance
    weights = rows.weights if family is GAUSSIAN else rows.weights * variance.mean(1)
    return _gram(rows.z, weights), scales / scales.mean()


def _maximise(
    rows: Rows, family: Family, start: Ridge, root: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """L-BFGS, in coordinates in which the Hessian, of inverse root `root`, is near the identity."""
    penalties = start.penalties[:, None] * scales

    basis = rows.z.astype(np.float32)  # the steps are bound by memory, and need few digits
    y = np.asfortranarray(rows.y)  # sums over the classes are twice as quick in that order

    def coefficients(step: np.ndarray) -> np.ndarray:
        return start.coefficients + root.T @ step.reshape(len(root), -1) / np.sqrt(scales)

    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        b = coefficients(step)
        # With AVX-512 and five columns, OpenBLAS can flag stale memory that it does not use.
        with np.errstate(invalid="ignore"):
            eta = (basis @ b.astype(np.float32)).astype(float, order="F")
        mean = family.mean(eta)
        errors = ((mean - y) * rows.weights[:, None]).clip(-1e30, 1e30)
        slope = (errors.T.astype(np.float32) @ basis).T + penalties * b
        losses = family.cumulant(eta, mean) - np.einsum("rk,rk->r", y, eta)
        value = rows.weights @ losses + (penalties * b**2).sum() / 2
        return value, (root @ slope / np.sqrt(scales)).ravel()

    # In these coordinates a gradient is in standard errors.
    options = {"maxiter": _STEPS, "gtol": 0.1, "ftol": 0}
    zero = np.zeros(start.coefficients.size)
    return coefficients(minimize(objective, zero, jac=True, method="L-BFGS-B", options=options).x)
