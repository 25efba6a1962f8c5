"""Inference for an importance, whose influence function vanishes at zero.

The test, the estimate, the interval and the variance for contrasts are all here. docs/method.md
gives the argument for them.
"""

from collections.abc import Sequence
from math import sqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from ..learners.rows import cluster_sums
from .intervals import Remainder, critical_value

if TYPE_CHECKING:  # reading a result needs this module, and should not load JAX
    from ..nuisance.initial import Effect

# Each direction's share of the test's level. Most weak effects are nearly linear, and this much
# for the line keeps the power within four points of a regression's. A tenth is not spent, as the
# scores are only nearly normal.
_SHARES = {
    "line": 0.78,
    "parabola": 0.04,
    "learned": 0.03,
    "line by level": 0.02,
    "curve": 0.015,
    "line by column": 0.01,
    "curve by level": 0.005,
}
_OUTPUTS = 4  # of many classes, the commonest: more would only add degrees of freedom


class Score(NamedTuple):
    """The sum over units of (Y − E[f̂ | Z]) times a direction, which has mean 0 under the null."""

    total: np.ndarray  # (term,)
    covariance: np.ndarray  # (term, term)
    bias: np.ndarray  # (term,): how far the product of the two fits' errors could move the total


Scores = dict[str, Score]


def scores(
    effect: "Effect", weights: np.ndarray, clusters: np.ndarray | None, instability: float
) -> Scores:
    """Along each block of fixed directions, and along the learner's own."""

    def score(terms: np.ndarray, sizes: np.ndarray, inflation: float = 1.0) -> Score:
        """`sizes` are the products of the norms of each term's two factors."""
        sums = cluster_sums(terms * weights[:, None], clusters)
        return Score(sums.sum(0), inflation * sums.T @ sums, effect.product * sizes)

    def norms(columns: np.ndarray) -> np.ndarray:
        return np.sqrt(weights @ columns**2)

    # The classes' residuals sum to zero, so one of them says nothing new.
    residuals, found = effect.residuals, {}
    count = int(np.clip(residuals.shape[1] - 1, 1, _OUTPUTS))
    outputs = residuals[:, :count]
    for block in effect.directions.blocks:
        directions = effect.directions.observed(block)
        terms = (directions[:, None] * outputs[..., None]).reshape(len(directions), -1)
        found[block.name] = score(terms, np.outer(norms(outputs), norms(directions)).ravel())
    # Folds depend on one another through their models, by at most the models' variance.
    terms = (residuals * effect.learned).sum(1, keepdims=True)
    size = norms(residuals) @ norms(effect.learned)
    return found | {"learned": score(terms, size[None], 1 + instability)}


def statistic(repeats: Sequence[Sequence[Scores]]) -> float:
    """Of the test of no importance: at most N(0, 1) under the null.

    The splits of one repeat evaluate different units, so their scores add. Repeats are averaged.
    """
    found = []
    for splits in repeats:
        p = 1.0
        for name in splits[0]:
            parts = zip(*(each[name] for each in splits), strict=True)
            summed = Score(*(np.sum(each, axis=0) for each in parts))
            own = min(_p_value(summed, one_sided=name == "learned"), 1 - 1e-16)
            p = min(p, -np.expm1(np.log1p(-own) / _SHARES[name]))  # Šidák's rule
        found.append(-ndtri(np.clip(p, 1e-300, 1 - 1e-6)))
    return float(np.mean(found))


def _p_value(score: Score, one_sided: bool) -> float:
    scale = np.sqrt(np.diag(score.covariance)) + 1e-150
    margin = np.median(score.bias / scale)
    if one_sided:
        return float(ndtr(margin - score.total[0] / scale[0]))
    variances, axes = np.linalg.eigh(score.covariance / scale / scale[:, None])
    kept = variances > 1e-6
    squares = ((score.total / scale) @ axes[:, kept]) ** 2 / variances[kept]
    length = max(np.sqrt(squares.sum()) - margin, 0)  # the bias may lie in any direction
    return float(chdtrc(max(kept.sum(), 1), length**2))


def estimate(targeted: float, supported: float, std_error: float) -> tuple[float, float]:
    """The estimate and its standard error, from the mean of Ψ at the splits' targeted laws.

    `supported` is that mean with 0 for each split whose data show no effect. Targeting has then
    gone through zero to the mirror image of the learner's, which still measures the error of √Ψ.
    """
    if targeted <= 0:  # as under a loss that the mean does not minimise
        return targeted, std_error
    unit = std_error / (2 * sqrt(targeted))
    return max(supported, 0.0), 2 * unit * (sqrt(max(supported, 0.0)) or unit)


def p_value(value: float, statistic: float) -> float:
    """One-sided. An estimate of 0 is no evidence, whatever the learner overlooked."""
    return float(ndtr(-statistic if value > 0 else -min(statistic, 0)))


def interval(
    value: float, std_error: float, statistic: float, remainder: Remainder, z: float, t: float
) -> tuple[float, float]:
    """A Wald interval for √Ψ, whose standard error does not vanish, that agrees with the test.

    `z` is the normal critical value, and `t` the same corrected for few units.
    """
    # An estimate of 0 has the standard error that it would have one unit above 0.
    unit = std_error / (2 * sqrt(value)) if value else sqrt(std_error / 2)
    low, high = sqrt(max(value - remainder.below, 0)), sqrt(value + remainder.above)
    reach = critical_value(t, (sqrt(value) - low) / unit, (high - sqrt(value)) / unit) * unit
    if not value or statistic <= z:
        return 0.0, (high + reach) ** 2
    # Where the test is the sharper of the two, it bounds the effect in its own direction.
    by_test = value / sqrt(value + remainder.below) * (1 - z / statistic)
    return max(low - reach, by_test * (statistic > low / unit)) ** 2, (high + reach) ** 2


def contrast_variance(std_error: float, low: float, high: float, z: float) -> float:
    """Of a row in a contrast: what its interval has beyond a Wald interval counts as noise."""
    return max(std_error, (high - low) / (2 * z)) ** 2
