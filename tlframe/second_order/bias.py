"""Bounds on the second-order error that no working model can see, from each fit's own error."""

import numpy as np

from ..errors import TlframeError
from ..law.atoms import AtomicLaw
from ..law.influence import Influence, evaluate
from .paths import Curvature

# The measure of a fit's error is exact for least squares, and can be too low for other fits.
_MISMEASURED = 1.5
_TRAINED = 0.05  # of the way to a row's outcome: nearly linear, yet enough for atoms to pass a jump


def learner_error(of_mean: Curvature) -> float:
    """What the one-step estimate would gain for each share of the held-out error that was shed.

    A fit that trains on a row moves towards its outcome, and so sheds error there. This moves
    every row so, alike at all values of X. No term of the sieve does, as all are centred given Z.
    """
    path, before = of_mean.path, of_mean.influence
    squares = path.residuals**2 * path.atoms.w
    size = _TRAINED * squares.sum() / (np.vdot(squares, path.variances[:, -1]) + 1e-300)
    try:
        after = evaluate(of_mean.estimand, path.moved(size * path.residuals[:, None], far=True))
    except TlframeError:  # Ψ is not defined there
        return 0.0
    gain = after.value - before.value + path.atoms.w @ (after.observed - before.observed)
    return float(_MISMEASURED * gain / (1 - (1 - _TRAINED) ** 2))


def product_of_errors(law: AtomicLaw, influence: Influence, product: float) -> list[float]:
    """The learner's error in Z times the density's, by the Cauchy–Schwarz inequality."""
    size = product * float(np.sqrt(law.atoms.w @ influence.y[-1] ** 2))
    return [-size, size]
