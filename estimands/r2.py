"""R²: Ψ = 1 − E L(Y, f(X, Z)) / E L(Y, E Y). Under squared loss, the denominator is Var Y.

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> X = rng.normal(size=(4000, 2))
>>> y = 2 * X[:, 0] + rng.normal(size=4000)
>>> frame = tlframe.fit(X, y, estimand="r2", features=["x0"]).to_frame()
>>> round(frame.estimate.item(), 1)
0.8
"""

from math import inf

from jax import Array

import tlframe

from .reference_loss import reference_loss


def baseline_loss(P: tlframe.Law) -> Array:
    """The loss of the best prediction from no columns."""
    return P.mean(P.loss(P.y, P.mean(P.y)))


@tlframe.estimand("r2", bounds=lambda *_: (-inf, 1))
def r2(P: tlframe.Law) -> Array:
    """The share of the baseline loss that all the columns together remove."""
    return 1 - reference_loss(P) / baseline_loss(P)
