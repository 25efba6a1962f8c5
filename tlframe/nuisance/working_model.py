"""Refit the learner's dependence on the feature, by a small regression on the held-out rows.

On the link scale, η = E[η̂ | Z] + Σ θφ. The terms are the line, the learner's own η̂ − E[η̂ | Z], and
the further blocks that Takeuchi's information criterion admits. All rows share θ, and none of it is
shrunk, so the second-order step knows exactly how much noise it adds.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..learners.families import BINOMIAL, GAUSSIAN, POISSON, Family
from ..learners.ridge import inverse_root
from ..learners.rows import Rows, cluster_sums
from .directions import Directions, Terms
from .redraws import Redraws
from .spec import FitSpec

RIDGE = 1.0  # one row's worth, which holds a term that few rows or events support
_STEPS = 12  # of Newton's method, each of at most one unit on the link scale for a typical row


class Refit(NamedTuple):
    """Of one linear predictor."""

    pairs: np.ndarray  # the fixed terms that were fitted
    learned: np.ndarray  # (0 or 1, atom, row): the learner's own η̂, if the data support it
    missed: np.ndarray  # coefficients of those terms: like the effect that its noise hides


class WorkingModel(NamedTuple):
    """What the refits have fitted, at some of their rows."""

    directions: Directions
    terms: list[tuple[np.ndarray, np.ndarray]]  # for each output: fixed pairs, and learned terms
    parts: int  # the most learned terms that an output can have: of the mean, and of the scale
    missed: np.ndarray  # (output, atom, row)

    @classmethod
    def of(
        cls, whole: Directions, means: list[Refit], scale: Refit | None, index: np.ndarray
    ) -> "WorkingModel":
        directions = whole.take(index)

        def learned(fit: Refit) -> np.ndarray:
            own = fit.learned.take(index, -1)
            return directions.standard(own[0])[None] if len(own) else own

        terms = [(fit.pairs, learned(fit)) for fit in means]
        both = zip(terms, means, strict=True)
        missed = np.array([Terms.of(directions, *own).combination(fit.missed) for own, fit in both])
        if scale:
            pairs = np.unique(np.vstack([means[0].pairs, scale.pairs]), axis=0)
            terms = [(pairs, np.concatenate([terms[0][1], learned(scale)]))]
        return cls(directions, terms, 1 + bool(scale), missed)


class _Fit(NamedTuple):
    terms: Terms
    design: np.ndarray  # (row, term), after an intercept and the outcome's level
    start: np.ndarray  # (atom, row): the offset
    theta: np.ndarray
    root: np.ndarray  # the inverse root of the information


def refit_mean(
    spec: FitSpec, redraws: Redraws, directions: Directions, instability: float, order: list[int]
) -> tuple[np.ndarray, list[Refit]]:
    """The new predictions, and the refit of a number or of each class but the last in `order`."""
    rows, family, f = _rows(spec, redraws), spec.family, redraws.f
    floor = family.floor(spec.outcome.targets(redraws.held.rows))
    if not spec.classes:
        if family is POISSON:  # so that the weights are those of a rate near 1
            rows = rows._replace(weights=rows.weights / (rows.y.mean() or 1))
        eta, fit = _refit(spec, family, rows, family.link(f[0]), redraws.g, directions, instability)
        return family.bounded(family.mean(eta[None]), floor) if spec.recalibrate else f, [fit]

    # Classes are a chain of binary choices: this class, or one of the rarer ones.
    q = np.concatenate([1 - f, f]) if len(f) == 1 else f
    fits, left, refitted = [], np.ones(q.shape[1:]), np.empty_like(q)
    for k, chance in enumerate(hazards(q[order])):
        weights = rows.weights * np.isin(rows.y, order[k:])
        choice = rows._replace(y=(rows.y == order[k]) * 1.0, weights=weights)
        eta = BINOMIAL.link(chance)
        eta, fit = _refit(spec, BINOMIAL, choice, eta, redraws.g, directions, instability)
        fits.append(fit)
        refitted[order[k]] = left * BINOMIAL.mean(eta)
        left = left - refitted[order[k]]
    refitted[order[-1]] = left
    return family.bounded(refitted[-len(f) :].T, floor).T if spec.recalibrate else f, fits


def refit_scale(
    spec: FitSpec, redraws: Redraws, scale: np.ndarray, directions: Directions
) -> tuple[np.ndarray, Refit]:
    """The same for the logarithm of the residuals' scale, (atom, row)."""
    rows = _rows(spec, redraws)
    sizes = np.abs(rows.y - redraws.f[0, -1])
    rows = rows._replace(y=sizes / (sizes.mean() + 1e-300))
    return _refit(spec, POISSON, rows, np.log(scale), redraws.g, directions, 0.0)


def hazards(q: np.ndarray) -> np.ndarray:
    """For each class but the last, its probability given that no earlier one occurred."""
    return np.clip(q / (np.cumsum(q[::-1], 0)[::-1] + 1e-300), 1e-12, 1 - 1e-12)[:-1]


def _rows(spec: FitSpec, redraws: Redraws) -> Rows:
    held = redraws.held
    rows = spec.rows(held.rows, np.empty(0), spec.outcome.values[held.rows])
    return rows._replace(weights=rows.weights / rows.weights.mean() * held.fluctuates)


def _refit(
    spec: FitSpec,
    family: Family,
    rows: Rows,
    eta: np.ndarray,
    g: np.ndarray,
    directions: Directions,
    instability: float,
) -> tuple[np.ndarray, Refit]:
    """The new linear predictor, (atom, row), and how it was fitted."""
    centre, size = directions.moments(eta)
    learned = eta[None][: int(size > 1e-10 * eta.std() + 1e-14 * np.abs(eta).max())]
    pairs = directions.sieve[:0]
    if not spec.recalibrate:
        return eta, Refit(pairs, learned, np.full(len(learned), np.sqrt(instability) * size))
    own = (learned - centre) / (size + 1e-300)
    level = (centre - centre.mean()) / (centre.std() + 1e-10 * np.abs(centre).max() + 1e-300)
    background = np.column_stack([np.ones_like(level), level])

    def fit(pairs: np.ndarray, own: np.ndarray) -> _Fit:
        """With the ridge centred on the learner."""
        terms = Terms.of(directions, pairs, own)
        design, start = np.hstack([background, terms.at()]), eta if len(own) else centre[None]
        weights = rows.weights * family.variance(family.mean(start[-1]))
        penalty = block_diag(np.zeros((2, 2)), terms.unseen(g, weights, terms.squares(weights)))
        theta, root = _maximise(family, rows._replace(z=design), start[-1], penalty)
        # Folds anticorrelate, so a negative slope is no effect but the learner's noise.
        if len(own) and theta[-1] <= -size:
            return fit(pairs, own[:0])
        return _Fit(terms, design, start, theta, root)

    found = fit(pairs := directions.blocks.get("line", pairs), own)
    for block in (each for name, each in directions.blocks.items() if name != "line"):
        wider = np.hstack([found.design, Terms.of(directions, block, own[:0]).at()])
        now = found.start[-1] + found.design @ found.theta
        if _improves(family, rows._replace(z=wider), now, len(block)):
            found = fit(pairs := np.vstack([pairs, block]), own)

    terms, _, start, theta, root = found
    missed = np.zeros(terms.size)
    if len(terms.learned):
        # What is new in the learner's term is signal plus noise, and its slope is the signal's
        # share. As with any regressor that is measured with error, that much noise is missed.
        new, slope = root[-1, 2:] / root[-1, -1], 1 + theta[-1] / size
        noise = min(instability / (directions.moments(terms.combination(new))[1] ** 2 + 1e-300), 1)
        missed = size * np.sqrt(max(slope, slope**2) * noise) * new
    fitted = start + background @ theta[:2] + terms.combination(theta[2:])
    return fitted, Refit(pairs, learned[: len(terms.learned)], missed)


def _information(
    family: Family, rows: Rows, eta: np.ndarray, penalty: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse root of the information about `rows.z`, and the weighted residuals."""
    mean = family.mean(eta)
    gram = rows.z.T @ (rows.z * (rows.weights * family.variance(mean))[:, None])
    return inverse_root(gram + penalty, RIDGE), rows.weights * (rows.y - mean)


def _maximise(
    family: Family, rows: Rows, offset: np.ndarray, penalty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the inverse root of their information."""
    theta = np.zeros(rows.z.shape[1])
    for _ in range(_STEPS):
        root, residuals = _information(family, rows, offset + rows.z @ theta, penalty)
        score = root @ (residuals @ rows.z - RIDGE * theta - penalty @ theta)
        step = root.T @ score
        theta += step if family is GAUSSIAN else step / max(np.linalg.norm(step), 1)
        if family is GAUSSIAN or score @ score < 1e-3:
            break
    return theta, root


def _improves(family: Family, rows: Rows, eta: np.ndarray, count: int) -> bool:
    """Whether the last `count` terms gain more than twice what noise would."""
    root, residuals = _information(family, rows, eta)
    scores = cluster_sums(rows.z @ root[-count:].T * residuals[:, None], rows.clusters)
    # Where a rare level has no events, its residuals understate the noise of a choice.
    noise = max((scores**2).sum(), count * family.classifies)
    return bool((scores.sum(0) ** 2).sum() > 2 * noise)
