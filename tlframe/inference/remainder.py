"""The second-order error that targeting leaves.

Each fit's own error is measured as a share of its held-out error. Moving the law by that share
shows what it does to any estimand.
"""

import numpy as np

from ..law.atoms import AtomicLaw
from ..law.estimands import Estimand
from ..law.influence import evaluate
from ..nuisance.initial import InitialLaw, with_own_x, with_own_y
from ..targeting import Targeted
from .intervals import Remainder

# The error that a fit really has, as multiples of the measured one. The measure is exact for least
# squares, and was within this range for the rough columns planted in real tables.
_LEAST, _MOST = 0.5, 1.5
# Of the standard error of √Ψ. On real columns targeting moves it by a few percent, and halves it
# in about one row of fifty.
_COLLAPSE = 0.5
_EITHER = np.array([-1, 1])


def remainder(
    estimand: Estimand,
    initial: InitialLaw,
    targeted: Targeted,
    variances: tuple[float, float],
    repaired: bool,
) -> Remainder:
    """At the targeted law. If it was `repaired`, the density's measured error is already out.

    `variances` are those of the estimate at the initial law and at the targeted one.
    """
    (law, influence, trace), (_, found, effect) = targeted, initial

    def change(moved: AtomicLaw) -> float:
        """In the one-step estimate, which no error of first order moves."""
        after = evaluate(estimand, moved)
        return after.value - influence.value + law.atoms.w @ (after.observed - influence.observed)

    ranges: list[np.ndarray] = [np.zeros(2)]  # of each source's error
    if found.learner_error:
        ranges.append(change(with_own_y(law, _MOST * found.learner_error)) * np.arange(2))
    if found.diagnostics.density_error > 0:
        measured = change(with_own_x(law, found.diagnostics.density_error))
        ranges.append(measured * (np.array([_LEAST, _MOST]) - repaired))
    if estimand.importance and effect and influence.value > 0:
        fit = effect.recalibration
        untargeted, size = abs(trace[0].estimate), influence.value * (fit.f is not None)
        # The product of the two fits' errors moves √Ψ, whichever way and however small Ψ is.
        root = effect.product * effect.noise_to_signal * np.sqrt(untargeted)
        ranges.append(np.maximum(np.sqrt(size) + root * _EITHER, 0) ** 2 - size)
        ranges.append(untargeted * (fit.noise * _EITHER + fit.missed * np.arange(2)))
        ranges.append(-size * np.nan_to_num(found.diagnostics.density_misfit) * np.arange(2))
        # The estimate takes off the noise of the first direction, but the upper limit may not.
        noise = variances[1] / (4 * influence.value)
        ranges.append(np.clip(fit.first * noise - size, 0, noise) * np.arange(2))
        # Where no row surprises the density, targeting can make X a function of Z. Ψ then vanishes
        # with its standard error, although so few rows cannot rule out surprises.
        kept = np.sqrt(4 * noise * untargeted / (variances[0] + 1e-300))
        ranges.append(untargeted * max(1 - kept / _COLLAPSE, 0) * np.arange(2))
    return Remainder(*np.maximum(np.sort(ranges) * _EITHER, 0).sum(0).tolist())
