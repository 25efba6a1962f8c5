"""The forms of conditional law that the backends are put together from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

import tlframe

Function = Callable[[np.ndarray], np.ndarray]
Atoms = tuple[np.ndarray, np.ndarray]

_EDGES = 63  # of bins: about four to each slice of a law


@dataclass(frozen=True)
class Weighted(tlframe.Conditional):
    """Fixed points, with weights that depend on z. The points are levels, or bins of x."""

    points: np.ndarray
    weights: Function  # z → (row, point)
    discrete: bool
    excess: float = 0.0

    def atoms(self, z: np.ndarray, size: int) -> Atoms:
        if self.discrete:
            return self.points, self.weights(z)
        return tlframe.slices(self.points, self.weights(z), size)


@dataclass(frozen=True)
class Shifted(tlframe.Conditional):
    """x = location(z) + residual."""

    location: Function
    residual: tlframe.Conditional
    excess: float = 0.0

    def atoms(self, z: np.ndarray, size: int) -> Atoms:
        values, weights = self.residual.atoms(z, size)
        return self.location(z)[:, None] + values, weights


def unconditional(values: np.ndarray, weights: np.ndarray) -> Weighted:
    """The law of `values`, whatever z is."""
    order = np.argsort(values)
    shares = weights[None, order]
    return Weighted(values[order], lambda z: shares, discrete=False)


def binned(sample: tlframe.Sample) -> tuple[np.ndarray, np.ndarray]:
    """Points, and each row's point: the levels, or the means of bins that narrow in the tails."""
    if sample.levels is not None:
        return np.arange(sample.levels), sample.x
    even, normal = np.linspace(0, 1, _EDGES), ndtr(np.linspace(-3, 3, _EDGES))
    edges = np.quantile(sample.x, (even + 3 * normal) / 4)
    codes = np.unique(np.searchsorted(edges, sample.x), return_inverse=True)[1]
    return np.bincount(codes, sample.weights * sample.x) / np.bincount(codes, sample.weights), codes


def features_of(sample: tlframe.Sample, count: int = 4) -> Function:
    """Functions of x whose conditional means sum up its law: (...) → (..., function).

    They are indicators of the levels, or cosines of the rank, weighted as the ranked probability
    score weights them, but less steeply.
    """
    if sample.levels is not None:
        return lambda x: (x[..., None] == np.arange(sample.levels or 0)).astype(float)
    ranks, k = np.linspace(0, 1, 101), np.arange(1, count + 1)
    quantiles = np.sort(sample.x)[(ranks * (len(sample.x) - 1)).astype(int)]
    return lambda x: np.cos(np.pi * k * np.interp(x, quantiles, ranks)[..., None]) / np.sqrt(k)


def at_most(sample: tlframe.Sample, count: int) -> tlframe.Sample:
    if len(sample.x) <= count:
        return sample
    rows = np.random.default_rng(sample.seed).choice(len(sample.x), count, replace=False)
    return sample.take(np.sort(rows))
