"""Average treatment effect of a binary X: Ψ = E[f(1, Z) − f(0, Z)].

It is causal only if Z holds all the confounders, and nothing that X affects.

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> X = rng.integers(2, size=(4000, 2))
>>> y = 2 * X[:, 0] + rng.normal(size=4000)
>>> frame = tlframe.fit(X, y, estimand="ate", features=["x0"]).to_frame()
>>> round(frame.estimate.item())
2
"""

from jax import Array

import tlframe


@tlframe.estimand("ate")
def ate(P: tlframe.Law) -> Array:
    """The mean change in the outcome when a binary feature goes from 0 to 1."""
    f = P.mean(P.y, given="xz")
    return P.mean(P.at(f, x=1) - P.at(f, x=0))
