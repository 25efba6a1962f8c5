"""The second-order error that targeting leaves, and how an interval allows for it.

Each fit's own error is measured as a share of its held-out error. Moving the law by that share
shows what it does to any estimand.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from ..law.atoms import AtomicLaw
from ..law.estimands import Estimand
from ..law.influence import evaluate
from ..nuisance.initial import InitialLaw, with_own_x, with_own_y
from ..targeting import Targeted

# The error that a fit really has, as multiples of the measured one. The measure is exact for least
# squares, and 0.75 to 1.15 of the truth for the rough columns planted in real tables.
_LEAST, _MOST = 0.5, 1.5
ALIGNMENT = 0.2
"""How far the two fits' errors are taken to be correlated, at most. No data show it, since both
fits missed that structure. In the hotel table, the worst that was measured, it is about this."""


class Remainder(NamedTuple):
    """How far the estimand may lie below and above the estimate, beyond the sampling error."""

    below: float = 0.0
    above: float = 0.0


def remainder(
    estimand: Estimand, initial: InitialLaw, untargeted: float, targeted: Targeted, repaired: bool
) -> Remainder:
    """At the targeted law. If it was `repaired`, the density's measured error is already out."""
    (law, influence, _), (_, found, effect) = targeted, initial

    def change(moved: AtomicLaw) -> float:
        """In the one-step estimate, which no error of first order moves."""
        after = evaluate(estimand, moved)
        return after.value - influence.value + law.atoms.w @ (after.observed - influence.observed)

    shifts = np.zeros(1)
    if found.learner_error:
        shifts = np.array([change(with_own_y(law, _MOST * found.learner_error))])
    if found.diagnostics.density_error > 0:
        measured = change(with_own_x(law, found.diagnostics.density_error))
        shifts = measured * (np.array([_LEAST, _MOST]) - repaired)
    below, above = max(-shifts.min(), 0), max(shifts.max(), 0)
    if estimand.importance and effect:
        fit = effect.recalibration
        size = abs(influence.value) * (fit.f is not None)
        # The product of the two fits' errors moves √Ψ, whichever way and however small Ψ is.
        root = ALIGNMENT * effect.product * effect.noise_to_signal * np.sqrt(abs(untargeted))
        below += size * (fit.noise + np.nan_to_num(found.diagnostics.density_misfit))
        below += size - max(np.sqrt(size) - root, 0) ** 2
        above += size * (fit.noise + fit.missed) + root * (2 * np.sqrt(size) + root)
    return Remainder(float(below), float(above))


def critical_value(z: float, width: float) -> float:
    """Imbens and Manski's, for a bias within a range of `width` standard errors.

    The bias cannot lie at both ends of its range, so the value falls towards the one-sided one.
    """
    if not width > 0:
        return z
    return float(brentq(lambda c: ndtr(-c - width) + ndtr(-c) - 2 * ndtr(-z), -10, z + 1e-9))
