"""Shapley value: the mean, over all orders of the features, of LOCO given the features before it.

The values add up to the loss that all the features remove together.

>>> import numpy as np, tlframe
>>> rng = np.random.default_rng(0)
>>> X = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 4000)
>>> y = 2 * X[:, 0] + rng.normal(size=4000)
>>> [round(2 * each) / 2 for each in tlframe.fit(X, y, "shapley").to_frame().estimate]
[3.5, 0.5]
"""

from jax import Array

import tlframe

from .loco import loco


@tlframe.estimand("shapley", importance=True, refit=True, over_orders=True, bounds=loco.bounds)
def shapley(P: tlframe.Law) -> Array:
    """The feature's share of the loss that all the features remove. Stand-ins share the credit."""
    return loco(P)
