"""Where x lies given z: a regression on the scale that suits x, and its residuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

import tlframe

from .shapes import Atoms, Function, Shifted, at_most, errors_of, unconditional

Backend = Callable[[tlframe.Sample], tlframe.Conditional]


class Located(NamedTuple):
    sample: tlframe.Sample  # with x on the chosen scale
    location: Function
    residuals: tlframe.Sample
    restore: Callable[[tlframe.Conditional], tlframe.Conditional]  # to the scale of x

    def law(self, shape: Backend | None = None) -> tlframe.Conditional:
        """The law of x, with a backend for the residuals or else the same shape for all z."""
        residuals = self.residuals
        residual = shape(residuals) if shape else unconditional(residuals.x, residuals.weights)
        return self.restore(Shifted(self.location, residual))


def locate(sample: tlframe.Sample, *, flexible: bool) -> Located:
    """Regress x on z or, if x has a long tail and this fits better, regress its normal scores."""
    raw = _regress(sample, flexible, lambda law: law)
    # Scores blur the tail, which would hide that z all but determines x.
    if not _long_tailed(sample.x) or raw.residuals.x.std() < 0.1 * _centre_and_spread(sample.x)[1]:
        return raw
    values, codes, counts = np.unique(sample.x, return_inverse=True, return_counts=True)
    scores = ndtri((counts.cumsum() - counts / 2) / len(codes))
    scored = replace(sample, x=scores[codes])
    other = _regress(scored, flexible, lambda law: _FromScores(scores, values, law))
    few = at_most(sample, 3000)
    return min(other, raw, key=lambda each: few.weights @ (errors_of(each.law(), few) ** 2).sum(1))


def on_residuals(sample: tlframe.Sample, backend: Backend) -> tlframe.Conditional:
    """The backend's law for the residuals of a linear fit. A discrete x has no residuals."""
    return backend(sample) if sample.levels else locate(sample, flexible=False).law(backend)


def _regress(
    sample: tlframe.Sample,
    flexible: bool,
    restore: Callable[[tlframe.Conditional], tlframe.Conditional],
) -> Located:
    location = sample.regress(sample.x, flexible=flexible)
    fitted = location(sample.z)
    spread = _centre_and_spread(sample.x - fitted)[1]
    if (sample.x - fitted).std() > max(1.5, np.sqrt(len(fitted) / 500)) * spread > 0:
        # The tails are too long for so few rows. Any centre will do for a shift, so take one that
        # outliers do not move.
        misled = _centre_and_spread(sample.x)[1] < spread
        fitted = np.zeros_like(fitted) if misled else fitted
        for _ in range(3 if misled else 1):
            centre, spread = _centre_and_spread(sample.x - fitted)
            drawn_in = np.clip(sample.x - fitted, centre - 3 * spread, centre + 3 * spread)
            location = sample.regress(fitted + drawn_in, flexible=flexible)
            fitted = location(sample.z)
    return Located(sample, location, replace(sample, x=sample.x - fitted), restore)


def _centre_and_spread(values: np.ndarray) -> tuple[float, float]:
    low, centre, high = np.sort(values)[np.array([1, 3, 5]) * len(values) // 6]
    return centre, (high - low) / 2


def _long_tailed(x: np.ndarray) -> bool:
    centred, deviation = x - x.mean(), x.std()
    skewed = abs(centred**2 @ centred) > len(x) * deviation**3
    return bool(skewed or deviation > 1.5 * _centre_and_spread(x)[1])


@dataclass(frozen=True)
class _FromScores(tlframe.Conditional):
    scores: np.ndarray
    values: np.ndarray
    law: tlframe.Conditional

    def atoms(self, z: np.ndarray, size: int) -> Atoms:
        scores, weights = self.law.atoms(z, size)
        return np.interp(scores, self.scores, self.values), weights
