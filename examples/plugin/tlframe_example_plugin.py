"""A plug-in. tlframe imports this module through its entry point, which registers both names."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from sklearn.neighbors import NearestNeighbors

import tlframe


@tlframe.estimand("partial_correlation")
def partial_correlation(P: tlframe.Law) -> Array:
    """The correlation of the feature and the outcome that the other columns leave."""
    dx, dy = P.x - P.mean(P.x, given="z"), P.y - P.mean(P.y, given="z")
    return P.mean(dx * dy) / jnp.sqrt(P.mean(dx**2) * P.mean(dy**2))


@tlframe.density("neighbours")
def neighbours(sample: tlframe.Sample) -> tlframe.Conditional:
    """The values of the nearest training rows."""
    return Neighbours(sample)


class Neighbours(tlframe.Conditional):
    def __init__(self, sample: tlframe.Sample) -> None:
        self.sample = sample
        self.index = NearestNeighbors(n_neighbors=round(len(sample.x) ** 0.6)).fit(sample.z)

    def atoms(self, z: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        nearest = self.index.kneighbors(z, return_distance=False)
        weights = self.sample.weights[nearest]
        return self.sample.x[nearest], weights / weights.sum(1, keepdims=True)
