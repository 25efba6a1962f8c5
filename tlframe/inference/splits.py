"""One split's share of an estimate, and how the shares of all splits combine."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..second_order import null
from ..second_order.expansion import Expansion
from ..second_order.step import SecondOrder
from .estimate import Estimate, Round
from .intervals import Limit, Remainder

_CLEAR = 2  # standard errors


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
    second: SecondOrder = SecondOrder()
    converged: bool = True
    trace: tuple[Round, ...] = ()


def combine(row: Estimate, splits: Sequence[SplitEstimate]) -> Estimate:
    """Fill in a row. Rotations are parts of one estimate; repeats are estimates to average."""
    repeats = [list(group) for _, group in groupby(splits, lambda split: split.repeat)]
    estimates = [_mean([split.estimate for split in each]) for each in repeats]
    (targeted, errors), rotations = _mean(estimates), len(repeats[0])
    steps = [split.second for split in splits]
    # The mean of the repeats' variances is at least the variance of their mean.
    variance = np.mean([each.variance for each in estimates])
    variance += np.mean([step.rarity.variance for step in steps]) / rotations

    def pooled(each: list[Expansion]) -> Expansion:
        return Expansion(*(np.mean(each, axis=0) / [1, rotations, rotations]).tolist())

    def limit(shift: float, added: float, scale: float) -> Limit:
        total = variance + added + 4 * scale * shift + 2 * scale**2
        return Limit(targeted + shift + scale, float(np.sqrt(max(total, 0))), scale)

    fitted, sieve = pooled([s.fitted for s in steps]), pooled([s.sieve for s in steps])
    # What the sieve clearly adds to the working model is allowed for once more, beyond the sieve.
    gain = np.sign(sieve.scale) * (sieve.shift - fitted.shift) - _CLEAR * np.sqrt(sieve.variance)
    sieve = sieve._replace(shift=sieve.shift + np.sign(sieve.scale) * max(gain, 0))
    value, statistic = targeted + fitted.shift, None
    if all(step.scores is not None for step in steps):
        statistic = null.statistic([[s.second.scores or {} for s in each] for each in repeats])
    if row.importance and targeted > -sieve.scale:  # or else its loss lets it be negative
        value = max(value, 0.0)
    ends = [[0.0, *each] for step in steps for each in (*step.biases.values(), [])]
    ranges = [(abs(min(each)), max(each)) for each in ends]
    return replace(
        row,
        value=value,
        std_error=float(np.sqrt(variance + max(fitted.variance, 2 * sieve.scale**2))),
        influence=errors * len(errors),
        statistic=statistic,
        limits=tuple(limit(*each) for each in (fitted, sieve) if each.scale),
        remainder=Remainder(*(np.sum(ranges, axis=0) / len(steps)).tolist()),
        converged=all(split.converged for split in splits),
        trace=tuple(step for split in splits for step in split.trace),
    )


def _mean(statistics: list[Linear]) -> Linear:
    values, errors = zip(*statistics, strict=True)
    return Linear(float(np.mean(values)), np.mean(errors, axis=0))
