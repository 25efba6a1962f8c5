"""Designs that look like real tables: awkward conditional laws, mixed types, clusters, weights."""

import numpy as np
import pandas as pd
from scipy.special import expit

from .mechanism import Column, Mechanism

REGIONS = np.array(["north", "south", "east", "west", "islands"])
PLANS = np.array(["basic", "plus", "premium"])


def _background(t: pd.DataFrame) -> Column:
    return np.log(t.z1) + np.sin(1.5 * t.z2) + 0.5 * t.z3 + 0.8 * t.z4


def _plain(z: pd.DataFrame, state: np.ndarray, noise: np.ndarray) -> dict[str, Column]:
    return {"x": 0.6 * np.log(z.z1) + 0.3 * z.z2 + 0.8 * noise}


def _bent(t: pd.DataFrame) -> Column:
    return 0.8 * t.x + 0.3 * t.x**2 + _background(t)


def _effect_of(labels: Column, levels: np.ndarray, effects: list[float]) -> Column:
    return labels.map(dict(zip(levels, effects, strict=True))).astype(float)


NON_GAUSSIAN = {
    # x follows a parabola in z2, and its spread grows threefold with z1.
    "curve and spread": Mechanism(
        feature=lambda z, state, noise: {
            "x": 0.7 * z.z2**2 - 1 + 0.3 * z.z3 + (0.3 + 0.8 * expit(3 * np.log(z.z1))) * noise
        },
        mean=lambda t: 2 * np.sin(t.x) + 0.4 * t.x + _background(t),
    ),
    # x is log-normal around a wave in z2, like an income. Its effect levels off.
    "skew": Mechanism(
        feature=lambda z, state, noise: {
            "x": np.sqrt(z.z1) * np.exp(0.5 * np.sin(1.5 * z.z2) + 0.6 * noise)
        },
        mean=lambda t: 3 * np.log1p(t.x) + _background(t),
    ),
    # x has three modes, whose shares and places move with the covariates.
    "modes": Mechanism(
        states=lambda z: [1.2 * z.z2, 0.6 * z.z2**2 - z.z3 - 0.8],
        feature=lambda z, state, noise: {
            "x": np.array([0.0, 2.0, -2.0])[state] + 0.6 * np.tanh(z.z3) + 0.35 * noise
        },
        mean=lambda t: 1.2 * np.cos(t.x) + 0.3 * t.x * (1 + 0.5 * t.z2) + _background(t),
    ),
}

BINARY = Mechanism(
    feature=_plain,
    classes=lambda t: [1.2 * t.x - 0.25 * t.x**2 + np.sin(1.5 * t.z2) - 0.6 * t.z3 - 0.3],
)

REAL_TABLES = {
    # Five text levels, one of them rare.
    "categorical": Mechanism(
        states=lambda z: [0.8 * z.z2, np.log(z.z1) - 0.3, -0.7 * z.z3 - 0.5, 0.4 * z.z2**2 - 2.5],
        feature=lambda z, state, noise: {"x": REGIONS[state]},
        mean=lambda t: (
            _effect_of(t.x, REGIONS, [0, 1, -0.8, 0.4, 2]) * (1 + 0.2 * t.z3) + _background(t)
        ),
    ),
    # A text column, a flag and a skewed amount that depend on one another.
    "mixed group": Mechanism(
        states=lambda z: [0.7 * z.z2, np.log(z.z1) - 0.5, 0.5 * z.z3 - 0.5, 0.8 * z.z2 - 1],
        feature=lambda z, state, noise: {
            "plan": PLANS[np.array([0, 1, 2, 0, 1])[state]],
            "trial": state >= 3,
            "spend": np.exp(0.4 * np.array([0, 1, 2, -1, 0])[state] + 0.3 * z.z3 + 0.5 * noise),
        },
        mean=lambda t: (
            _effect_of(t.plan, PLANS, [0, 0.8, 0.3])
            - 0.6 * t.trial
            + 1.5 * np.log1p(t.spend)
            + _background(t)
        ),
    ),
    "three classes": Mechanism(
        feature=_plain,
        classes=lambda t: [
            1.2 * t.x + np.sin(1.5 * t.z2) - 0.2,
            0.4 * t.x**2 - 0.6 * t.x + 0.7 * t.z3 - 0.8,
        ],
    ),
    # About a fifth of x is missing, more often at high z2, and those rows have higher outcomes.
    "missing cells": Mechanism(
        states=lambda z: [0.7 * z.z2 - 1.5],
        missing_state=1,
        feature=_plain,
        mean=lambda t: _bent(t) + 0.7 * t.state,
    ),
    "clustered rows": Mechanism(feature=_plain, mean=_bent, cluster_size=5),
    # Weights span a factor of ten, and depend on the feature itself.
    "weighted rows": Mechanism(
        feature=_plain, mean=_bent, weight=lambda t: 0.3 + 2.7 * expit(t.x - t.z2 + 0.5 * t.z3)
    ),
}
