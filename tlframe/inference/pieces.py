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


class NearZero(NamedTuple):
    """What the initial law says about an importance, with h = f − E[f | Z]."""

    test: Linear  # the mean of (Y − E[f | Z]) · h: 0 without importance, up to a product of errors
    untargeted: float
    root_variance: float  # of the estimate of √Ψ, were Ψ small


class Piece(NamedTuple):
    repeat: int
    estimate: Linear
    near_zero: NearZero | None = None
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
    near = [[piece.near_zero for piece in each if piece.near_zero] for each in repeats]
    if near[0]:
        tests = [_mean([rotation.test for rotation in each]) for each in near]
        score = np.mean([test.value / np.sqrt(test.variance + 1e-300) for test in tests])
        untargeted, root_variance = np.mean([rotation[1:] for each in near for rotation in each], 0)
        boundary = Boundary(float(score / _FOLD_DEPENDENCE), float(untargeted))
        if 0 < value < 3 * std_error and boundary.statistic < 3:
            # The error of √Ψ hardly depends on Ψ. Where targeting has left almost no effect to
            # measure it on, the initial law measures it better.
            unit = np.sqrt(max(std_error**2 / (4 * value), root_variance / len(near[0])))
            # If the data contradict the learner's effect, targeting has gone through 0 to its
            # mirror image. Among effects of the learner's sign, the likelihood is highest at 0.
            value = value if boundary.statistic > 0 else 0.0
            widened = float(2 * unit * (np.sqrt(value) or unit))
            errors, std_error = errors * (widened / std_error), widened
    return Estimate(
        row.feature,
        row.estimand,
        row.method,
        value,
        std_error=std_error,
        influence=errors * len(errors),
        importance=row.importance,
        boundary=boundary,
        converged=not any(piece.unsolved for piece in pieces),
        trace=tuple(step for piece in pieces for step in piece.trace),
    )


def _mean(statistics: list[Linear]) -> Linear:
    values, errors = zip(*statistics, strict=True)
    return Linear(float(np.mean(values)), np.mean(errors, axis=0))
