"""Make a classifier's probabilities match the held-out frequencies.

The log loss of a redraw turns on the smallest probabilities, which many learners get wrong.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..learners.families import MULTINOMIAL
from ..learners.rows import MOST_ROWS, Rows

_SLOPES = (0.05, 5.0)  # a positive slope keeps the learner's order of the rows
_MOST_MIXED = 0.5  # beyond it the slope and the mixture could not be told apart


@dataclass(frozen=True, eq=False)
class Calibration:
    """Rescales the log odds, and mixes in the classes' frequencies, which raises the floor."""

    intercepts: np.ndarray
    slope: float
    mixed: float
    frequencies: np.ndarray
    floor: float

    def rescaled(self, logs: np.ndarray) -> np.ndarray:
        return MULTINOMIAL.mean(self.intercepts + self.slope * logs)

    def __call__(self, probabilities: np.ndarray) -> np.ndarray:
        rescaled = self.rescaled(np.log(_all_classes(probabilities)))
        mixture = (1 - self.mixed) * rescaled + self.mixed * self.frequencies
        return MULTINOMIAL.bounded(mixture, self.floor)[:, -probabilities.shape[1] :]


def calibrate_probabilities(rows: Rows, floor: float) -> Calibration:
    """By maximum likelihood. `rows.z` holds the held-out probabilities."""
    rows = rows.capped(MOST_ROWS)
    y, logs = _all_classes(rows.y), np.log(_all_classes(rows.z))
    weights = rows.weights / rows.weights.sum()
    frequencies = np.maximum(weights @ y, floor)

    def calibration(parameters: np.ndarray) -> Calibration:
        return Calibration(parameters[2:], parameters[0], parameters[1], frequencies, floor)

    def objective(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        rescaled, mixed = calibration(parameters).rescaled(logs), parameters[1]
        own, prior = (rescaled * y).sum(1), y @ frequencies
        likelihood = (1 - mixed) * own + mixed * prior + 1e-12
        by_log_odds = (weights * (1 - mixed) * own / likelihood)[:, None] * (rescaled - y)
        by_mixed = weights @ ((own - prior) / likelihood)
        slopes = np.r_[(by_log_odds * logs).sum(), by_mixed, by_log_odds.sum(0)]
        return -weights @ np.log(likelihood), slopes

    start = np.r_[1.0, 0.01, np.zeros(y.shape[1])]
    bounds = [_SLOPES, (0, _MOST_MIXED), *[(-20, 20)] * y.shape[1]]
    return calibration(minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds).x)


def _all_classes(probabilities: np.ndarray) -> np.ndarray:
    """Two classes are otherwise held as the second alone."""
    if probabilities.shape[1] > 1:
        return probabilities
    return np.hstack([1 - probabilities, probabilities])
