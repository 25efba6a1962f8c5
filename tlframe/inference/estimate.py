"""One row of a result, and the rule that turns it into an interval and a p-value."""

from dataclasses import dataclass
from math import nan, sqrt
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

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


class Boundary(NamedTuple):
    """What the interval of a non-negative importance needs beyond its standard error."""

    statistic: float  # of the one-sided test of no importance; at most N(0, 1) under the null
    untargeted: float  # Ψ at the initial law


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
    boundary: Boundary | None = None
    converged: bool = True
    note: str = ""
    trace: tuple[Round, ...] = ()

    @property
    def p_value(self) -> float:
        """Of the hypothesis that the estimand is 0: one-sided for an importance."""
        if self.boundary is not None:
            return 1.0 if self.std_error == 0 else float(ndtr(-self.boundary.statistic))
        if self.std_error == 0:
            return float(self.value == 0)
        z = self.value / self.std_error
        return float(ndtr(-z) if self.importance else 2 * ndtr(-abs(z)))

    def interval(self, z: float) -> tuple[float, float]:
        """The interval at the two-sided normal critical value `z`."""
        if self.boundary is None or not (self.value >= 0 and self.std_error > 0):
            return self.value - z * self.std_error, self.value + z * self.std_error
        return _root_interval(self.value, self.std_error, self.boundary, z)


def _root_interval(
    value: float, std_error: float, boundary: Boundary, z: float
) -> tuple[float, float]:
    """Invert a test on the scale of √Ψ, where the standard error does not vanish at zero.

    All roots are in units of that standard error. `reach` grows to √2·z near zero, where the
    folds are dependent. `high` allows for noise in the learner, which pulls the estimate down: by
    as much as targeting took off, and by the two degrees of freedom that even a slight curve costs.
    """
    # An estimate of 0 has the standard error that it would have one unit above 0.
    unit = std_error / (2 * sqrt(value)) if value else sqrt(std_error / 2)
    root = sqrt(value) / unit
    high = sqrt(root * max(root, sqrt(max(boundary.untargeted, 0.0)) / unit) + 2)

    def reach(theta: float) -> float:
        return z * sqrt(1 + 1 / (1 + theta**2 / 10))

    lower = 0.0
    if boundary.statistic > z and root > reach(0):
        lower = brentq(lambda theta: theta + reach(theta) - root, 0, root)
    upper = brentq(lambda theta: theta - reach(theta) - high, high, high + 2 * z)
    return min((lower * unit) ** 2, value), max((upper * unit) ** 2, value)
