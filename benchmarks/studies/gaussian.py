"""Designs on correlated normal features, whose truths have closed forms."""

import numpy as np
import pandas as pd
from scipy.special import expit

from tlframe.simulation import Design

SIZES = {"x1": 2, "x2": 0, "x3": 5, "x4": 1, "x5": 8, "x6": 3}
"""√(n LOCO) / σ of each weak feature at n = 1,000: about the z-score of an oracle's test."""

_COVARIANCE = 0.5 ** np.abs(np.subtract.outer(range(8), range(8)))


def weak_effects(shape: str) -> Design:
    """Six weak features beside two strong ones. Each weak term is "linear" or "curved" (x²)."""
    v = 1 / np.diag(np.linalg.inv(_COVARIANCE))[:6]  # the variance of each, given the rest
    power, unit_loco = {"linear": (1, v), "curved": (2, 4 * v * (1 - v) + 2 * v**2)}[shape]
    loco = np.array(list(SIZES.values())) ** 2 / 1000

    def sample(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, np.ndarray]:
        x = _features(rng, n)
        weak = x.to_numpy()[:, :6] ** power @ np.sqrt(loco / unit_loco)
        return x, weak + (x.x7 + 1.5 * np.sin(x.x8)).to_numpy() + rng.standard_normal(n)

    return Design(f"weak {shape}", sample, {"cpi": dict(zip(SIZES, 2 * loco, strict=True))})


def _treated(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A confounded binary treatment whose effect, and noise, vary from row to row."""
    z = _features(rng, n)
    d = (rng.random(n) < expit(0.6 * z.x1 - 0.5 * z.x3 + 0.4 * z.x4 - 0.3)).astype(int)
    y = d * (1 + 0.5 * z.x1) + z.x1 + 0.8 * z.x2 - z.x3 + 0.5 * z.x6
    return z.assign(d=d), (y + (1 + 0.5 * d) * rng.standard_normal(n)).to_numpy()


def _dosed(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A confounded continuous dose with a constant slope, and noise that varies."""
    z = _features(rng, n)
    d = 0.6 * z.x1 - 0.5 * z.x3 + 0.4 * z.x4 + rng.standard_normal(n)
    y = 0.5 * d + z.x1 + 0.8 * z.x2 - z.x3 + 0.5 * z.x6
    return z.assign(d=d), (y + (0.5 + expit(z.x2)) * rng.standard_normal(n)).to_numpy()


def _features(rng: np.random.Generator, n: int) -> pd.DataFrame:
    x = rng.standard_normal((n, 8)) @ np.linalg.cholesky(_COVARIANCE).T
    return pd.DataFrame(x, columns=[f"x{j}" for j in range(1, 9)])


TREATMENT = Design("treatment", _treated, {"ate": {"d": 1.0}})
DOSE = Design("dose", _dosed, {"slope": {"d": 0.5}})
