"""What an interval allows for beyond the standard error: a bias, and few units."""

from math import isfinite
from typing import NamedTuple

from scipy.optimize import brentq
from scipy.special import ndtr, stdtrit


class Remainder(NamedTuple):
    """How far the estimand may lie below and above the estimate, beyond the sampling error."""

    below: float = 0.0
    above: float = 0.0


def student(z: float, freedom: float) -> float:
    """The critical value of a t law with the same tail as the normal one `z`."""
    return float(-stdtrit(freedom, ndtr(-z))) if isfinite(freedom) else z


def critical_value(z: float, width: float) -> float:
    """Imbens and Manski's, for a bias within a range of `width` standard errors.

    The bias cannot lie at both ends of its range, so the value falls towards the one-sided one.
    """

    def surplus(c: float) -> float:
        return ndtr(-c - width) + ndtr(-c) - 2 * ndtr(-z)

    if not (width > 0 and surplus(z) < 0 < surplus(0)):
        return z
    return float(brentq(surplus, 0, z))
