"""The Wald interval and test, which also allow for a bias and for few units."""

from math import isfinite
from typing import NamedTuple

from scipy.optimize import brentq
from scipy.special import ndtr, stdtr, stdtrit

# Influence values are products of two errors, and this is the kurtosis of two normal ones. A
# sample's own kurtosis will not do, since it is lowest just where the standard error is too low.
_KURTOSIS = 9
_LEAST_FREEDOM = 3  # with fewer, a t law has no variance


class Remainder(NamedTuple):
    """How far the estimand may lie below and above the estimate, beyond the sampling error."""

    below: float = 0.0
    above: float = 0.0


def interval(value: float, std_error: float, remainder: Remainder, t: float) -> tuple[float, float]:
    below, above = remainder
    reach = critical_value(t, below / std_error, above / std_error) * std_error
    return value - below - reach, value + above + reach


def p_value(
    value: float, std_error: float, remainder: Remainder, freedom: float, one_sided: bool
) -> float:
    """Its two tails are those of the interval, so that the two agree."""
    over, under = value - remainder.below, -value - remainder.above
    beyond = over if one_sided else max(over, under)
    tails = sum(_tail((beyond + far) / std_error, freedom) for far in (0, 2 * min(remainder)))
    return tails / 2 if one_sided else min(tails, 1.0)


def _tail(t: float, freedom: float) -> float:
    return float(stdtr(freedom, -t) if isfinite(freedom) else ndtr(-t))


def degrees_of_freedom(units: float) -> float:
    """Of a standard error from so many units, by Satterthwaite's rule."""
    return max(2 * (units - 1) / (_KURTOSIS - 1), _LEAST_FREEDOM)


def student(z: float, freedom: float) -> float:
    """The critical value of a t law with the same tail as the normal one `z`."""
    return float(-stdtrit(freedom, ndtr(-z))) if isfinite(freedom) else z


def critical_value(z: float, below: float, above: float) -> float:
    """Imbens and Manski's, for a bias that may be so many standard errors either way.

    The bias cannot lie at both ends of its range, so the value falls towards the one-sided one. An
    allowance on one side alone is no sign that the other limit is safe, so only the lesser counts.
    """
    width = 2 * min(below, above)

    def surplus(c: float) -> float:
        return ndtr(-c - width) + ndtr(-c) - 2 * ndtr(-z)

    if not (width > 0 and surplus(z) < 0 < surplus(0)):
        return z
    return float(brentq(surplus, 0, z))
