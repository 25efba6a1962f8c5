"""The estimators that work from one initial law: TMLE, and those it is compared with."""

import numpy as np
from sklearn.frozen import FrozenEstimator

from ..law.atoms import AtomicLaw
from ..law.estimands import Estimand
from ..law.influence import evaluate
from ..law.structure import Structure
from ..nuisance.crossfit import FittedSplit, Problem
from ..nuisance.redraws import Redraws
from ..targeting import target
from .estimate import Round
from .pieces import Linear, NearZero, Piece

METHODS = ("tmle", "onestep", "plugin", "empirical", "bootstrap", "refit")


def inapplicable(method: str, estimand: Estimand, needs: Structure, learner: object) -> str:
    """Why the method does not apply, or nothing if it does."""
    if method == "refit" and not estimand.refit:
        return "The method 'refit' does not apply: it is for LOCO, which compares two models."
    if method == "empirical" and "y" not in needs.uses:
        return "The method 'empirical' does not apply: the estimand is no mean of outcomes."
    if method in ("refit", "bootstrap") and isinstance(learner, FrozenEstimator):
        return f"The method {method!r} does not apply: a frozen model cannot be fitted again."
    return ""


def from_law(
    problem: Problem,
    fitted: FittedSplit,
    estimand: Estimand,
    law: AtomicLaw,
    redraws: Redraws,
    methods: set[str],
    zero: bool,
) -> dict[str, Piece]:
    """This split's piece by each of those methods that needs no further fit.

    With `zero`, the estimand is known to be 0 at this law.
    """
    repeat, w, pieces = fitted.split.repeat, law.atoms.w, {}

    def linear(value: float, terms: np.ndarray) -> Linear:
        return Linear.of(value, terms, w, law.units, problem.outcome.units.max() + 1)

    def near_zero() -> NearZero:
        mu = (redraws.f * redraws.g).sum(1)
        y, h = problem.outcome.targets(fitted.split.rows).T, redraws.f - mu[:, None]
        products, squares = ((y - mu) * h[:, -1]).sum(0), (h**2).sum(0)
        test = linear(w @ products, products)
        # A small importance is a multiple of E h², whose root the test estimates.
        multiple = initial.value / (w @ (squares * redraws.g).sum(0) + 1e-300)
        unit_variance = max(multiple, 0) * test.variance / (w @ squares[-1] + 1e-300)
        return NearZero(test, initial.value, unit_variance)

    if zero:
        nothing = linear(0, 0 * w)
        return dict.fromkeys(methods, Piece(repeat, nothing, NearZero(nothing, 0.0, 0.0)))
    if "empirical" in methods:
        classical = evaluate(estimand, law, empirical=True)
        pieces["empirical"] = Piece(repeat, linear(classical.value, classical.observed))
    if not methods & {"tmle", "onestep", "plugin"}:
        return pieces
    initial = evaluate(estimand, law)
    pieces["plugin"] = Piece(repeat, linear(initial.value, initial.observed))
    corrected = initial.value + w @ initial.observed
    pieces["onestep"] = Piece(repeat, linear(corrected, initial.observed))
    if "tmle" in methods:
        targeted = target(estimand, law, initial)
        pieces["tmle"] = Piece(
            repeat,
            linear(targeted.influence.value, targeted.influence.observed),
            near_zero() if estimand.importance else None,
            0.0 if targeted.converged else abs(targeted.trace[-1].mean_influence),
            tuple(Round(fitted.number, k, *step) for k, step in enumerate(targeted.trace)),
        )
    return pieces


def refit(problem: Problem, columns: tuple[int, ...]) -> list[Piece]:
    """The mean held-out loss of a second model, blind to the feature, less that of the first."""
    outcome, pieces = problem.outcome, []
    for full, reduced in zip(problem.fitted, problem.refitted(columns).fitted, strict=True):
        rows = full.split.rows
        gaps = problem.losses(rows, reduced.held_out) - problem.losses(rows, full.held_out)
        w = outcome.weights[rows] / outcome.weights[rows].sum()
        estimate = Linear.of(w @ gaps, gaps, w, outcome.units[rows], outcome.units.max() + 1)
        pieces.append(Piece(full.split.repeat, estimate))
    return pieces
