"""The partially linear slope: Ψ = E Cov(X, Y | Z) / E Var(X | Z).

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> X = rng.normal(size=(4000, 2))
>>> y = 2 * X[:, 0] + rng.normal(size=4000)
>>> frame = tlframe.fit(X, y, estimand="slope", features=["x0"]).to_frame()
>>> round(frame.estimate.item())
2
"""

from jax import Array

import tlframe

from .covariance import covariance


@tlframe.estimand("slope")
def slope(P: tlframe.Law) -> Array:
    """The change in the outcome for one unit of the feature, the other columns held fixed."""
    return covariance(P) / P.mean((P.x - P.mean(P.x, given="z")) ** 2)
