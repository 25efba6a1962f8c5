"""The weighted mean of several fits that best predicts held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from .rows import Predictor, Rows

_LEAST_WEIGHT = 0.05  # less is within the weights' own noise, and not worth the predictions


def stacking_weights(predictions: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
    """Non-negative weights that sum to 1, by least squares. Each prediction is (row, output)."""
    if len(predictions) == 1:
        return np.ones(1)
    root = np.sqrt(rows.weights)[:, None]
    errors = np.column_stack([((each - rows.y) * root).ravel() for each in predictions])
    # Least squares over such weights is, up to scale, this non-negative problem.
    errors /= max(np.linalg.norm(errors, axis=0).min(), 1e-8 * np.abs(errors).max(), 1e-300)
    system = np.vstack([errors, np.ones(len(predictions))])
    weights = nnls(system, np.r_[np.zeros(len(errors)), 1])[0]
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Stack:
    prepare: Predictor  # what is done to z before any model sees it
    models: Sequence[Predictor]
    weights: np.ndarray

    def __call__(self, z: np.ndarray) -> np.ndarray:
        z, used = self.prepare(z), np.flatnonzero(self.weights).tolist()
        return np.sum([self.weights[k] * self.models[k](z) for k in used], axis=0)
