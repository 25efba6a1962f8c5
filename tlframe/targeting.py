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
    """Alternate updates of q and g, starting from `initial` and the influence function there."""
    law, trace = initial, [_step(estimand, initial, influence, 0.0, 0.0)]
    while not Targeted(law, influence, trace).converged and not _stalled(trace):
        epsilon_y = epsilon_x = 0.0
        enough = trace[-1].tolerance / 2

        if abs(law.fluctuating @ influence.y[-1]) > enough:
            epsilon_y, reach = _fit(law.atoms.q[:, -1], influence.y, law.fluctuating)
            # q is the one large array, so it is copied once and then overwritten.
            q = np.empty(law.atoms.q.shape) if law.atoms.q is initial.atoms.q else law.atoms.q
            for rows, direction in influence.y_chunks():
                q[..., rows] = _tilt(law.atoms.q[..., rows], direction, epsilon_y, reach)
            law = replace(law, atoms=law.atoms._replace(q=q))
            influence = evaluate(estimand, law)

        solved = abs(law.fluctuating @ (influence.y[-1] + influence.x[-1])) <= 2 * enough
        if not solved and abs(law.fluctuating @ influence.x[-1]) > enough:
            epsilon_x, reach = _fit(law.atoms.g, influence.x, law.fluctuating)
            g = _tilt(law.atoms.g, influence.x, epsilon_x, reach)
            law = replace(law, atoms=law.atoms._replace(g=g))
            influence = evaluate(estimand, law)

        trace.append(_step(estimand, law, influence, epsilon_y, epsilon_x))
    return Targeted(law, influence, trace)


def _step(
    estimand: Estimand, law: AtomicLaw, influence: Influence, epsilon_y: float, epsilon_x: float
) -> Step:
    mean = law.fluctuating @ (influence.y[-1] + influence.x[-1])
    errors = np.bincount(law.units, law.fluctuating * (influence.observed - mean))
    std_error = np.sqrt(errors @ errors)
    tolerance = std_error / (3 * np.log(len(law.fluctuating) + 1))
    if estimand.importance and abs(influence.value) < std_error:
        # The standard error shrinks with the estimate, so the usual rule would chase zero for
        # ever. Here the interval starts at 0, and the score moves √Ψ by a quarter of its error.
        tolerance = std_error / 4
    tolerance = max(tolerance, 1e-12 * abs(influence.value))
    return Step(epsilon_y, epsilon_x, float(mean), float(tolerance), influence.value)


def _stalled(trace: list[Step]) -> bool:
    """At the cap, or no nearer a solution for five rounds: the atoms cannot reach the data."""
    gaps = [abs(step.mean_influence) for step in trace]
    return len(gaps) > MAX_ROUNDS or (len(gaps) > 6 and min(gaps[-5:]) > 0.95 * min(gaps[1:-5]))


def _excess(direction: np.ndarray, reach: float) -> np.ndarray:
    """By what factor a direction runs further than `reach` on each conditional law."""
    return np.maximum(np.abs(direction[:-1]).max(0) / reach, 1)


def _tilt(weights: np.ndarray, direction: np.ndarray, epsilon: float, reach: float) -> np.ndarray:
    """Multiply by exp(ε · direction), the direction held within reach, and renormalise."""
    tilted = direction * (epsilon / _excess(direction, reach))
    # The observed atom has no weight to speak of, and may lie far outside the others.
    np.clip(tilted[-1:], -_STEP, _STEP, out=tilted[-1:])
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

    def score(step: float) -> float:
        expected = (_tilt(weights, direction, step / reach, reach)[:-1] * direction[:-1]).sum(0)
        return rows @ (direction[-1] - expected)

    bound = np.copysign(_STEP, rows @ direction[-1])
    step = bound if score(bound) * bound >= 0 else brentq(score, -bound, bound, xtol=1e-4)
    return float(step / reach), float(reach)
