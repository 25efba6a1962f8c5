"""LOCO as a share: Ψ = LOCO / E L(Y, E Y). Under squared loss, the denominator is Var Y.

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> X = rng.normal(size=(4000, 2))
>>> y = 2 * X[:, 0] + rng.normal(size=4000)
>>> frame = tlframe.fit(X, y, estimand="loco_share", features=["x0"]).to_frame()
>>> round(frame.estimate.item(), 1)
0.8
"""

from jax import Array

import tlframe

from .loco import loco
from .r2 import baseline_loss


@tlframe.estimand("loco_share", importance=True, bounds=lambda *_: (0, 1))
def loco_share(P: tlframe.Law) -> Array:
    """The fall in R² when the best prediction must do without the feature."""
    return loco(P) / baseline_loss(P)
