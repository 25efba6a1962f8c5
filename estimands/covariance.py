"""Expected conditional covariance: Ψ = E Cov(X, Y | Z).

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> X = rng.normal(size=(4000, 2))
>>> y = 2 * X[:, 0] + rng.normal(size=4000)
>>> frame = tlframe.fit(X, y, estimand="covariance", features=["x0"]).to_frame()
>>> round(frame.estimate.item())
2
"""

from jax import Array

import tlframe


@tlframe.estimand("covariance")
def covariance(P: tlframe.Law) -> Array:
    """The covariance of the feature and the outcome that the other columns leave."""
    return P.mean((P.x - P.mean(P.x, given="z")) * P.y)
