"""Bounds on the second-order error that no working model can see, from each fit's own error."""

import numpy as np

from ..law.atoms import AtomicLaw
from ..law.influence import Influence
from .paths import Curvature

# The measure of a fit's error is exact for least squares, and can be too low for other fits.
_MISMEASURED = 1.5


def learner_error(of_mean: Curvature) -> float:
    """What the estimate would gain, for each share of the learner's error in Z that it lost.

    A fit that trains on a row moves towards its outcome, and so sheds error there. This moves
    every row so, alike at all values of X. No term of the sieve does, as all are centred given Z.
    """
    path = of_mean.path
    squares = path.residuals**2 * path.atoms.w
    moves = path.residuals * squares.sum() / (2 * np.vdot(squares, path.variances[:, -1]) + 1e-300)
    field = np.broadcast_to(_MISMEASURED * moves[:, None], of_mean.slopes.shape)
    return of_mean.slope(field) + float(path.atoms.w @ of_mean.response(field).observed)


def product_of_errors(law: AtomicLaw, influence: Influence, product: float) -> list[float]:
    """The learner's error in Z times the density's, by the Cauchy–Schwarz inequality."""
    size = product * float(np.sqrt(law.atoms.w @ influence.y[-1] ** 2))
    return [-size, size]
