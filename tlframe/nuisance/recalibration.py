"""Repair the learner's dependence on the feature, where held-out rows show that it is wrong.

On the link scale, with h = f̂ − E[f̂ | Z] and a small basis B of X, regress Y on h and on
B − E[B | Z], and put that fit in the place of h. Doing so always would add noise where the feature
does not matter, so a score test of the basis is the gate.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from ..data.columns import Column
from ..data.folds import Split
from ..data.table import Feature
from ..learners.families import GAUSSIAN, Family
from ..learners.rows import Rows, cluster_sums, spread
from ..learners.terms import Scaling, waves
from .crossfit import Problem
from .redraws import Redraws

GATE = 0.001
_WAVES = 6
_LEVELS = 24
_MOST_COLUMNS = 100

Basis = Callable[[np.ndarray], np.ndarray]


def temper(problem: Problem, split: Split, redraws: Redraws) -> Redraws:
    """Raise a classifier's floor and rescale its log odds, where the held-out likelihood gains.

    The log loss of a redraw turns on the smallest probabilities, which many learners get wrong.
    """
    family, everyone = problem.family, _rows(problem, split, np.empty((len(split.rows), 0)))
    f = redraws.f.copy()
    for takers, givers in problem.repair_pairs(split):
        rows, own = everyone.take(givers), redraws.f[:, -1, givers].T

        def loss(mean: np.ndarray, rows: Rows = rows) -> float:
            return rows.weights @ family.loss(rows.y, family.link(mean))

        floors = np.array([1e-300, 0.005, 0.01, 0.02, 0.04, 0.08]) / problem.classes
        losses = [loss(family.bounded(own, floor)) for floor in floors]
        # Too high a floor biases an importance less than too low a one, so a slight gain will do.
        floor = floors[np.argmin(losses)] if min(losses) < losses[0] - 2 else 0.0
        own, f[..., takers] = family.bounded(own, floor), family.bounded(f[..., takers].T, floor).T

        eta = family.link(own).T
        design = np.stack([np.ones_like(eta), eta], axis=1)  # (output, term, row)
        fit, mean = _newton(rows, design, 0 * own, family)
        if chdtrc(2 * len(eta), 2 * max(loss(own) - loss(mean), 0)) < GATE:
            new = fit[:, :1, None] + fit[:, 1:, None] * family.link(f[..., takers])
            f[..., takers] = _means(problem, new)
    return redraws._replace(f=f)


def recalibrate(
    problem: Problem, split: Split, feature: Feature, redraws: Redraws
) -> tuple[Redraws, float]:
    """The redraws with repaired predictions, and the share of rows that were repaired."""
    family, count, x, g = problem.family, len(split.rows), redraws.x, redraws.g
    bases = [_basis(problem.table.columns[j]) for j in feature.columns]

    def basis(atom: int | slice, takers: np.ndarray | slice) -> np.ndarray:
        """(basis, ...), cut short for a group too wide for the rows."""
        parts = [each(values[atom][..., takers]) for each, values in zip(bases, x, strict=True)]
        most = max(1, min(_MOST_COLUMNS, count // 10) // len(parts))
        return np.concatenate([part[:most] for part in parts[:_MOST_COLUMNS]])

    batches = problem.batches(count, len(g) * len(x))
    expected = np.hstack([(basis(slice(None), each) * g[:, each]).sum(1) for each in batches])
    everyone = _rows(problem, split, (basis(-1, slice(None)) - expected).T)
    eta = family.link(redraws.f)
    centre = (eta * g).sum(1)
    own = eta[:, -1] - centre

    def background(index: np.ndarray) -> np.ndarray:
        """Terms in Z alone, (output, term, row). On the identity link their errors cancel."""
        if family is GAUSSIAN:
            return np.empty((1, 0, len(index)))
        others = problem.table.others(feature)
        z = problem.table.design[split.rows[index]][:, others if len(others) < count / 20 else []]
        shared = _for_each_output(np.vstack([np.ones(len(index)), z.T]), len(eta))
        return np.concatenate([centre[:, None, index] - centre.mean(), shared], axis=1)

    f, repaired, scale = redraws.f, 0, np.sqrt((own**2).mean(1)) + 1e-300
    for takers, givers in problem.repair_pairs(split):
        given, offset = everyone.take(givers), eta[:, -1, givers].T
        h = (own[:, givers] / scale[:, None])[:, None]
        if not _basis_helps(given, h, offset, split.fold_of[givers], family):
            continue
        design = np.concatenate(
            [h, _for_each_output(given.z.T, len(h)), background(givers)], axis=1
        )
        fit = _newton(given, design, offset, family)[0]
        stretch, weights, rest = np.split(fit, [1, 1 + len(expected)], axis=1)
        # h and the basis nearly cancel in the fit, and need not beyond the data. So no change may
        # be much larger than one that was seen.
        limit = 1.5 * np.abs(np.einsum("ct,ctr->cr", fit, design)).max()
        f = f if repaired else f.copy()
        repaired += len(takers)
        for batch in problem.batches(len(takers), len(g) * len(x)):
            each = takers[batch]
            change = np.tensordot(weights, basis(slice(None), each) - expected[:, None, each], 1)
            change += (stretch / scale[:, None])[..., None] * (
                eta[..., each] - centre[:, None, each]
            )
            change += np.einsum("ct,ctr->cr", rest, background(each))[:, None]
            f[..., each] = _means(problem, eta[..., each] + np.clip(change, -limit, limit))
    return redraws._replace(f=f), repaired / count


def _basis_helps(
    rows: Rows, h: np.ndarray, offset: np.ndarray, folds: np.ndarray, family: Family
) -> bool:
    """The gate: a score test of the basis rows.z, once h, (output, 1, row), has its best slope."""
    mean = _newton(rows, h, offset, family)[1]
    curvature = (family.variance(mean) * rows.weights[:, None]).T
    residuals = ((rows.y - mean) * rows.weights[:, None]).T
    # Each fold has its own h, whose error is opposite to that fold's noise. A slope for each keeps
    # the test from reading that as a fault.
    by_fold = h * (folds == np.unique(folds)[:, None])
    for hs, weights, residual in zip(by_fold, curvature, residuals, strict=True):
        others = rows.z.T - (rows.z.T @ (hs * weights).T / (hs**2 @ weights + 1e-300)) @ hs
        if _p_value(rows, (others * residual).T) < GATE / len(h):
            return True
    return False


def _for_each_output(terms: np.ndarray, outputs: int) -> np.ndarray:
    return np.broadcast_to(terms, (outputs, *terms.shape))


def _rows(problem: Problem, split: Split, z: np.ndarray) -> Rows:
    return problem.rows(split.rows, z, problem.outcome.targets(split.rows))


def _means(problem: Problem, eta: np.ndarray) -> np.ndarray:
    family = problem.family
    return family.bounded(family.mean(eta.T), problem.fitted[0].models[0].floor).T


def _p_value(rows: Rows, scores: np.ndarray) -> float:
    """Of the robust test that `scores`, (row, term), have mean zero."""
    scores = scores if rows.clusters is None else cluster_sums(scores, rows.clusters)
    variances, directions = np.linalg.eigh(scores.T @ scores)
    kept = variances > 1e-6 * variances[-1]
    statistic = ((scores.sum(0) @ directions[:, kept]) ** 2 / variances[kept]).sum()
    return chdtrc(kept.sum(), statistic) if kept.any() else 1.0


def _basis(column: Column) -> Basis:
    """A function from coded values (...) to (basis, ...), the most useful first."""
    values = column.values[spread(len(column.values), 20_000)]
    if column.categorical or column.distinct <= _WAVES + 2:
        levels, counts = np.unique(np.nan_to_num(values, nan=-1e300), return_counts=True)
        common = levels[np.argsort(-counts, kind="stable")[: _LEVELS + 1]]
        return lambda x: (
            np.equal.outer(common[len(common) > 1 :], np.nan_to_num(x, nan=-1e300)) * 1.0
        )
    present = values[~np.isnan(values), None]
    (centre,), (scale,), _ = Scaling.of(present if len(present) else np.zeros((1, 1)))

    def basis(x: np.ndarray) -> np.ndarray:
        standard = np.nan_to_num(x - centre) / scale
        flag = np.isnan(x)[None][: int(column.missing)]
        return np.concatenate([np.clip(standard, -6, 6)[None], flag, waves(standard, _WAVES)])

    return basis


def _newton(
    rows: Rows, design: np.ndarray, offset: np.ndarray, family: Family
) -> tuple[np.ndarray, np.ndarray]:
    """Maximum likelihood with a slight ridge. Returns the coefficients and the means."""
    outputs, terms, count = design.shape
    ridge = 1e-6 * count if family is GAUSSIAN else 0.5
    coefficients = np.zeros((outputs, terms))
    for _ in range(1 if family is GAUSSIAN else 30):
        mean = family.mean(offset + np.einsum("ct,ctr->rc", coefficients, design))
        curvature = (family.variance(mean) * rows.weights[:, None]).T[:, None]
        hessian = (design * curvature) @ design.swapaxes(1, 2) + ridge * np.eye(terms)
        gradient = design @ ((rows.y - mean) * rows.weights[:, None]).T[..., None]
        step = np.linalg.solve(hessian, gradient - ridge * coefficients[..., None])[..., 0]
        if family is not GAUSSIAN:
            size = np.sqrt((np.einsum("ct,ctr->rc", step, design) ** 2).mean())
            step *= min(1 - (outputs > 1) / outputs, 0.5 / (size + 1e-300))
            if size < 1e-3:
                break
        coefficients = coefficients + step
    return coefficients, family.mean(offset + np.einsum("ct,ctr->rc", coefficients, design))
