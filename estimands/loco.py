"""Leave one covariate out: Ψ = E L(Y, μ(Z)) − E L(Y, f(X, Z)), where μ(Z) = E[Y | Z].

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> X = rng.normal(size=(4000, 2))
>>> y = 2 * X[:, 0] + rng.normal(size=4000)
>>> frame = tlframe.fit(X, y, estimand="loco", features=["x0"]).to_frame()
>>> round(frame.estimate.item())
4
"""

from jax import Array

import tlframe

from .reference_loss import reference_influence, reference_loss


@tlframe.estimand("loco", importance=True, refit=True, bounds=lambda _, baseline: (0, baseline))
def loco(P: tlframe.Law) -> Array:
    """The rise in loss when the best prediction must do without the feature."""
    return P.mean(P.loss(P.y, P.mean(P.y, given="z"))) - reference_loss(P)


@loco.influence
def loco_influence(P: tlframe.Law) -> Array:
    mu = P.mean(P.y, given="z")
    return (
        P.risk_slope(mu, given="z")  # (Y − μ) ∫ L′(y, μ(Z)) p(y | Z) dy
        + P.loss(P.y, mu)
        - reference_influence(P)
    )
