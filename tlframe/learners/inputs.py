"""What the built-in fits do to a design first, so that no cell can carry a prediction far away."""

import numpy as np

from ..data.extremes import usual_range
from .rows import subsample

_ROWS = 20_000  # enough for a range, a scale and a linear fill
# A line may run this share of a column's range beyond it, as the next few rows' values will.
_MARGIN = 0.2
_NUDGE = 1e-30  # keeps a number at its column's mean off 0, which the trees take for absent


class Preprocessor:
    """Clips each number to its usual range, standardises it, and fills it in where it is missing.

    In the design, a missing cell is 0 and the next column flags it with a 1. The fill is a
    regression on the other columns, which a flag alone cannot express.
    """

    def __init__(self, z: np.ndarray) -> None:
        low, high = z.min(0), z.max(0)
        for j in np.flatnonzero(((z > low) & (z < high)).any(0)):  # most have just two values
            low[j], high[j] = usual_range(z[:, j])
        z = z[subsample(len(z), _ROWS)]
        indicator = ((z == 0) | (z == 1)).all(0)
        margin = _MARGIN * (high - low)
        self.low, self.high = low - margin, high + margin
        clipped = np.clip(z, self.low, self.high)
        self.centre = np.where(indicator, 0, clipped.mean(0))
        self.scale = np.where(indicator | (high == low), 1, clipped.std(0) + 1e-300)
        self.nudge = np.where(indicator | (high == low), 0, _NUDGE)
        self.fills: dict[int, np.ndarray] = {}
        flagged = [
            int(j)
            for j in np.flatnonzero(~indicator[:-1] & indicator[1:] & (high[1:] == 1))
            if not z[z[:, j + 1] == 1, j].any()
        ]
        self.fills = _fills(self(z), flagged)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        standard = np.maximum(z, self.low)
        np.minimum(standard, self.high, out=standard)
        standard -= self.centre
        standard /= self.scale
        standard += self.nudge
        missing = {j: z[:, j + 1] == 1 for j in self.fills}
        filled = {j: standard[missing[j]] @ b[:-1] + b[-1] for j, b in self.fills.items()}
        for j, values in filled.items():
            standard[missing[j], j] = values
        return standard


def _fills(z: np.ndarray, flagged: list[int]) -> dict[int, np.ndarray]:
    """For each flagged column, a ridge regression on the rest in the rows that have it."""
    if not flagged:
        return {}
    basis = np.column_stack([z, np.ones(len(z))])
    gram, fills = basis.T @ basis, {}
    for j in flagged:
        missing = basis[z[:, j + 1] == 1]
        observed = gram - missing.T @ missing
        others = np.r_[:j, j + 2 : len(gram)]
        ridge = len(others) * np.eye(len(others))
        fills[j] = np.zeros(len(gram))
        fills[j][others] = np.linalg.solve(
            observed[np.ix_(others, others)] + ridge, observed[others, j]
        )
    return fills
