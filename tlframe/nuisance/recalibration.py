"""Repair the learner's dependence on the feature, by a small regression on the held-out rows.

On the link scale, h = f̂ − E[f̂ | Z] gives way to a fit of Y on the fixed directions and on h
itself. These are made orthogonal in turn, and each block is shrunk by James and Stein's rule, so
that one that holds only noise adds none.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..learners.families import GAUSSIAN
from ..learners.ridge import inverse_root
from ..learners.rows import Rows, cluster_sums, unit_codes
from .directions import Directions
from .redraws import Redraws
from .spec import FitSpec

_SIMPLE = ("line", "parabola", "line by level")  # these come before the learner's own direction
# A block of several terms can take in much noise, so it must also pass a test at this level.
_LEVEL = 0.02
_SCORING_STEPS = 4  # of Fisher's, from the learner's own fit
_RIDGE = 0.5  # on a logit or log scale, where classes can separate: a prior deviation of 1.4


class Recalibration(NamedTuple):
    """Sizes are relative to E h² at the new law."""

    f: np.ndarray | None  # (output, atom, row), or None where the data support no effect
    missed: float = 0.0  # what the noise in the learner's own direction hides
    noise: float = 0.0  # the further error that comes of fitting many terms


class _Projection(NamedTuple):
    """One output's weighted least squares, in orthonormal coordinates."""

    root: np.ndarray  # (coordinate, term)
    coordinates: np.ndarray
    errors: np.ndarray  # (unit, coordinate): each unit's part in their error


def recalibrate(
    spec: FitSpec, redraws: Redraws, directions: Directions | None, instability: float
) -> Recalibration:
    """With no directions, only the size of the learner's own direction is fitted."""
    family, held = spec.family, redraws.held
    rows = spec.rows(held.rows, np.empty(0), spec.outcome.targets(held.rows))
    rows = rows._replace(weights=rows.weights * held.fluctuates)
    eta = family.link(redraws.f)
    centre = redraws.expected(eta)
    h = eta - centre[:, None]
    scale = np.sqrt((h[:, -1] ** 2).mean(1)) + 1e-300
    h /= scale[:, None, None]

    # The blocks of the design: terms in Z alone, the simple directions, h, and the rest.
    blocks = directions.blocks if directions else []
    fixed = [directions.observed(block) for block in blocks] if directions else []
    simple = sum(block.name in _SIMPLE for block in blocks)
    designs = [
        [_background(spec, level), *fixed[:simple], own[:, None], *fixed[simple:]]
        for level, own in zip(centre, h[:, -1], strict=True)
    ]
    ends = np.cumsum([block.shape[1] for block in designs[0]])
    spans, learned = list(map(slice, ends[:-1], ends[1:])), ends[simple]

    fitted = eta[:, -1].T
    for _ in range(1 if family is GAUSSIAN else _SCORING_STEPS):
        projections = [
            _project(working._replace(z=np.hstack(design)), family is GAUSSIAN)
            for design, working in zip(designs, _working(spec, rows, fitted, centre), strict=True)
        ]
        coordinates = np.array([each.coordinates for each in projections])
        variances = np.array([(each.errors**2).sum(0) for each in projections])
        kept = np.ones_like(coordinates)
        for k, span in enumerate(spans):
            lenient = k == 0 or (k <= simple and span.stop - span.start == 1)
            kept[:, span] = _shrinkage(coordinates[:, span], variances[:, span], lenient)
        kept[coordinates[:, learned] < 0, learned] = 0  # the data contradict the learner
        fits = zip(designs, projections, kept * coordinates, strict=True)
        fitted = centre.T + np.column_stack([np.hstack(d) @ (c @ p.root) for d, p, c in fits])

    size = ((kept * coordinates)[:, ends[0] :] ** 2).sum()
    if not size:
        return Recalibration(None)
    units = unit_codes(len(held.rows), rows.clusters)
    for output, (root, own, errors) in enumerate(projections):
        # Fitting on a row overstates the effect by as much as leaving the row out understates it.
        coefficients = (((own - errors / 2) * kept[output]) @ root)[units]
        parts = [coefficients[:, span] for span in spans]
        h[output] *= parts.pop(simple)[:, 0]
        h[output] += centre[output] + designs[output][0] @ ((own * kept[output]) @ root)[: ends[0]]
        if directions:
            h[output] += directions.combination(parts)
    floor = family.floor(rows.y)
    f = family.bounded(family.mean(h.T), floor).T

    # h is a signal plus noise, and its slope is the signal's share: so much of the noise is missed.
    length = 1 / np.array([each.root[learned, learned] for each in projections])  # of h's own part
    whole = np.array([(np.linalg.inv(each.root)[learned] ** 2).sum() for each in projections])
    captured = (kept * coordinates)[:, learned]
    slope = np.minimum(captured / (length * scale), 1)
    missed = captured**2 * np.minimum(instability * whole / length**2, 1) / (slope + 1e-300)
    used = [variances[:, span] for k, span in enumerate(spans) if k == 0 or kept[:, span].any()]
    noise = sum((each**2).sum() - each.max() ** 2 for each in used)
    return Recalibration(f, float(missed.sum() / size), float(np.sqrt(max(noise, 0)) / size))


def _background(spec: FitSpec, level: np.ndarray) -> np.ndarray:
    """Terms in Z alone. On the identity link they would not change the fit of the rest."""
    if spec.family is GAUSSIAN:
        return np.empty((len(level), 0))
    return np.column_stack([np.ones(len(level)), level - level.mean()])


def _working(spec: FitSpec, rows: Rows, eta: np.ndarray, centre: np.ndarray) -> list[Rows]:
    """For each output, the least-squares problem of one step of Fisher scoring from `eta`."""
    mean, outputs = spec.family.mean(eta), eta.shape[1]
    # The classes move at once, each as if the others stood still, so each takes a shorter step.
    curvature = (spec.family.variance(mean) + 1e-10) * outputs / max(outputs - 1, 1)
    response = eta - centre.T + (rows.y - mean) / curvature
    pairs = zip(response.T, curvature.T, strict=True)
    return [rows._replace(y=y, weights=rows.weights * weights) for y, weights in pairs]


def _project(rows: Rows, gaussian: bool) -> _Projection:
    design, y, weights, clusters = rows
    gram = design.T @ (design * weights[:, None])
    ridge = 1e-8 * weights.sum() if gaussian else _RIDGE
    root = inverse_root(gram + ridge * np.eye(len(gram)))
    basis = design @ root.T
    coordinates = (weights * y) @ basis
    basis *= (weights * (y - basis @ coordinates))[:, None]
    return _Projection(root, coordinates, cluster_sums(basis, clusters))


def _shrinkage(coordinates: np.ndarray, variances: np.ndarray, lenient: bool) -> float:
    """The share of a block's sum of squares that is not noise."""
    ratio = (coordinates**2).sum() / (variances.sum() + 1e-300)
    freedom = variances.sum() ** 2 / ((variances**2).sum() + 1e-300)  # Satterthwaite's
    passes = ratio > 1 and (lenient or chdtrc(freedom, freedom * ratio) < _LEVEL)
    return float(1 - 1 / ratio) if passes else 0.0
