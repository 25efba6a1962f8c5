"""Repair the learner's dependence on the feature, where held-out rows show that it is wrong.

On the link scale, with h = f̂ − E[f̂ | Z] and a small basis B of X, regress Y on h and on
B − E[B | Z], and put that fit in the place of h. Doing so always would add noise where the feature
does not matter, so a score test of the basis is the gate.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from ..data.columns import Column
from ..data.folds import Split, borrowings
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


def recalibrate(
    problem: Problem, split: Split, columns: list[Column], redraws: Redraws
) -> tuple[Redraws, float]:
    """The redraws with repaired predictions, and the share of rows that were repaired."""
    family, outcome, rows = problem.family, problem.outcome, split.rows
    x, g = redraws.x, redraws.g
    bases = [_basis(column) for column in columns]

    def basis(atom: int | slice, takers: np.ndarray | slice) -> np.ndarray:
        """(basis, ...), cut short for a group too wide for the rows."""
        parts = [each(values[atom][..., takers]) for each, values in zip(bases, x, strict=True)]
        most = max(1, min(_MOST_COLUMNS, len(rows) // 10) // len(parts))
        return np.concatenate([part[:most] for part in parts[:_MOST_COLUMNS]])

    batches = list(problem.batches(len(rows), len(g) * len(columns)))
    expected = np.hstack([(basis(slice(None), each) * g[:, each]).sum(1) for each in batches])
    observed = (basis(-1, slice(None)) - expected).T
    eta = family.link(redraws.f)
    centre = (eta * g).sum(1)
    own = (eta[:, -1] - centre).T
    clusters = outcome.units[rows] if outcome.clustered else None
    everyone = Rows(observed, outcome.targets(rows), outcome.weights[rows], clusters)
    folds = np.repeat(np.arange(len(split.folds)), [len(fold.held_out) for fold in split.folds])

    f, repaired = redraws.f, 0
    for takers, givers in borrowings(split, outcome.units, within_folds=False):
        givers = givers[spread(len(givers), 200_000)]
        given = everyone.take(givers)
        fit = _gated_fit(given, own[givers], centre.T[givers], folds[givers], family)
        if fit is None:
            continue
        f = f if repaired else f.copy()
        repaired += len(takers)
        # h and the basis nearly cancel in the fit, and need not beyond the data. So no change may
        # be much larger than one that was seen.
        stretch, weights = fit[:, :1] - 1, fit[:, 1:]
        limit = 1.5 * np.abs(stretch * own[givers].T + weights @ given.z.T).max()
        for batch in problem.batches(len(takers), len(g) * len(columns)):
            each = takers[batch]
            change = np.tensordot(weights, basis(slice(None), each) - expected[:, None, each], 1)
            change += stretch[..., None] * (eta[..., each] - centre[:, None, each])
            mean = family.mean((eta[..., each] + np.clip(change, -limit, limit)).T)
            f[..., each] = family.bounded(mean, problem.fitted[0].models[0].floor).T
    return redraws._replace(f=f), repaired / len(rows)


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


def _gated_fit(
    rows: Rows, own: np.ndarray, centre: np.ndarray, folds: np.ndarray, family: Family
) -> np.ndarray | None:
    """Coefficients (output, 1 + basis) of h and the basis, or None if the basis is not needed."""
    outputs = rows.y.shape[1]
    scale = np.sqrt((own**2).mean(0)) + 1e-300
    basis = np.broadcast_to(rows.z.T, (outputs, *rows.z.T.shape))
    design = np.concatenate([(own / scale).T[:, None], basis], axis=1)  # (output, term, row)

    alone, mean = _newton(rows, design[:, :1], centre, scale[:, None], family)
    curvature = (family.variance(mean) * rows.weights[:, None]).T
    residuals = ((rows.y - mean) * rows.weights[:, None]).T
    for terms, weights, residual in zip(design, curvature, residuals, strict=True):
        # Each fold has its own h, whose error is opposite to that fold's noise. A slope for each
        # keeps the test from reading that as a fault.
        hs, others = terms[0] * (folds == np.unique(folds)[:, None]), terms[1:]
        others = others - (others @ (hs * weights).T / (hs**2 @ weights + 1e-300)) @ hs
        scores = (others * residual).T
        scores = scores if rows.clusters is None else cluster_sums(scores, rows.clusters)
        variances, directions = np.linalg.eigh(scores.T @ scores)
        kept = variances > 1e-6 * variances[-1]
        statistic = ((scores.sum(0) @ directions[:, kept]) ** 2 / variances[kept]).sum()
        if kept.any() and chdtrc(kept.sum(), statistic) < GATE / outputs:
            start = np.pad(alone, ((0, 0), (0, len(others))))
            coefficients = _newton(rows, design, centre, start, family)[0]
            coefficients[:, 0] /= scale
            return coefficients
    return None


def _newton(
    rows: Rows, design: np.ndarray, offset: np.ndarray, start: np.ndarray, family: Family
) -> tuple[np.ndarray, np.ndarray]:
    """Maximum likelihood with a slight ridge. Returns the coefficients and the means."""
    outputs, terms, count = design.shape
    ridge = 1e-6 * count if family is GAUSSIAN else 0.5
    coefficients = start
    for _ in range(1 if family is GAUSSIAN else 12):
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
