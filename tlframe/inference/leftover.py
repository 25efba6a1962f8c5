"""What a fit has left of a feature's effect, for an estimator that has no law to move.

It is the sieve of the second-order step, fitted to the held-out residuals. The Hessian is then the
loss's own, which is a constant times the information.
"""

import numpy as np

from ..data.table import Feature
from ..learners.ridge import inverse_root
from ..learners.rows import MOST_ROWS, cluster_sums, subsample
from ..nuisance.directions import Directions, Terms, by_relevance
from ..nuisance.spec import FitSpec
from ..nuisance.working_model import RIDGE
from ..second_order.expansion import Expansion, expand

_STEP = 1e-4  # of the way from a prediction to its outcome, over which a loss is quadratic


def leftover(
    spec: FitSpec, feature: Feature, rows: np.ndarray, fitted: np.ndarray, effect: np.ndarray
) -> Expansion:
    """The loss that the sieve could take off predictions that hold that much of the effect.

    `fitted` and `effect` are (row, output), on the scale of the mean.
    """
    index = subsample(len(rows), MOST_ROWS)
    rows, fitted, effect = rows[index], fitted[index], effect[index]
    weights = spec.outcome.weights[rows] / spec.outcome.weights[rows].mean()
    residuals, variances = spec.outcome.targets(rows) - fitted, spec.family.variance(fitted)
    unit = 1 if spec.classes else variances.mean()  # so that the ridge is worth one row
    variances = variances / unit
    bend = weights @ spec.divergences(fitted + _STEP * residuals, fitted) / _STEP**2
    bend /= weights @ (residuals**2 / variances).sum(1) * len(rows) + 1e-300

    x = np.array([spec.table.columns[j].values[None, rows] for j in feature.columns])
    level = spec.family.link(fitted[:, fitted.var(0).argmax()])
    others = by_relevance(spec, feature, rows, level)
    directions = Directions(spec, feature, rows, x, None, level, others, len(rows))
    terms = Terms.of(directions, directions.sieve, np.empty((0, 1, len(rows)))).at()
    if not (terms.size and bend > 0):
        return Expansion()
    parts, found = [], []
    for residual, own, variance in zip(residuals.T, effect.T, variances.T, strict=True):
        root = inverse_root(terms.T @ (terms * (weights * variance)[:, None]), RIDGE)
        orthonormal = terms @ root.T * (np.sqrt(bend) * weights[:, None])
        parts.append(orthonormal * residual[:, None])
        found.append(own @ orthonormal)
    scores, held = cluster_sums(np.hstack(parts), spec.outcome.clusters(rows)), np.hstack(found)
    sieve = expand(np.asarray, scores)  # in these units, the Hessian is the identity
    # Where the folds' fits have taken some share of a term, they took that share of its noise too.
    # It is then missing from the residuals, and has been charged to the held-out loss as well.
    taken = np.clip(held / (held + scores.sum(0) + 1e-300), 0, 1)
    return sieve._replace(shift=sieve.shift + float(2 * taken @ (scores**2).sum(0)))
