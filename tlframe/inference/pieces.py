"""One split's share of an estimate, and how the shares of all splits combine."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .estimate import Boundary, Estimate, Round

_FOLD_DEPENDENCE = np.sqrt(2)  # under the null, cross-fitting can double a statistic's variance


class Linear(NamedTuple):
    """A statistic whose error is about the sum of `errors`, one for each independent unit."""

    value: float
    errors: np.ndarray

    @classmethod
    def of(
        cls, value: float, terms: np.ndarray, w: np.ndarray, units: np.ndarray, count: int
    ) -> "Linear":
        """From influence values `terms` at rows of weight `w`, which lie in `units`."""
        return cls(float(value), np.bincount(units, w * (terms - w @ terms), count))

    @property
    def variance(self) -> float:
        units = max(int(np.count_nonzero(self.errors)), 2)
        return float(self.errors @ self.errors) * units / (units - 1)


class Piece(NamedTuple):
    repeat: int
    estimate: Linear
    test: Linear | None = None  # of no importance
    untargeted: float = np.nan
    unsolved: float = 0.0  # the mean influence that targeting could not remove
    trace: tuple[Round, ...] = ()


def combine(row: Estimate, pieces: Sequence[Piece]) -> Estimate:
    """Fill in a row. Rotations are parts of one estimate; repeats are estimates to average."""
    repeats = [list(group) for _, group in groupby(pieces, lambda piece: piece.repeat)]
    estimates = [_mean([piece.estimate for piece in each]) for each in repeats]
    # Near zero, repeats are not nearly the same statistic, and the mean of their influence values
    # would understate the error. The mean of their variances cannot.
    variance = np.mean([each.variance for each in estimates])
    if len(repeats) > 1:
        variance += np.var([each.value for each in estimates], ddof=1) / len(repeats)
    unsolved = np.mean([piece.unsolved for piece in pieces])
    (value, errors), std_error = _mean(estimates), float(np.sqrt(variance + unsolved**2))

    boundary = None
    if all(piece.test for piece in pieces):
        tests = [_mean([piece.test for piece in each if piece.test]) for each in repeats]
        statistic = np.mean([test.value / np.sqrt(test.variance + 1e-300) for test in tests])
        untargeted = np.mean([piece.untargeted for piece in pieces])
        boundary = Boundary(float(statistic / _FOLD_DEPENDENCE), float(untargeted))
        if statistic <= 0 < value < 3 * std_error:
            # The data contradict the learner's effect, and targeting went through 0 to its mirror
            # image. The likelihood is highest at 0 among effects of the learner's sign.
            shrink = std_error / (2 * value)
            value, errors, std_error = 0.0, errors * shrink, std_error * shrink
    return Estimate(
        row.feature,
        row.estimand,
        row.method,
        value,
        std_error=float(np.sqrt(variance + unsolved**2)),
        influence=errors * len(errors),
        importance=row.importance,
        boundary=boundary,
        converged=not any(piece.unsolved for piece in pieces),
        trace=tuple(step for piece in pieces for step in piece.trace),
    )


def _mean(statistics: list[Linear]) -> Linear:
    values, errors = zip(*statistics, strict=True)
    return Linear(float(np.mean(values)), np.mean(errors, axis=0))
