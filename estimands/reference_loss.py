"""Reference loss: Ψ = E L(Y, f(X, Z)), where f(X, Z) = E[Y | X, Z].

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> X = rng.normal(size=(4000, 2))
>>> y = 2 * X[:, 0] + rng.normal(size=4000)
>>> frame = tlframe.fit(X, y, estimand="reference_loss", features=["x0"]).to_frame()
>>> round(frame.estimate.item())
1
"""

from math import inf

from jax import Array

import tlframe


@tlframe.estimand("reference_loss", bounds=lambda *_: (0, inf))
def reference_loss(P: tlframe.Law) -> Array:
    """The loss of the best prediction from all the columns."""
    return P.mean(P.loss(P.y, P.mean(P.y, given="xz")))


@reference_loss.influence
def reference_influence(P: tlframe.Law) -> Array:
    """(Y − f) ∫ L′(y, f) p(y | X, Z) dy + L(Y, f), up to the constant −Ψ."""
    f = P.mean(P.y, given="xz")
    return P.risk_slope(f, given="xz") + P.loss(P.y, f)
