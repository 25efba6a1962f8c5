"""Means over two independent rows, in n log n.

The second row's value is held as a few sorted points with masses, which is exact for a value that
takes no more than that many. The mean over it is then a smooth function of the first row's value.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

KNOTS = 256  # a mean absolute difference is then right to about one part in 100,000
_TAIL = 4.0  # the slices narrow towards the tails as a normal law's do, out to so many deviations


class Summary(NamedTuple):
    knots: Any  # (KNOTS,), sorted. The last may be repeated, with no mass.
    masses: Any

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> "Summary":
        """The distinct values or, if there are too many, the two ends and the means of slices."""
        knots, codes = np.unique(values, return_inverse=True)
        masses = np.bincount(codes.ravel(), weights.ravel())
        if len(knots) > KNOTS:
            even, normal = np.linspace(0, 1, KNOTS - 1), ndtr(np.linspace(-_TAIL, _TAIL, KNOTS - 1))
            middles = (masses.cumsum() - masses / 2) / masses.sum()
            slices = np.searchsorted((even + normal)[1:-1] / 2, middles)
            totals = np.bincount(slices, masses)
            means = np.bincount(slices, masses * knots)[totals > 0] / totals[totals > 0]
            return cls.of(np.r_[knots[0], means, knots[-1]], np.r_[0, totals[totals > 0], 0])
        padding = (0, KNOTS - len(knots))
        return cls(np.pad(knots, padding, "edge"), np.pad(masses, padding))

    @classmethod
    def merged(cls, parts: list["Summary"]) -> "Summary":
        return cls.of(*map(np.concatenate, zip(*parts, strict=True)))


def first_order(function: Callable[[Array, Array], Array], value: Array, other: Summary) -> Array:
    """A function of one row whose mean has the value and the derivative of the mean over pairs.

    That is Hoeffding's projection: the row in either place beside a fixed law, less the mean.
    """
    knots, masses = other

    def beside(point: Array) -> Array:
        return (function(point, knots) + function(knots, point)) @ masses

    heights, slopes = jax.vmap(jax.value_and_grad(beside))(knots)
    # Cubic interpolation, which is exact at the knots in height and in slope.
    left = jnp.clip(jnp.searchsorted(knots, value, side="right") - 1, 0, KNOTS - 2)
    width, offset = knots[left + 1] - knots[left], value - knots[left]
    wide = width > 1e-9 * (knots[-1] - knots[0])  # any narrower, and the secant is rounding error
    width = jnp.where(wide, width, 1)
    secant, t = (heights[left + 1] - heights[left]) / width, offset / width
    a, b = slopes[left], slopes[left + 1]
    bend = jnp.where(wide, t * (3 * secant - 2 * a - b + t * (a + b - 2 * secant)), 0)
    return heights[left] + offset * (a + bend) - heights @ masses / 2
