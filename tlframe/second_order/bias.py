"""Bounds on the second-order error that no working model can see, from each fit's own error."""

from contextlib import suppress

import numpy as np

from ..errors import TlframeError
from ..law.atoms import AtomicLaw
from ..law.estimands import Estimand
from ..law.influence import Influence, Influences, evaluate, evaluate_all
from ..nuisance.initial import with_own_x
from ..nuisance.outcome_law import few_rows
from .paths import Curvature

# The measure of a fit's error is exact for least squares, and can be too low for other fits.
_MISMEASURED = 1.5
_TRAINED = 0.05  # of the way to a row's outcome: nearly linear, yet enough for atoms to pass a jump
# Of the size of D_Y. A function of overall means moves with Z too, but by chance and much less.
_FLAT = 0.1
# The ratio of the two curvatures is under 1 for an importance of the feature, and without bound for
# an estimand of Z. A quantile's is measured only to a factor of about 4.
_MOSTLY = 10


def learner_error(of_mean: Curvature) -> float:
    """What the one-step estimate would gain for each share of the held-out error that was shed.

    A fit that trains on a row moves towards its outcome, and so sheds error there. This moves
    every row so, alike at all values of X. No term of the sieve does, as all are centred given Z.
    """
    path = of_mean.path
    squares = path.residuals**2 * path.atoms.w
    size = _TRAINED * squares.sum() / (np.vdot(squares, path.variances[:, -1]) + 1e-300)
    field = size * path.residuals[:, None]
    field = np.arcsinh(field) if path.law.log_link else field  # or a rate could far pass its count
    try:
        after = evaluate(of_mean.estimand, path.moved(field, far=True))
    except TlframeError:  # Ψ is not defined there
        return 0.0
    return _MISMEASURED * _gain(path.law, of_mean.influence, after) / (1 - (1 - _TRAINED) ** 2)


def density_errors(
    estimand: Estimand, law: AtomicLaw, before: Influences, share: float
) -> list[float]:
    """What each value's one-step estimate would gain if the density shed that further share."""
    after = before
    with suppress(TlframeError):
        after = evaluate_all(estimand, with_own_x(law, share)) if share else before
    return [_gain(law, *both) for both in zip(before, after, strict=True)]


def _gain(law: AtomicLaw, before: Influence, after: Influence) -> float:
    return float(after.value - before.value + law.atoms.w @ (after.observed - before.observed))


def rests_on_z(of_mean: Curvature, learner_error: float, law: AtomicLaw) -> bool:
    """Whether Ψ bends with the law of Y given Z, and much less with the feature's effect.

    Such is the variance of E[Y | Z]. The test moves only that effect, so it does not apply.
    """
    if abs(learner_error) <= _FLAT * np.abs(of_mean.influence.y[-1]).mean():
        return False
    try:
        curvature = Curvature(of_mean.estimand, few_rows(law), shaped=True)
        field = np.random.default_rng(0).normal(size=curvature.slopes.shape)
        in_z = curvature.quadratic(np.broadcast_to(field[:, :1], field.shape))
        field -= np.einsum("oar,ar->or", field, curvature.path.atoms.g)[:, None]
        in_x = curvature.quadratic(field) / np.vdot(field**2, curvature.weights)
    except TlframeError:  # Ψ needs rows that these few lack
        return False
    return bool(abs(in_z) > _MOSTLY * abs(in_x))


def product_of_errors(law: AtomicLaw, influence: Influence, product: float) -> list[float]:
    """The learner's error in Z times the density's, by the Cauchy–Schwarz inequality."""
    size = product * float(np.sqrt(law.atoms.w @ influence.y[-1] ** 2))
    return [-size, size]
