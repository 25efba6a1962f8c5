"""One split's share of an estimate, and how the shares of all splits combine."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from . import near_zero
from .estimate import Estimate, Round
from .intervals import Remainder


class Linear(NamedTuple):
    """A statistic whose error is about the sum of `errors`, one for each independent unit."""

    value: float
    errors: np.ndarray

    @classmethod
    def of(
        cls, value: float, terms: np.ndarray, w: np.ndarray, units: np.ndarray, count: int
    ) -> "Linear":
        """From influence values `terms` at rows of weight `w`, which lie in `units`."""
        centred = np.bincount(units, w * (terms - w @ terms), count)
        # A unit pulls the mean towards itself by its own weight, which few units cannot ignore.
        return cls(
            float(value), centred / np.sqrt(np.maximum(1 - np.bincount(units, w, count), 0.01))
        )

    @property
    def variance(self) -> float:
        return float(self.errors @ self.errors)


class SplitEstimate(NamedTuple):
    repeat: int
    estimate: Linear
    remainder: Remainder = Remainder()
    scores: near_zero.Scores | None = None  # where the rule near zero applies
    supported: bool = True  # whether the data show any effect in the law's direction
    unsolved: float = 0.0  # the mean influence that targeting could not remove
    trace: tuple[Round, ...] = ()


def combine(row: Estimate, splits: Sequence[SplitEstimate]) -> Estimate:
    """Fill in a row. Rotations are parts of one estimate; repeats are estimates to average."""
    repeats = [list(group) for _, group in groupby(splits, lambda split: split.repeat)]
    estimates = [_mean([split.estimate for split in each]) for each in repeats]
    # Near zero, repeats are not nearly the same statistic, and the mean of their influence values
    # would understate the error. The mean of their variances cannot.
    variance = np.mean([each.variance for each in estimates])
    if len(repeats) > 1:
        variance += np.var([each.value for each in estimates], ddof=1) / len(repeats)
    unsolved = np.mean([split.unsolved for split in splits])
    (value, errors), std_error = _mean(estimates), float(np.sqrt(variance + unsolved**2))

    statistic, remainder = None, np.mean([split.remainder for split in splits], axis=0)
    if splits[0].scores is not None:
        tested = [[split.scores for split in each if split.scores] for each in repeats]
        statistic = near_zero.statistic(tested) if all(tested) else 0.0
        supported = float(np.mean([split.estimate.value * split.supported for split in splits]))
        value, scaled = near_zero.estimate(value, supported, std_error)
        errors, std_error = errors * (scaled / std_error if std_error else 1), scaled
    return replace(
        row,
        value=value,
        std_error=std_error,
        influence=errors * len(errors),
        statistic=statistic,
        remainder=Remainder(*remainder.tolist()),
        converged=not any(split.unsolved for split in splits),
        trace=tuple(step for split in splits for step in split.trace),
    )


def _mean(statistics: list[Linear]) -> Linear:
    values, errors = zip(*statistics, strict=True)
    return Linear(float(np.mean(values)), np.mean(errors, axis=0))
