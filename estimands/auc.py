"""AUC importance: Ψ = A(f(X, Z)) − A(μ(Z)), the fall in the best AUC without the feature.

A(f) = ½ + E|f − f′| / (4π(1 − π)), for an independent second row and π = P(Y = 1). With more than
two classes it is the mean over the classes, each against the rest.

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> y = rng.random(4000) < 0.6
>>> X = rng.normal(size=(4000, 2)) + np.outer(y, [1.5, 2])
>>> frame = tlframe.fit(X, y, estimand="auc", features=["x1"]).to_frame()
>>> round(frame.estimate.item(), 1)
0.1
"""

import jax.numpy as jnp
from jax import Array

import tlframe


def best_auc(P: tlframe.Law, y: Array, given: str) -> Array:
    f, share = P.mean(y, given=given), P.mean(y)
    return 0.5 + P.pair_mean(lambda a, b: jnp.abs(a - b), f) / (4 * share * (1 - share))


@tlframe.estimand("auc", importance=True, bounds=lambda *_: (0, 0.5))
def auc(P: tlframe.Law) -> Array:
    """The fall in the best AUC when the prediction must do without the feature."""
    if not P.classes:
        raise tlframe.TlframeError("it needs classes. If y holds their codes, pass loss='log'.")
    classes = [P.y] if P.classes == 2 else list(P.y)
    return jnp.mean(jnp.array([best_auc(P, y, "xz") - best_auc(P, y, "z") for y in classes]))
