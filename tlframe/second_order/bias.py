"""Bounds on the second-order error that no working model can see, from each fit's own error."""

import numpy as np

from ..errors import TlframeError
from ..law.atoms import AtomicLaw
from ..law.estimands import Estimand
from ..law.influence import Influence, evaluate
from ..nuisance.initial import with_own_y
from ..nuisance.outcome_law import few_rows
from .paths import Curvature

# The measure of a fit's error is exact for least squares, and can be too low for other fits.
_MISMEASURED = 1.5
# Of the size of D_Y. A function of overall means bends too, but only by chance and much less.
_FLAT = 0.1
# The ratio of the two curvatures is under 1 for an importance of the feature, and without bound for
# an estimand of Z. A quantile's is measured only to a factor of about 4.
_MOSTLY = 10


def rests_on_z(estimand: Estimand, law: AtomicLaw) -> bool:
    """Whether Ψ bends with the law of Y given Z, and much less with the feature's effect.

    Such is the variance of E[Y | Z]. No term of the sieve can show its error, as all are centred
    given Z. So it is treated as an estimand of the whole model.
    """
    try:
        curvature = Curvature(estimand, few_rows(law), shaped=True)
        field = np.random.default_rng(0).normal(size=curvature.slopes.shape)
        in_z = abs(curvature.quadratic(np.broadcast_to(field[:, :1], field.shape)))
        if in_z <= _FLAT * np.abs(curvature.influence.y[-1]).mean():
            return False
        field -= np.einsum("oar,ar->or", field, curvature.path.atoms.g)[:, None]
        in_x = abs(curvature.quadratic(field)) / np.vdot(field**2, curvature.weights)
        return bool(in_z > _MOSTLY * in_x)
    except TlframeError:  # Ψ needs rows that these few lack
        return False


def learner_error(
    estimand: Estimand, law: AtomicLaw, influence: Influence, share: float
) -> list[float]:
    """An estimand of the whole model carries all of it. This is the one-step estimate's change."""
    if not share:
        return []
    after = evaluate(estimand, with_own_y(law, _MISMEASURED * share))
    return [after.value - influence.value + law.atoms.w @ (after.observed - influence.observed)]


def product_of_errors(law: AtomicLaw, influence: Influence, product: float) -> list[float]:
    """The learner's error in Z times the density's, by the Cauchy–Schwarz inequality."""
    size = product * float(np.sqrt(law.atoms.w @ influence.y[-1] ** 2))
    return [-size, size]
