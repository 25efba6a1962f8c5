"""Move the law along the influence function until its score equation is solved.

The influence function's parts are orthogonal, so each has a move of its own. The part that is
linear in a numeric y shifts the mean of y on its link scale, which reaches a row however far out it
lies. The rest of D_Y tilts the weights q, and D_X tilts the weights g.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .law.atoms import AtomicLaw, Atoms
from .law.estimands import Estimand
from .law.influence import Influence, evaluate

MAX_ROUNDS = 30  # most rows need one or two, and a nearly determined feature about ten
_PATIENCE = 6  # rounds with no new best, after which there will be none
_HALVINGS = 8  # of a move that overshoots, by which it is within half a percent of the solution
_REACH = 5.0  # how far a direction may run, in its own standard deviations
_STEP = 3.0  # the most that one step may change the logarithm of a weight or of a rate
# Of the first tolerance. Where the solution has no influence left, as an importance of 0 has none,
# the standard error shrinks as fast as the score, and a tolerance that followed it is never met.
_FINEST = 0.01


class Step(NamedTuple):
    epsilon_y: float
    epsilon_x: float
    mean_influence: float
    tolerance: float
    estimate: float

    @property
    def gap(self) -> float:
        """What is left to solve. At 1 or less, it is solved."""
        return abs(self.mean_influence) / self.tolerance if self.mean_influence else 0.0


class Targeted(NamedTuple):
    law: AtomicLaw
    influence: Influence
    trace: list[Step]  # from the initial law to this one

    @property
    def converged(self) -> bool:
        return self.trace[-1].gap <= 1


def target(estimand: Estimand, law: AtomicLaw, influence: Influence) -> Targeted:
    """From a law and the influence function there, to the best law that the rounds reach."""
    now = best = Targeted(law, influence, [_step(law, influence, 0.0, 0.0, 1e-300)])
    while not best.converged and len(now.trace) <= min(MAX_ROUNDS, len(best.trace) + _PATIENCE):
        now = _round(estimand, now)
        best = min(best, now, key=lambda each: each.trace[-1].gap)
    return best


def _round(estimand: Estimand, start: Targeted) -> Targeted:
    """One move. If it overshoots and gains nothing, go back to the solution that it passed."""
    before, finest = start.trace[-1], _FINEST * start.trace[0].tolerance
    end, epsilon_y, epsilon_x = _moved(start.law, start.influence, before.tolerance)

    def at(share: float) -> Targeted:
        law = replace(start.law, atoms=_between(start.law.atoms, end, share))
        influence = evaluate(estimand, law)
        step = _step(law, influence, share * epsilon_y, share * epsilon_x, finest)
        return Targeted(law, influence, [*start.trace, step])

    def overshoots(found: Targeted) -> bool:
        return found.trace[-1].mean_influence * before.mean_influence < 0

    found, share = at(1), 1.0
    if overshoots(found) and found.trace[-1].gap >= before.gap:
        for halving in range(1, _HALVINGS + 1):
            share += (-1 if overshoots(found) else 1) / 2**halving
            if (found := at(share)).converged:
                break
    return found


def _between(start: Atoms, end: Atoms, share: float) -> Atoms:
    if share == 1:
        return end
    pairs = zip(start, end, strict=True)
    return Atoms(*(a if a is b else (1 - share) * a + share * b for a, b in pairs))


def _step(
    law: AtomicLaw, influence: Influence, epsilon_y: float, epsilon_x: float, finest: float
) -> Step:
    mean = float(law.fluctuating @ (influence.y[-1] + influence.x[-1]))
    values = influence.observed
    errors = np.bincount(law.units, law.fluctuating * (values - law.fluctuating @ values))
    # The usual SE / log n, made three times as strict, and no finer than rounding allows.
    tolerance = np.sqrt(errors @ errors) / (3 * np.log(len(law.units) + 1))
    tolerance = max(tolerance, 1e-12 * abs(influence.value), finest)
    return Step(epsilon_y, epsilon_x, mean, float(tolerance), influence.value)


def _moved(law: AtomicLaw, influence: Influence, tolerance: float) -> tuple[Atoms, float, float]:
    """One round. A part that is solved stays put."""
    atoms, rows = law.atoms, law.fluctuating
    deviations = np.zeros_like(influence.y)  # of the y atoms from their mean, at the observed x
    if not law.classes:
        own = atoms.centre[-1] + atoms.spread[-1] * atoms.noise
        deviations = np.vstack([own[:-1], atoms.observed_y]) - (own * atoms.q[:, -1]).sum(0)
    linear = influence.slope[-1] * deviations
    rest = influence.y - linear
    scores = [abs(rows @ part[-1]) for part in (linear, rest, influence.x)]
    # A long step in one part changes the others too much to follow them in the same round.
    least = max(scores) if max(scores) > abs(influence.value) / 4 else tolerance / 3
    epsilon_y = epsilon_x = 0.0
    if scores[1] >= least:
        epsilon_y, reach = _fit(atoms.q[:, -1], rest, rows)
        q = np.empty(atoms.q.shape)
        for chunk, direction in influence.y_chunks():
            if not law.classes:
                direction = direction - _linear_part(atoms, influence.slope, chunk)
            q[..., chunk] = _tilt(atoms.q[..., chunk], _within(direction, reach), epsilon_y)
        atoms = atoms._replace(q=q)
    if scores[0] >= least:
        atoms, epsilon_y = _shifted(law, atoms, influence.slope, deviations[-1])
    if scores[2] >= least:
        epsilon_x, reach = _fit(atoms.g, influence.x, rows)
        atoms = atoms._replace(g=_tilt(atoms.g, _within(influence.x, reach), epsilon_x))
    return atoms, epsilon_y, epsilon_x


def _linear_part(atoms: Atoms, slope: np.ndarray, rows: slice) -> np.ndarray:
    noise = atoms.noise[:, None, rows]
    centred = noise - (noise * atoms.q[..., rows]).sum(0)
    return slope[:, rows] * np.broadcast_to(atoms.spread, slope.shape)[:, rows] * centred


def _shifted(
    law: AtomicLaw, atoms: Atoms, slope: np.ndarray, residuals: np.ndarray
) -> tuple[Atoms, float]:
    """The classical fluctuation: regress the residuals on the slope, on the scale of the link."""
    rows, own = law.fluctuating, slope[-1]
    # Far beyond the data's own slopes, as a density ratio can be, no row supports a move.
    reach = max(np.abs(own).max(), _REACH * np.sqrt(rows @ (atoms.g * slope**2).sum(0)))
    slope = np.clip(slope, -reach, reach)
    mean = atoms.observed_y - residuals
    epsilon = rows @ (own * residuals) / (rows @ (own**2 * (mean if law.log_link else 1)))
    if not law.log_link:
        return atoms._replace(centre=atoms.centre + epsilon * slope), float(epsilon)
    epsilon = np.clip(epsilon, -_STEP / reach, _STEP / reach)
    factor = np.exp(epsilon * slope)
    scaled = atoms._replace(centre=atoms.centre * factor, spread=atoms.spread * factor)
    return scaled, float(epsilon)


def _within(direction: np.ndarray, reach: float) -> np.ndarray:
    """The direction, scaled down on each conditional law where it runs further than `reach`."""
    furthest = np.maximum(direction[:-1].max(0), -direction[:-1].min(0))
    held = direction * (reach / np.maximum(furthest, reach))
    # The observed atom has little weight, and may lie far outside the others.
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
    reach = _REACH * np.sqrt(rows @ (weights * direction**2).sum(0))
    if not reach > 0:
        return 0.0, 1.0
    held, gap = _within(direction, reach) / reach, rows @ direction[-1]

    def score(step: float) -> float:
        tilted = weights * np.exp(held * step)
        return gap - rows @ (np.einsum("ar,ar->r", tilted, direction) / tilted.sum(0))

    # The score falls as the step grows. Start from Newton's guess, and look further if need be.
    guess = gap / (rows @ np.einsum("ar,ar,ar->r", weights, held, direction))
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
