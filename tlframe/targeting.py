"""Stage 4: tilt the law along the influence function until its score equation is solved."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .law.atoms import AtomicLaw
from .law.estimands import Estimand
from .law.influence import Influence, evaluate

MAX_ROUNDS = 30
_REACH = 5.0  # how far a direction may run, in its own standard deviations
_STEP = 3.0  # the most that one step may change the logarithm of a weight


class Step(NamedTuple):
    epsilon_y: float
    epsilon_x: float
    mean_influence: float
    tolerance: float
    estimate: float


class Targeted(NamedTuple):
    law: AtomicLaw
    influence: Influence
    trace: list[Step]  # from the initial law on

    @property
    def converged(self) -> bool:
        return abs(self.trace[-1].mean_influence) <= self.trace[-1].tolerance


def target(estimand: Estimand, initial: AtomicLaw, influence: Influence) -> Targeted:
    """Update q along D_Y and g along D_X, from `initial` and the influence function there."""
    first_error = _std_error(initial, influence)

    def step(epsilon_y: float, epsilon_x: float) -> Step:
        mean = float(law.fluctuating @ (influence.y[-1] + influence.x[-1]))
        std_error = _std_error(law, influence)
        tolerance = max(std_error / (3 * np.log(len(law.units) + 1)), 1e-12 * abs(influence.value))
        # Near zero the standard error shrinks with the estimate, and the usual rule would chase
        # it for ever. What is left here is small beside an interval that starts at 0.
        if estimand.importance and abs(influence.value) < std_error:
            tolerance = std_error / 4
        if estimand.importance and len(trace) > 5 and abs(influence.value) < first_error / 2:
            tolerance = max(tolerance, first_error / 4)
        return Step(epsilon_y, epsilon_x, mean, float(tolerance), influence.value)

    law = initial
    trace: list[Step] = []
    trace.append(step(0.0, 0.0))
    while not Targeted(law, influence, trace).converged and not _stalled(trace):
        # The parts are orthogonal, so q and g move at once. A part that is solved stays put.
        atoms, rows, enough = law.atoms, law.fluctuating, trace[-1].tolerance / 2
        q, g, epsilon_y, epsilon_x = atoms.q, atoms.g, 0.0, 0.0
        score_y, score_x = abs(rows @ influence.y[-1]), abs(rows @ influence.x[-1])
        if score_y > enough:
            epsilon_y, reach = _fit(q[:, -1], influence.y, rows)
            # q is the one large array, so it is copied once and then overwritten.
            q = np.empty(q.shape) if q is initial.atoms.q else q
            for chunk, direction in influence.y_chunks():
                q[..., chunk] = _tilt(atoms.q[..., chunk], _within(direction, reach), epsilon_y)
        # A long step in q changes D_X too much to follow it in the same round.
        if score_x > enough and not score_y > max(enough, score_x, abs(influence.value) / 4):
            epsilon_x, reach = _fit(g, influence.x, rows)
            g = _tilt(g, _within(influence.x, reach), epsilon_x)
        law = replace(law, atoms=atoms._replace(q=q, g=g))
        influence = evaluate(estimand, law)
        trace.append(step(epsilon_y, epsilon_x))
    return Targeted(law, influence, trace)


def _std_error(law: AtomicLaw, influence: Influence) -> float:
    values = influence.observed
    errors = np.bincount(law.units, law.fluctuating * (values - law.fluctuating @ values))
    return float(np.sqrt(errors @ errors))


def _stalled(trace: list[Step]) -> bool:
    """At the cap, or no nearer a solution for five rounds: the atoms cannot reach the data."""
    gaps = [abs(step.mean_influence) for step in trace]
    return len(gaps) > MAX_ROUNDS or (len(gaps) > 6 and min(gaps[-5:]) > 0.95 * min(gaps[1:-5]))


def _within(direction: np.ndarray, reach: float) -> np.ndarray:
    """The direction, scaled down on each conditional law where it runs further than `reach`."""
    furthest = np.maximum(direction[:-1].max(0), -direction[:-1].min(0))
    held = direction * (reach / np.maximum(furthest, reach))
    # The observed atom has no weight to speak of, and may lie far outside the others.
    np.clip(held[-1:], -reach, reach, out=held[-1:])
    return held


def _tilt(weights: np.ndarray, direction: np.ndarray, epsilon: float) -> np.ndarray:
    """Multiply by exp(ε · direction), and renormalise."""
    tilted = np.multiply(direction, epsilon)
    np.exp(tilted, out=tilted)
    tilted *= weights
    tilted /= tilted.sum(0)
    return tilted


def _fit(weights: np.ndarray, direction: np.ndarray, rows: np.ndarray) -> tuple[float, float]:
    """The maximum-likelihood ε within one step, and the reach of its direction.

    Where the direction is scaled down to stay within reach, the row's weight in the likelihood is
    scaled up to match. So the score is still the influence function, untrimmed, but a large
    density ratio cannot throw the law far from the data.
    """
    reach = _REACH * np.sqrt(rows @ (weights[:-1] * direction[:-1] ** 2).sum(0))
    if not reach > 0:
        return 0.0, 1.0

    held, gap = _within(direction, reach)[:-1], rows @ direction[-1]

    def score(step: float) -> float:
        tilted = weights[:-1] * np.exp(held * (step / reach))
        return gap - rows @ (np.einsum("ar,ar->r", tilted, direction[:-1]) / tilted.sum(0))

    # The score falls as the step grows. Start from Newton's guess, and look further if need be.
    guess = gap * reach / (rows @ np.einsum("ar,ar,ar->r", weights[:-1], held, direction[:-1]))
    if not (np.isfinite(guess) and score(0) * gap > 0):  # the direction is all rounding error
        return 0.0, 1.0
    step = float(np.clip(guess, -_STEP, _STEP))
    if abs(left := score(step)) > 0.02 * abs(gap):
        bound = np.copysign(_STEP, gap)
        if left * gap < 0:
            step = brentq(score, 0, step, rtol=1e-2)
        else:
            step = bound if score(bound) * gap >= 0 else brentq(score, step, bound, rtol=1e-2)
    return float(step / reach), float(reach)
