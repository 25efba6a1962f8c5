"""A law for the normal scores of x, which often depend on z simply where x itself is skewed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

import tlframe

from .shapes import Atoms


@dataclass(frozen=True)
class Scores:
    """The monotone map from x to a scale on which its marginal law is about standard normal."""

    knots: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, sample: tlframe.Sample) -> "Scores":
        scores = np.linspace(-3, 3, 25)
        knots, first = np.unique(np.quantile(sample.x, ndtr(scores)), return_index=True)
        return cls(knots, scores[first])

    def applied(self, sample: tlframe.Sample) -> tlframe.Sample:
        return replace(sample, x=np.interp(sample.x, self.knots, self.scores))


@dataclass(frozen=True)
class FromScores(tlframe.Conditional):
    """The law of x, from the law of its scores."""

    scale: Scores
    law: tlframe.Conditional

    def atoms(self, z: np.ndarray, size: int) -> Atoms:
        values, weights = self.law.atoms(z, 3 * size)
        return tlframe.slices(np.interp(values, self.scale.scores, self.scale.knots), weights, size)
