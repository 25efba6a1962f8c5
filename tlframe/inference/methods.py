"""The estimators that work from one initial law: TMLE, and those it is compared with."""

import numpy as np

from ..data.question import Subgroup
from ..law.estimands import Estimand
from ..law.influence import Influence, evaluate_all
from ..law.structure import Structure
from ..learners.adapter import is_frozen
from ..nuisance.crossfit import CrossFit
from ..nuisance.initial import InitialLaw
from ..nuisance.spec import FitSpec
from ..second_order.step import bounds, expanded
from ..targeting import target
from .estimate import Round
from .several import each_value, is_linear
from .splits import Linear, SplitEstimate
from .tasks import is_loco

METHODS = ("tmle", "onestep", "plugin", "empirical", "bootstrap", "refit")


def inapplicable(method: str, estimand: Estimand, needs: Structure, spec: FitSpec) -> str:
    """Why the method does not apply, or nothing if it does."""
    if method == "refit" and not is_loco(spec, estimand):
        return "The method 'refit' does not apply: it is for LOCO, which compares two models."
    if method == "empirical" and "y" not in needs.uses:
        return "The method 'empirical' does not apply: the estimand is no mean of outcomes."
    if method in ("refit", "bootstrap") and is_frozen(spec.learner):
        return f"The method {method!r} does not apply: a frozen model cannot be fitted again."
    return ""


def from_law(
    spec: FitSpec,
    crossfit: CrossFit,
    estimand: Estimand,
    initial: InitialLaw,
    methods: set[str],
) -> dict[str, list[SplitEstimate]]:
    """This split's estimate of each value, by each of those methods that needs no further fit."""
    law, repeat, found = initial.law, crossfit.split.repeat, {}

    def estimate(value: float, terms: np.ndarray) -> SplitEstimate:
        count = spec.outcome.units.max() + 1
        return SplitEstimate(repeat, Linear.of(value, terms, law.atoms.w, law.units, count))

    def plain(influence: Influence) -> SplitEstimate:
        return estimate(influence.value, influence.observed)

    def one_step(influence: Influence) -> SplitEstimate:
        return estimate(influence.value + law.atoms.w @ influence.observed, influence.observed)

    if estimand.importance and initial.diagnosis.zero:
        return dict.fromkeys(methods, [estimate(0, 0 * law.atoms.w)] * (len(estimand._keys) or 1))
    if "empirical" in methods:
        found["empirical"] = list(map(plain, evaluate_all(estimand, law, empirical=True)))
    if not methods & {"tmle", "onestep", "plugin"}:
        return found
    influences = evaluate_all(estimand, law)
    found["plugin"], found["onestep"] = (list(map(each, influences)) for each in (plain, one_step))
    if "tmle" not in methods:
        return found
    law, influences, trace = target(estimand, law, influences)
    seconds = bounds(estimand, initial, law, influences)
    rows = [
        plain(influence)._replace(
            second=second,
            converged=steps[-1].gap <= 1,
            trace=tuple(Round(crossfit.number, k, *step) for k, step in enumerate(steps)),
        )
        for second, influence, *steps in zip(seconds, influences, *trace, strict=True)
    ]
    del influences  # whose memory the expansions need
    if not (initial.model and is_linear(estimand, law, initial.shaped)):
        both = zip(rows, each_value(estimand), strict=True)
        rows = [row._replace(second=expanded(row.second, each, initial, law)) for row, each in both]
    return found | {"tmle": rows}


def refit(
    spec: FitSpec, crossfits: list[CrossFit], blind: list[CrossFit], subgroup: Subgroup
) -> list[SplitEstimate]:
    """The mean held-out loss of a second model, blind to the feature, less that of the first."""
    outcome, found = spec.outcome, []
    for full, reduced in zip(crossfits, blind, strict=True):
        index = subgroup.positions(full.split.rows)
        rows = full.split.rows[index]
        gaps = spec.losses(rows, reduced.held_out[index]) - spec.losses(rows, full.held_out[index])
        w = outcome.weights[rows] / outcome.weights[rows].sum()
        estimate = Linear.of(w @ gaps, gaps, w, outcome.units[rows], outcome.units.max() + 1)
        found.append(SplitEstimate(full.split.repeat, estimate))
    return found
