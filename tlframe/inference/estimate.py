"""One row of a result."""

from dataclasses import dataclass, field
from math import inf, nan
from typing import NamedTuple

import numpy as np

from . import intervals, near_zero
from .intervals import Remainder, student

NO_FEATURE = "(all)"
"""The feature label of an estimand that does not depend on the feature."""


class Round(NamedTuple):
    """The state of targeting after one round. Round 0 is the initial law."""

    split: int  # counts repeats, and the rotations of a three-way split
    round: int
    epsilon_y: float
    epsilon_x: float
    mean_influence: float
    tolerance: float
    estimate: float


class Reported(NamedTuple):
    """What a saved row showed, which no later rule may change."""

    z: float
    ci_low: float
    ci_high: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """One estimand of one feature by one method. A row that has no answer holds NaN and a note.

    `influence` has one value per independent unit (a row, or a cluster), scaled so that the
    estimate's error is about their mean. Methods that have no such values leave it None.
    """

    feature: str
    estimand: str
    method: str
    value: float = nan
    std_error: float = nan
    influence: np.ndarray | None = None
    importance: bool = False
    statistic: float | None = None  # of the test of no importance, where the rule near zero applies
    remainder: Remainder = field(default_factory=Remainder)
    freedom: float = inf  # the standard error's degrees of freedom
    bounds: tuple[float, float] = (-inf, inf)  # of what the estimand can be
    converged: bool = True
    note: str = ""
    trace: tuple[Round, ...] = ()
    reported: Reported | None = None
    subgroup: str | None = None

    @property
    def p_value(self) -> float:
        """Of the hypothesis that the estimand is 0: one-sided for an importance."""
        if self.reported:
            return self.reported.p_value
        if self.std_error == 0:
            return float(self.value == 0 or self.statistic is not None)
        if self.statistic is not None:
            return near_zero.p_value(self.value, self.statistic)
        return intervals.p_value(
            self.value, self.std_error, self.remainder, self.freedom, one_sided=self.importance
        )

    def interval(self, z: float) -> tuple[float, float]:
        """The interval at the two-sided normal critical value `z`."""
        if self.reported and z == self.reported.z:
            return self.reported.ci_low, self.reported.ci_high
        value, std_error = self.value, self.std_error
        if not std_error > 0:
            return value - std_error, value + std_error
        t = student(z, self.freedom)
        if self.statistic is not None and value >= 0:
            low, high = near_zero.interval(value, std_error, self.statistic, self.remainder, z, t)
        else:
            low, high = intervals.interval(value, std_error, self.remainder, t)
        if self.reported and z > self.reported.z:
            low, high = min(low, self.reported.ci_low), max(high, self.reported.ci_high)
        return min(max(low, self.bounds[0]), value), max(min(high, self.bounds[1]), value)
