"""Where x lies given z: a regression on the scale that suits x, and its held-out residuals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

import tlframe

from .shapes import Atoms, Function, Shifted, unconditional

Backend = Callable[[tlframe.Sample], tlframe.Conditional]

_SKEWED = 1.0  # as a log-normal law is whose logarithm has a deviation of 0.3
_LONG_TAIL = 1.5  # the standard deviation over that of the middle two thirds; 1 for a normal law


class Located(NamedTuple):
    """On the chosen scale."""

    locations: Sequence[Function]  # one for each fold
    fitted: np.ndarray  # (row,), held out
    residuals: tlframe.Sample
    excess: float
    scores: tuple[np.ndarray, np.ndarray] | None  # normal scores, and the values of x at them

    def law(self, fold: int, residual: tlframe.Conditional | None = None) -> tlframe.Conditional:
        """The law of x. By default the residuals have the same shape for all z."""
        if residual is None:
            others = self.residuals.fold != fold
            residual = unconditional(self.residuals.x[others], self.residuals.weights[others])
        return self.restored(Shifted(self.locations[fold], residual, self.excess))

    def restored(self, law: tlframe.Conditional) -> tlframe.Conditional:
        """On the scale of x."""
        return law if self.scores is None else _FromScores(*self.scores, law, self.excess)


def locate(sample: tlframe.Sample, *, flexible: bool) -> Located:
    """Regress x on z or, if x has a long tail and they fit its ranks better, its normal scores."""
    x, scores = sample.x, None
    if _long_tailed(x):
        values, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
        ranks = (counts.cumsum() - counts / 2) / len(codes)

        def rank_error(scale: np.ndarray) -> float:
            fitted = sample.regress_by_fold(scale[codes], curves=False, trees=False).fitted
            return sample.weights @ (np.interp(fitted, scale, ranks) - ranks[codes]) ** 2

        if rank_error(ndtri(ranks)) < rank_error(values):
            x, scores = ndtri(ranks)[codes], (ndtri(ranks), values)
    locations, fitted, excess = sample.regress_by_fold(x, curves=flexible, trees=flexible)
    return Located(locations, fitted, replace(sample, x=x - fitted), excess, scores)


def on_residuals(sample: tlframe.Sample, backend: Backend) -> tlframe.Conditional:
    """The backend's law for the residuals of a linear fit. A discrete x has no residuals."""
    if sample.levels:
        return backend(sample)
    located = locate(sample.with_folds(), flexible=False)
    return located.law(-1, backend(replace(located.residuals, fold=None, folds=0)))


def _long_tailed(x: np.ndarray) -> bool:
    centred, deviation = x - x.mean(), x.std()
    low, high = np.quantile(x, [1 / 6, 5 / 6])
    skewed = abs(centred**2 @ centred) > _SKEWED * len(x) * deviation**3
    return bool(skewed or deviation > _LONG_TAIL * (high - low) / 2)


@dataclass(frozen=True)
class _FromScores(tlframe.Conditional):
    scores: np.ndarray
    values: np.ndarray
    law: tlframe.Conditional
    excess: float = 0.0

    def atoms(self, z: np.ndarray, size: int) -> Atoms:
        scores, weights = self.law.atoms(z, size)
        return np.interp(scores, self.scores, self.values), weights
