"""Put a regression on the other columns where a missing number was set to its column's mean.

Where x is missing, the columns that predict x stand in for it. A flag alone cannot express that.
"""

import numpy as np

from .rows import spread


class Filling:
    """Learned from a design in which a missing cell is 0, and the next column flags it with a 1."""

    def __init__(self, z: np.ndarray) -> None:
        z = z[spread(len(z), 20_000)]
        self.coefficients: dict[int, np.ndarray] = {}
        flags = np.flatnonzero((z[:, 1:].min(0) == 0) & (z[:, 1:].max(0) == 1)) + 1
        numbers = [int(k) - 1 for k in flags if z[:, k - 1].min() < 0 and not z[:, k - 1] @ z[:, k]]
        if not numbers:
            return
        basis = np.column_stack([z, np.ones(len(z))])
        gram = basis.T @ basis
        for j in numbers:
            missing = basis[z[:, j + 1] == 1]
            observed = gram - missing.T @ missing
            others = np.r_[:j, j + 2 : len(gram)]
            ridge = len(others) * np.eye(len(others))
            self.coefficients[j] = np.zeros(len(gram))
            self.coefficients[j][others] = np.linalg.solve(
                observed[np.ix_(others, others)] + ridge, observed[others, j]
            )

    def __call__(self, z: np.ndarray) -> np.ndarray:
        filled = z.copy() if self.coefficients else z
        for j, coefficients in self.coefficients.items():
            missing = z[:, j + 1] == 1
            filled[missing, j] = z[missing] @ coefficients[:-1] + coefficients[-1]
        return filled
