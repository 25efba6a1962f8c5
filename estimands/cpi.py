"""Conditional permutation importance: Ψ = E L(Y, f(X′, Z)) − E L(Y, f(X, Z)), X′ ~ X | Z.

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> X = rng.normal(size=(4000, 2))
>>> y = 2 * X[:, 0] + rng.normal(size=4000)
>>> frame = tlframe.fit(X, y, estimand="cpi", features=["x0"]).to_frame()
>>> round(frame.estimate.item())
8
"""

from math import inf

from jax import Array

import tlframe

from .reference_loss import reference_influence, reference_loss


def _bounds(loss: str, baseline: float) -> tuple[float, float]:
    """Under a quadratic loss it is twice LOCO."""
    return 0, 2 * baseline if loss in ("squared", "brier") else inf


@tlframe.estimand("cpi", importance=True, bounds=_bounds)
def cpi(P: tlframe.Law) -> Array:
    """The rise in loss when the feature is redrawn given the other columns."""
    f = P.mean(P.y, given="xz")
    return P.mean(P.loss(P.y, P.redraw(f, given="z"))) - reference_loss(P)


@cpi.influence
def cpi_influence(P: tlframe.Law) -> Array:
    f = P.mean(P.y, given="xz")
    redrawn = P.loss(P.y, P.redraw(f, given="z"))
    return (
        P.risk_slope(f, given="z")  # (Y − f) ∫ L′(y, f(X, Z)) p(y | Z) dy
        + P.risk(f, given="z")  # ∫ L(y, f(X, Z)) p(y | Z) dy
        - P.mean(redrawn, given="z")  # ∬ L(y, f(x, Z)) p(y | Z) p(x | Z) dx dy
        + P.mean(redrawn, given="xyz")  # ∫ L(Y, f(x, Z)) p(x | Z) dx
        - reference_influence(P)
    )
