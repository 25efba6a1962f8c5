"""Refine the density in the one direction that biases an importance.

Under the right density, h = f̂ − E[f̂ | Z] cannot be predicted from Z, and whatever can be is bias
that targeting does not remove. So h is regressed on Z, and where that predicts held-out rows, each
row's weights are tilted until they give the predicted mean.
"""

from typing import NamedTuple

import numpy as np

from ..data.table import Feature
from ..law.atoms import TINY
from ..learners.excess import Excess
from ..learners.families import GAUSSIAN
from ..learners.regression import regression
from ..learners.rows import MOST_ROWS, Rows, subsample
from ..learners.screening import Screen
from .redraws import Redraws
from .spec import FitSpec

_FOLDS = 3  # what is left to find is small, and more would cost as much as the density
# The regression's terms are chosen on all the rows, so noise alone can reach a z statistic of 3.5.
_CLEAR = 4.0
_NEWTON_STEPS, _LONGEST_STEP = 4, 1.5  # the latter in the logarithm of a weight


class Misfit(NamedTuple):
    share: float  # of E h² that Z predicts
    output: int  # of several classes, the one that the feature moves most
    shift: np.ndarray  # (row,): the mean of h given Z
    excess: Excess  # of this regression


def find_misfit(spec: FitSpec, feature: Feature, redraws: Redraws) -> Misfit | None:
    """What the density leaves of h's dependence on Z, if it clearly leaves any."""
    means = redraws.expected(redraws.f)
    output = int((redraws.f[:, -1] - means).var(1).argmax())
    mean, h = means[output], redraws.f[output, -1] - means[output]
    scale, level = h.std() + 1e-300, (mean - mean.mean()) / (mean.std() + 1e-300)

    def rows(index: np.ndarray | slice) -> Rows:
        chosen = redraws.held.rows[index]
        z = np.column_stack([spec.z(feature, chosen), level[index]])
        return spec.rows(chosen, z, h[index, None] / scale)

    index = subsample(len(h), MOST_ROWS)
    few = rows(index)
    if few.z.shape[1] == 1 or not Screen(few).finds(few.y):
        return None
    folds = few.folds(_FOLDS, spec.seed)
    # h does not show the ties by which the traits of a place are known.
    models, fitted, excess = regression(few, GAUSSIAN, folds, spec.seed, spikes="none")
    products = few.y * fitted * few.weights[:, None]
    if few.score(products)[0] < _CLEAR:
        return None
    shift = np.concatenate([models[0](rows(batch).z)[:, 0] for batch in spec.batches(len(h))])
    shift[index] = fitted[:, 0]
    slope = products.sum() / (few.weights @ fitted[:, 0] ** 2)
    share = slope * products.sum() / (few.weights @ few.y[:, 0] ** 2)
    return Misfit(float(share), output, slope * scale * shift, excess)


def refine(spec: FitSpec, redraws: Redraws, misfit: Misfit) -> Redraws:
    """Tilt each row's weights by exp(λh), so that the mean of h moves towards the misfit."""
    f, g = redraws.f[misfit.output], np.full_like(redraws.g, TINY)
    mean = redraws.expected(f)
    # Where h hardly varies, its mean cannot be far off, and to move it would rule out values of x.
    variances = redraws.expected((f - mean) ** 2)
    shift = misfit.shift * np.sqrt(np.minimum(variances / (variances.mean() + 1e-300), 1))
    for batch in spec.batches(len(mean), len(g)):
        h = f[:-1, batch] - mean[batch]
        reach = np.abs(h).max(0) + 1e-300
        g[:-1, batch] += _tilted(redraws.g[:-1, batch], h / reach, shift[batch] / reach)
    return redraws._replace(g=g)


def _tilted(weights: np.ndarray, h: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    for _ in range(_NEWTON_STEPS):
        mean = np.einsum("ar,ar->r", weights, h)
        variance = np.einsum("ar,ar,ar->r", weights, h, h) - mean**2
        step = (np.clip(wanted, -1, 1) - mean) / (variance + 1e-12)
        weights = weights * np.exp(h * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        weights /= weights.sum(0)
    return weights
