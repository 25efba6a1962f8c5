"""Outcome families with their canonical links. Arrays are (..., output)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, softmax


class Family(NamedTuple):
    name: str
    link: Callable[[np.ndarray], np.ndarray]
    mean: Callable[[np.ndarray], np.ndarray]
    variance: Callable[[np.ndarray], np.ndarray]
    # Of the linear predictor and the mean there, and without the output axis.
    cumulant: Callable[[np.ndarray, np.ndarray], np.ndarray]

    @property
    def classifies(self) -> bool:
        return self.name in ("binomial", "multinomial")

    def start(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The link of the overall mean, kept finite."""
        mean = np.average(y, axis=0, weights=weights)
        return self.link(self.bounded(mean, self.floor(y)))

    def floor(self, y: np.ndarray) -> float:
        """The least probability or rate that these rows can support: half a row's share."""
        return 0.5 / len(y) * (1 if self.classifies else max(abs(y.mean()), 1e-300))

    def bounded(self, mean: np.ndarray, floor: float) -> np.ndarray:
        """Rates and probabilities kept at `floor` or above, so that their logarithms are finite."""
        if self.name == "gaussian":
            return mean
        mean = np.clip(mean, floor, 1 - floor if self.name == "binomial" else None)
        return mean / mean.sum(-1, keepdims=True) if self.name == "multinomial" else mean

    def __reduce__(self) -> tuple[Callable[[str], "Family"], tuple[str]]:
        return _named, (self.name,)


def _log_sum_exp(eta: np.ndarray, chances: np.ndarray) -> np.ndarray:
    return eta.max(-1) - np.log(chances.max(-1))


def _exp(eta: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(eta, 200))


GAUSSIAN = Family("gaussian", np.asarray, np.asarray, np.ones_like, lambda e, _: e[..., 0] ** 2 / 2)
BINOMIAL = Family(
    "binomial", logit, expit, lambda p: p * (1 - p), lambda e, _: np.logaddexp(0, e[..., 0])
)
MULTINOMIAL = Family(
    "multinomial", np.log, partial(softmax, axis=-1), lambda p: p * (1 - p), _log_sum_exp
)
POISSON = Family("poisson", np.log, _exp, np.asarray, lambda _, rate: rate[..., 0])


def _named(name: str) -> Family:
    return next(each for each in (GAUSSIAN, BINOMIAL, MULTINOMIAL, POISSON) if each.name == name)
