"""Repair the learner's dependence on the feature, by a small regression on the held-out rows.

On the link scale, h = f̂ − E[f̂ | Z] gives way to a fit of Y on the fixed directions and on h
itself. These are made orthogonal in turn, and each block is shrunk by James and Stein's rule, so
that one that holds only noise adds little.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..learners.families import GAUSSIAN, Family
from ..learners.ridge import inverse_root
from ..learners.rows import Rows, cluster_sums, unit_codes
from .directions import Directions
from .redraws import Redraws
from .spec import FitSpec

_BEFORE_LEARNED = ("line", "parabola", "line by level")
_ALWAYS_TRIED = ("line", "parabola", "learned")
# Other blocks must pass a test, at the first level where the blocks before them show no effect and
# at the second where they show a clear one, which is seldom exactly a line.
_LEVELS = 0.002, 0.3
_CLEAR = 25  # a χ², half-way between the two
# Of h² under the law. If the rows show less, a slope fitted to them would be applied to values over
# ten times their size, as when the learner has fitted a flag that one row has.
_VISITED = 0.01
_SCORING_STEPS = 4  # of Fisher's, from the learner's own fit
_RIDGE = 0.5  # on a logit or log scale, where classes can separate: a prior deviation of 1.4

Spans = dict[str, slice]


class Recalibration(NamedTuple):
    """Sizes are relative to E h² at the new law."""

    f: np.ndarray | None  # (output, atom, row), or None where the data support no effect
    first: float  # the χ² of the first direction, less the noise of all its terms but one
    missed: float = 0.0  # the effect that noise can hide, in the learner and in the blocks left out
    noise: float = 0.0  # the further error that comes of fitting many terms


class _Projection(NamedTuple):
    """Each output's weighted least squares, in orthonormal coordinates."""

    roots: np.ndarray  # (output, coordinate, term)
    coordinates: np.ndarray  # (output, coordinate)
    errors: np.ndarray  # (output, unit, coordinate): each unit's part in their error
    kept: np.ndarray  # (output, coordinate): what shrinkage leaves of each

    def coefficients(self) -> np.ndarray:
        return np.einsum("oc,oct->ot", self.kept * self.coordinates, self.roots)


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
    visited = scale**2 > _VISITED * redraws.expected(h**2).mean(1)
    h *= visited[:, None, None]
    h /= scale[:, None, None]

    design, spans = _design(family, centre, h[:, -1], directions)
    fitted = eta[:, -1]
    for _ in range(1 if family is GAUSSIAN else _SCORING_STEPS):
        fit = _project(family, rows, design, spans, centre, fitted)
        fitted = centre + np.einsum("ort,ot->or", design, fit.coefficients())
    background = spans.pop("background")
    span = next(iter(spans.values()))
    squares, variances = fit.coordinates[:, span] ** 2, (fit.errors[..., span] ** 2).sum(1)
    first = 1 + (squares - variances).sum() / (variances.mean() + 1e-300)
    if not (size := (fit.kept * fit.coordinates**2)[:, background.stop :].sum()):
        return Recalibration(None, first)

    # A row is left out of its own coefficients, or a block that passed by luck would inflate the
    # effect. That understates it as much as leaving the row in overstates it, so the first block,
    # which is always tried, goes half-way.
    left_out = np.where(np.arange(design.shape[-1]) < span.stop, 0.5, 1)
    units = unit_codes(len(held.rows), rows.clusters)
    for output, (root, coordinates, errors, kept) in enumerate(zip(*fit, strict=True)):
        coefficients = (((coordinates - errors * left_out) * kept) @ root)[units]
        h[output] *= coefficients[:, spans["learned"].start]
        h[output] += centre[output]
        h[output] += design[output][:, background] @ fit.coefficients()[output, background]
        if directions:
            h[output] += directions.combination({n: coefficients[:, s] for n, s in spans.items()})
    f = family.bounded(family.mean(h.T), family.floor(rows.y)).T
    missed, noise = _unfitted(fit, spans, size)
    missed += _hidden(fit, spans["learned"].start, scale, instability)
    size = ((fit.kept * fit.coordinates)[:, span.start :] ** 2).sum()
    return Recalibration(f, first, float(missed / size), float(noise / size))


def _design(
    family: Family, level: np.ndarray, learned: np.ndarray, directions: Directions | None
) -> tuple[np.ndarray, Spans]:
    """The terms at each row's own x, (output, row, term), and where each block lies among them."""
    # On the identity link, terms in Z alone would not change the fit of the rest.
    background = np.stack([np.ones_like(level), level - level.mean(1, keepdims=True)], -1)
    blocks = {"background": background[..., : 0 if family is GAUSSIAN else 2]}
    fixed = {b.name: directions.observed(b) for b in directions.blocks} if directions else {}
    blocks |= {name: fixed[name] for name in _BEFORE_LEARNED if name in fixed}
    blocks |= {"learned": learned[..., None]} | fixed
    ends = np.cumsum([0, *(each.shape[-1] for each in blocks.values())]).tolist()
    design = [np.broadcast_to(each, (*level.shape, each.shape[-1])) for each in blocks.values()]
    return np.concatenate(design, -1), dict(zip(blocks, map(slice, ends, ends[1:]), strict=False))


def _project(
    family: Family,
    rows: Rows,
    design: np.ndarray,
    spans: Spans,
    offset: np.ndarray,
    eta: np.ndarray,
) -> _Projection:
    """One step of Fisher scoring from `eta`, (output, row)."""
    mean, outputs = family.mean(eta.T), len(eta)
    # The classes move at once, each as if the others stood still, so each takes a shorter step.
    curvature = (family.variance(mean).T + 1e-10) * outputs / max(outputs - 1, 1)
    responses, found = eta - offset + (rows.y - mean).T / curvature, []
    for terms, y, weights in zip(design, responses, curvature * rows.weights, strict=True):
        ridge = 1e-8 * weights.sum() if family is GAUSSIAN else _RIDGE
        root = inverse_root(terms.T @ (terms * weights[:, None]), ridge)
        basis = terms @ root.T
        coordinates = (weights * y) @ basis
        found.append((root, coordinates, _errors(basis, y - basis @ coordinates, weights, rows)))
    roots, coordinates, errors = map(np.array, zip(*found, strict=True))
    variances = np.einsum("ouc,ouc->oc", errors, errors)
    return _Projection(roots, coordinates, errors, _shrinkage(coordinates, variances, spans))


def _errors(
    basis: np.ndarray, residuals: np.ndarray, weights: np.ndarray, rows: Rows
) -> np.ndarray:
    """How far the coordinates move when each unit is left out, (unit, coordinate).

    A unit pulls the fit towards itself, so its own residuals would let it pass for an effect.
    """
    scores = cluster_sums(basis * (weights * residuals)[:, None], rows.clusters)
    along = np.einsum("rc,rc->r", basis, scores[unit_codes(len(basis), rows.clusters)])
    leverage = cluster_sums(weights * along**2, rows.clusters) / ((scores**2).sum(1) + 1e-300)
    scores /= np.maximum(1 - leverage, 1e-12)[:, None]
    return scores


def _shrinkage(coordinates: np.ndarray, variances: np.ndarray, spans: Spans) -> np.ndarray:
    """For each block, the share of its sum of squares that is not noise."""
    kept, shown = np.ones_like(coordinates), 0.0
    for name, span in list(spans.items())[1:]:
        # Where the data contradict the learner, its direction is no effect.
        signs = (coordinates[:, span] > 0) | (name != "learned")
        noise = variances[:, span].sum() + 1e-300
        ratio = (coordinates[:, span] ** 2 * signs).sum() / noise
        freedom = max(((variances[:, span] / noise) ** 2).sum(), 1e-6) ** -1  # Satterthwaite's
        level = np.interp(_clearness(shown) ** 2, (0, 1), _LEVELS)
        passes = ratio > 1 and (name in _ALWAYS_TRIED or chdtrc(freedom, freedom * ratio) < level)
        kept[:, span] = (1 - 1 / ratio) * signs if passes else 0
        shown += freedom * (ratio - 1) * passes
    return kept


def _clearness(chi_squared: float) -> float:
    return chi_squared / (chi_squared + _CLEAR)


def _unfitted(fit: _Projection, spans: Spans, size: float) -> tuple[float, float]:
    """The effect that may lie in the blocks left out, and the noise of those that were fitted.

    A Wald interval for √Ψ allows for the noise of one term. A block of several has the further
    noise of a sum of squares. Every later block that passed may have done so by luck, or may be
    understated, by as much as its own variance.
    """
    variances, (first, *later) = (fit.errors**2).sum(1), spans.values()
    noise = np.sqrt(max((variances[:, first] ** 2).sum() - variances[:, first].max() ** 2, 0))
    excess = spread = 0.0
    for span in later:
        if fit.kept[:, span].any():
            noise += variances[:, span].sum()
        elif span != spans["learned"]:
            excess += (fit.coordinates[:, span] ** 2 - variances[:, span]).sum()
            spread += 2 * (variances[:, span] ** 2).sum()
    clearness = _clearness(size / (variances[:, first].mean() + 1e-300))
    return clearness * max(excess + np.sqrt(spread), 0), noise


def _hidden(fit: _Projection, learned: int, scale: np.ndarray, instability: float) -> float:
    """h is signal plus noise, and its slope is the signal's share. That much noise is missed."""
    own = 1 / fit.roots[:, learned, learned]  # the length of what h adds to the blocks before it
    whole = (np.linalg.inv(fit.roots)[:, learned] ** 2).sum(1)
    captured = (fit.kept * fit.coordinates)[:, learned]
    slope = np.minimum(captured / (own * scale), 1)
    return float(
        (captured**2 * np.minimum(instability * whole / own**2, 1) / (slope + 1e-300)).sum()
    )
