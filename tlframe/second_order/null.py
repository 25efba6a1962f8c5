"""The test that an estimand which is never negative is 0.

It is then at its minimum, so its derivative along every path is 0. Each such derivative is an
ordinary estimand, whose influence function is the derivative of Ψ's. So the test is a χ² test of
their one-step estimates. For LOCO these are the covariances of Y and the terms, given Z.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from ..errors import TlframeError
from ..law.influence import evaluate
from ..learners.rows import cluster_sums
from ..nuisance.working_model import WorkingModel
from .expansion import Coordinates
from .paths import Curvature

# Of the test's level. Most weak effects are nearly linear, and three other blocks share the rest.
_LINE_SHARE = 0.76
_TESTED_OUTPUTS = 3  # of many classes, the commonest: more would only add degrees of freedom
_DESCENTS = 3  # a quadratic needs one, and a log loss with a strong effect two or three
_MOST_OF_THE_WAY = 0.9  # as Ψ may have no derivative at the null itself
NEAR_ZERO = 3  # standard errors, within which a square is far from normal
# Near zero, the most that the way within the working model may be over the shortest. Along terms
# that hardly move Ψ, the null lies at a law that is nothing like the data's.
_DETOUR = 3


class Score(NamedTuple):
    """Of a block of derivatives."""

    total: np.ndarray  # (term,)
    covariance: np.ndarray  # (term, term), between the units
    expected: np.ndarray  # the same under the law, which rare events cannot hide from
    bias: np.ndarray  # (term,): how far the product of the two fits' errors could move the total


class Derivatives(NamedTuple):
    """Of Ψ along a block's terms, at one law."""

    rows: np.ndarray  # (row, term): each row's part of the one-step estimates
    expected: np.ndarray  # (term, term): their covariance under the law
    sizes: np.ndarray  # (term,): the root mean square of their influence values


Scores = dict[str, Score]


def towards_null(curvature: Curvature, fitted: Coordinates) -> Curvature:
    """Most of the way down Ψ's steepest slope, since a score test is best made at the null."""
    estimand, start = curvature.estimand, curvature.influence.value
    for _ in range(_DESCENTS):
        gradient = fitted.gradient(curvature.slopes * curvature.weights)
        down = -fitted.field(gradient)
        value, slope = curvature.influence.value, -curvature.slope(down)
        if not (value > (1 - _MOST_OF_THE_WAY) * abs(start) and slope > 0):
            break
        error = np.linalg.norm(curvature.influence.observed * curvature.path.atoms.w)
        if value < NEAR_ZERO * error and error > _DETOUR * np.linalg.norm(fitted.scores @ gradient):
            break
        # Newton's step or, where Ψ is a lower power than a square, the step to that power's root.
        bend = _bend(curvature, down)
        step = _MOST_OF_THE_WAY * value / slope / max(bend, 1 - bend)
        try:
            found = evaluate(estimand, law := curvature.path.moved(step * down, far=True))
        except TlframeError:  # Ψ is not defined there
            break
        if not 0 < found.value < value:
            break
        curvature = Curvature(estimand, law, curvature.shaped, found)
    return curvature


def _bend(curvature: Curvature, field: np.ndarray) -> float:
    """ΨΨ″ / Ψ′² along the field: 0 at a corner, and at least ½ for a quadratic that is ≥ 0."""
    value, slope = curvature.influence.value, curvature.slope(field)
    return max(2 * (value / slope) * (curvature.quadratic(field) / slope), 0)


def derivatives(curvature: Curvature, model: WorkingModel) -> dict[str, Derivatives]:
    """For each block."""
    law, influence = curvature.path.law, curvature.influence
    w, power, local = law.atoms.w, _missing_power(curvature), curvature.is_local()
    spread, blocks = np.sqrt(law.atoms.q[:, -1]) * w, defaultdict(list)
    for field, factors in _terms(model):
        # Where rows do not act on each other, a function of Z only scales each row's response.
        shared = _derivative(curvature, field) if local else ()
        for name, factor in factors:
            slopes, own, y = [factor * a for a in shared] or _derivative(curvature, factor * field)
            extra = power * (w @ slopes)
            atoms = ((y + extra * influence.y) * spread).ravel()
            blocks[name].append((own + extra * influence.observed, atoms))
    found = {}
    for name, block in blocks.items():
        observed, expected = map(np.array, zip(*block, strict=True))
        found[name] = Derivatives((observed * w).T, expected @ expected.T, np.sqrt(observed**2 @ w))
    return found


def _terms(model: WorkingModel) -> Iterator[tuple[np.ndarray, list[tuple[str, np.ndarray]]]]:
    """Each field, with the functions of Z that multiply it and the names of their blocks."""
    directions, learned = model.directions, [each for _, each in model.terms]
    terms = [(j, name, m) for name, pairs in directions.blocks.items() for j, m in pairs.tolist()]
    for j, own in groupby(sorted(terms), lambda term: term[0]):
        values = directions.function(j).values()
        factors = [(name, directions.modifier(m)) for _, name, m in own]
        for output in np.eye(len(learned))[:_TESTED_OUTPUTS]:
            yield output[:, None, None] * values, factors
    for k in range(model.parts):
        yield np.array([each[k : k + 1].sum(0) for each in learned]), [("learned", np.ones(1))]


def scores(
    parts: Sequence[dict[str, Derivatives]], clusters: np.ndarray | None, product: float
) -> Scores:
    """Of laws on different rows. `product` is the bias of a mean, over its terms' deviation."""
    found = {}
    for name in parts[0]:
        rows, expected, sizes = zip(*(each[name] for each in parts), strict=True)
        sums = cluster_sums(np.vstack(rows), clusters)
        # Two folds train on each other, so with a learned term each pair of rows counts twice.
        covariance = sums.T @ sums * (2 if name == "learned" else 1)
        found[name] = Score(
            sums.sum(0), covariance, np.sum(expected, 0), product * np.sum(sizes, 0)
        )
    return found


def _derivative(curvature: Curvature, field: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of Ψ along a field: each row's part of it, each row's one-step estimate, and its D_Y."""
    atoms, response = curvature.path.atoms, curvature.response(field)
    along = (field * response.slopes).sum(0)
    slopes = np.einsum("ar,ar->r", along, atoms.g)
    # The response also holds the change in D_Y's centre, which is added back.
    return slopes, atoms.w @ slopes + response.observed + along[-1], response.y


def _missing_power(curvature: Curvature) -> float:
    """c / Ψ, where Ψ^(1 + c) is the power of Ψ that is tested.

    A root or an absolute value has a corner at 0, where no derivative vanishes, but its square has
    none. For a quadratic, c = 0.
    """
    value, steepest = curvature.influence.value, curvature.slopes
    if not (value > 0 and curvature.slope(steepest) > 0):
        return 0.0
    return max(1 - 2 * _bend(curvature, steepest), 0) / value


def statistic(repeats: Sequence[Sequence[Scores]]) -> float | None:
    """At most N(0, 1) under the null; or None, if no term moves the estimand.

    The splits of one repeat evaluate different units, so their scores add. Repeats are averaged.
    """
    found = []
    for splits in repeats:
        parts = {name: zip(*(each[name] for each in splits), strict=True) for name in splits[0]}
        summed = {name: Score(*(np.sum(p, axis=0) for p in each)) for name, each in parts.items()}
        flat = 1e-10 * max((each.covariance.max() for each in summed.values()), default=0)
        p_values = {name: _p_value(each, flat) for name, each in summed.items()}
        if not (live := {name: p for name, p in p_values.items() if p is not None}):
            return None
        # A block along which Ψ is flat says nothing, and gives up its share of the level. The
        # learned one never does, since the data decide whether it is there.
        other = (1 - _LINE_SHARE) / 3
        shares = {name: _LINE_SHARE if name == "line" else other for name in [*live, "learned"]}
        least = max(np.log1p(-p) / shares[name] for name, p in live.items())
        p = -np.expm1(least * sum(shares.values()))  # Šidák's rule
        found.append(-ndtri(np.clip(p, 1e-300, 1 - 1e-6)))
    return float(np.mean(found))


def _p_value(score: Score, flat: float) -> float | None:
    """Each direction gets the larger of its two variances."""
    variances, axes = np.linalg.eigh(score.covariance + score.expected)
    if not (kept := variances > max(flat, 1e-6 * variances[-1])).any():
        return None
    whiten = axes[:, kept] / np.sqrt(variances[kept])
    shares, turn = np.linalg.eigh(whiten.T @ score.covariance @ whiten)
    squares = (score.total @ whiten @ turn) ** 2 / np.maximum(shares, 1 - shares)
    margin = np.sqrt(score.bias @ score.bias / (np.trace(score.covariance) + 1e-300))
    length = max(np.sqrt(squares.sum()) - margin, 0)  # the bias may lie in any direction
    return min(float(chdtrc(kept.sum(), length**2)), 1 - 1e-16)
