"""Permutation importance: Ψ = E L(Y, f(X″, Z)) − E L(Y, f(X, Z)), X″ ~ X, independent of all.

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> X = rng.normal(size=(4000, 2))
>>> y = 2 * X[:, 0] + rng.normal(size=4000)
>>> frame = tlframe.fit(X, y, estimand="permutation", features=["x0"]).to_frame()
>>> round(frame.estimate.item())
8
"""

from jax import Array

import tlframe

from .reference_loss import reference_influence, reference_loss


@tlframe.estimand("permutation", importance=True)
def permutation(P: tlframe.Law) -> Array:
    """The rise in loss when the feature is shuffled, whatever the other columns say."""
    f = P.mean(P.y, given="xz")
    return P.mean(P.loss(P.y, P.redraw(f))) - reference_loss(P)


@permutation.influence
def permutation_influence(P: tlframe.Law) -> Array:
    f = P.mean(P.y, given="xz")
    redrawn = P.loss(P.y, P.redraw(f))
    return (
        P.density_ratio * P.risk_slope(f, given="z")  # (Y − f) ∫ L′ p(X) p(y, Z) / p(X, Z) dy
        + P.mean(redrawn, given="xyz")  # ∫ L(Y, f(x, Z)) p(x) dx
        + P.marginal_term(redrawn)  # ∬ L(y, f(X, z)) p(y, z) dy dz
        - reference_influence(P)
    )
