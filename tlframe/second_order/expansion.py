"""The bias and the variance of Ψ within a linear class of effects.

With θ̂ the least-squares fit of the residuals on the class, V its robust variance and H half the
Hessian of Ψ in θ, the estimate gains θ̂ᵀHθ̂ − tr(HV), and its variance gains 2 tr((HV)²). That is the
second-order influence function of Robins, Li, Tchetgen Tchetgen and van der Vaart (2008).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..learners.ridge import inverse_root
from ..nuisance.directions import Terms
from ..nuisance.working_model import RIDGE
from .paths import Curvature

_PROBES = 6  # for the traces, which are exact up to so many terms, and wherever HV is diagonal


class Expansion(NamedTuple):
    shift: float = 0.0  # to add to the targeted estimate
    variance: float = 0.0  # to add to its variance
    scale: float = 0.0  # the second-order noise is about this multiple of a χ² variable


class Coordinates:
    """Of a linear class of fields, in which its terms are orthonormal."""

    def __init__(self, curvature: Curvature, classes: Sequence[Terms], fitted: bool) -> None:
        """`classes` has the terms of each output, which may be `fitted` already."""
        path, roots, scores = curvature.path, [], []
        weights = path.law.fluctuating * np.count_nonzero(path.law.fluctuating)
        for terms, residuals, variance in zip(classes, path.residuals, path.variances, strict=True):
            precision = weights * variance
            gram = terms.squares(precision[-1])
            if fitted:  # as the working model was
                gram += terms.unseen(path.atoms.g, precision[-1], gram)
            else:  # many terms of a large class have few rows, so half of it comes from the law
                gram = (gram + terms.gram(path.atoms.g, precision)) / 2
            roots.append(inverse_root(gram, RIDGE) if terms.size else gram)
            scores.append(terms.at() @ roots[-1].T)
            scores[-1] *= (weights * residuals)[:, None]
        self._curvature, self._classes, self._root = curvature, classes, block_diag(*roots)
        self.scores = np.hstack(scores)  # each row's part of θ̂

    def field(self, theta: np.ndarray) -> np.ndarray:
        parts = np.split(theta @ self._root, np.cumsum([each.size for each in self._classes])[:-1])
        return np.array([each.combination(p) for each, p in zip(self._classes, parts, strict=True)])

    def gradient(self, by_field: np.ndarray) -> np.ndarray:
        pairs = zip(self._classes, by_field, strict=True)
        return self._root @ np.concatenate([terms.products(each) for terms, each in pairs])

    def times_hessian(self, theta: np.ndarray) -> np.ndarray:
        return self.gradient(self._curvature.response(self.field(theta)).gradient) / 2


def expand(
    times_hessian: Callable[[np.ndarray], np.ndarray], scores: np.ndarray, fitted: bool = False
) -> Expansion:
    """`scores` has each unit's part of θ̂. For a class that is `fitted` already, θ̂ is 0."""
    if not scores.size:
        return Expansion()
    theta, gain = scores.sum(0), 0.0
    if not fitted:
        if not (product := times_hessian(theta)).any():  # Ψ is linear in the law of Y
            return Expansion()
        gain = theta @ product
    variances, axes = np.linalg.eigh(scores.T @ scores)
    turned = scores @ axes
    axes *= np.copysign(1, [each @ abs(each) for each in turned.T])  # so y's sign changes nothing
    root, count = axes * np.sqrt(np.maximum(variances, 0)), len(theta)
    # Each probe sums some of V's axes, with random signs (Hutchinson's estimator).
    signs = np.random.default_rng(0).choice([-1, 1], count)
    probes = signs * (np.arange(count) % _PROBES == np.arange(min(count, _PROBES))[:, None])
    responses = np.array([times_hessian(root @ each) @ root for each in probes])
    diagonal = (probes * responses).sum(0)
    trace, squares = diagonal.sum(), (responses**2).sum()
    if not fitted:  # a unit's product with itself is exactly what tr(HV) takes out again
        bends = diagonal / np.maximum(variances, 1e-12 * variances[-1])
        own = np.einsum("ut,ut,t->u", turned, turned, bends)
        squares = max(squares - own @ own, trace**2 / count / 2)
    scale = squares / max(abs(trace), np.sqrt(squares), 1e-300)
    return Expansion(float(gain - trace), float(2 * squares), float(np.copysign(scale, trace)))
