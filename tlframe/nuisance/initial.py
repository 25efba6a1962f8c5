"""Build the initial law: draw the feature, refit its effect, and add the law of Y."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.question import Subgroup
from ..data.table import Feature
from ..law.atoms import AtomicLaw
from .crossfit import CrossFit
from .diagnostics import DETERMINED, FeatureDiagnostics, free_share_and_spread, ignores, overlap
from .directions import Directions, by_relevance
from .outcome_law import atomic_law, check_size, padded
from .redraws import HeldOut, Redraws
from .refinement import find_misfit, refine
from .sampler import ConditionalSampler
from .spec import FitSpec
from .spread import Spread, bounded, spread_at
from .working_model import WorkingModel, refit_mean, refit_scale

# How far the errors of the two fits are taken to be correlated. No data can show it, since both
# fits missed that structure. It is what the effects planted in the hotel table need.
_ALIGNMENT = 0.25


class Diagnosis(NamedTuple):
    """What the fits showed, for one kind of redraw."""

    diagnostics: FeatureDiagnostics = FeatureDiagnostics()
    marginal: bool = False
    constant: bool = False
    ignored: bool = False  # by the learner
    learner_error: float = 0.0  # the share of the held-out error that is the learner's own
    most_error: float = 0.0  # the density's share, by the larger of its two estimates
    unseen: float = 0.0  # the share that it may have beyond its leverage
    product: float = 0.0  # the most that the fits' errors can share, over the noise in Y and X

    @property
    def determined(self) -> bool:
        return not self.marginal and self.diagnostics.free_share < DETERMINED

    @property
    def zero(self) -> bool:
        """Whether any importance is 0 by construction."""
        return self.constant or self.determined


class InitialLaw(NamedTuple):
    law: AtomicLaw
    diagnosis: Diagnosis
    # At any of the law's rows; unless there is no feature, or it cannot vary.
    model: Callable[[np.ndarray], WorkingModel] | None = None
    shaped: bool = False  # whether the spread and the shape of y depend on the columns


class InitialLaws:
    """Of one feature on one split, for any subgroup, all from the same fits.

    With no sampler, the law is of the whole model: all columns count as Z.
    """

    def __init__(
        self, spec: FitSpec, crossfit: CrossFit, sampler: ConditionalSampler | None, marginal: bool
    ) -> None:
        self._spec, self._crossfit = spec, crossfit
        self._feature = sampler.feature if sampler else None
        self._columns = sampler.feature.columns if sampler else ()
        self._key = spec.hidden, crossfit.number, self._columns, marginal
        if sampler:
            make = partial(_diagnosed, spec, sampler, marginal)
            redraws, found = spec.store.get(("redraws", *self._key), make)
        else:
            ones, found = np.ones((1, len(crossfit.held_out))), Diagnosis()
            f = crossfit.held_out.T[:, None]
            redraws = Redraws(HeldOut.of(crossfit.split), ones[None], ones, f)
        self._redraws = padded(redraws)
        self._found = found._replace(learner_error=crossfit.excess)
        self._spread: Spread | None = None

    def _spread_at_atoms(self) -> Spread:
        if self._spread is None:
            spec, name = self._spec, self._feature.name if self._feature else "y"
            check_size(spec, name, len(self._redraws.g) - 1, len(self._columns), True)
            make = partial(spread_at, spec, self._crossfit, self._columns, self._redraws)
            self._spread = spec.store.get(("spread at", *self._key), make)
        return self._spread

    def of(self, subgroup: Subgroup, shaped: bool) -> InitialLaw:
        spec, feature, redraws, found = self._spec, self._feature, self._redraws, self._found
        spread = self._spread_at_atoms() if shaped else None
        if subgroup.members is not None:
            index = subgroup.positions(redraws.held.rows)
            redraws = redraws.take(index)
            spread = spread and Spread(*(each[..., index] for each in spread))
            if feature and not found.determined:  # it may be so within the subgroup
                free, _ = free_share_and_spread(spec, feature, redraws)
                found = found._replace(
                    constant=subgroup.holds_constant(spec.table, feature),
                    diagnostics=found.diagnostics._replace(free_share=free),
                )
        members = subgroup.positions(np.arange(len(spec.table)))
        counts = [np.sum(spec.outcome.values[members] == k) for k in range(spec.classes)]
        order = np.argsort(np.negative(counts), kind="stable").tolist()
        if feature is None or found.zero:
            return InitialLaw(atomic_law(spec, redraws, spread, order), found, shaped=shaped)

        directions, diagnostics = _directions(spec, feature, redraws, members), found.diagnostics
        f, fits = refit_mean(spec, redraws, directions, diagnostics.instability, order)
        redraws, scale = redraws._replace(f=f), None
        if spread:
            logs, scale = refit_scale(spec, redraws, spread.scale, directions)
            spread = spread._replace(scale=bounded(np.exp(logs)))
        law = atomic_law(spec, redraws, spread, order)
        if spec.recalibrate and not found.marginal:
            law = with_own_x(law, diagnostics.density_error)
        diagnostics = diagnostics._replace(recalibrated=float(spec.recalibrate))
        found = _with_errors(spec, found._replace(diagnostics=diagnostics))
        directions.forget()
        return InitialLaw(law, found, partial(WorkingModel.of, directions, fits, scale), shaped)


def _directions(
    spec: FitSpec, feature: Feature, redraws: Redraws, members: np.ndarray
) -> Directions:
    """`members` are all the table's rows in question."""
    rows, centre = redraws.held.rows, redraws.expected(spec.family.link(redraws.f))
    # The rotations of a three-way split add their scores, so there y itself chooses their terms.
    whole = redraws.held.evaluates.all()
    at, guide = (rows, centre) if whole else (members, spec.outcome.targets(members).T)
    k = guide.var(1).argmax()
    others = by_relevance(spec, feature, at, guide[k])
    return Directions(spec, feature, rows, redraws.x, redraws.g, centre[k], others, len(members))


def _with_errors(spec: FitSpec, found: Diagnosis) -> Diagnosis:
    """Leverage is a linear model's whole error, but a rougher fit may miss as much as it shows."""
    shown = [each for j, each in enumerate(spec.table.columns) if j not in spec.hidden]
    linear = sum(each.width for each in shown) / len(spec.table)
    unseen = max(np.nan_to_num(found.diagnostics.density_error) - linear, 0)
    # A linear model's error is noise, which the learner's cannot share. That of rare levels is
    # not, since both fits shrink them, and so miss the same.
    linear -= sum(each.rare_levels for each in shown) / len(spec.table)
    product = _ALIGNMENT * np.sqrt(max(found.most_error - linear, 0) * found.learner_error)
    return found._replace(unseen=float(unseen), product=float(product))


def with_own_x(law: AtomicLaw, share: float) -> AtomicLaw:
    """Give each row's own x the weight that takes `share` off its squared distance from the mean.

    A density fitted on other rows is further from this one than the true law is, by its own error.
    This takes that error out of every estimand at once.
    """
    kept = np.sqrt(1 - np.clip(share, 0, 0.99))
    g = law.atoms.g * kept
    g[-1] += 1 - kept
    return replace(law, atoms=law.atoms._replace(g=g))


def _diagnosed(
    spec: FitSpec, sampler: ConditionalSampler, marginal: bool
) -> tuple[Redraws, Diagnosis]:
    """The redraws, under a density that is refined if it needs to be and may be."""
    feature, redraws, diagnostics = sampler.feature, sampler.redraws(marginal), FeatureDiagnostics()
    if marginal or sampler.support.discrete:
        weights = spec.outcome.weights[redraws.held.rows]
        diagnostics = diagnostics._replace(overlap=overlap(redraws, weights))
    constant, most = Subgroup().holds_constant(spec.table, feature), 0.0
    if not marginal:
        free, ratio = free_share_and_spread(spec, feature, redraws)
        misfit = find_misfit(spec, feature, redraws) if np.isfinite(ratio) else None
        error, refined = sampler.excess, misfit is not None and spec.recalibrate
        if misfit and refined:
            redraws, error = refine(spec, redraws, misfit), error.joined(misfit.excess)
            free, ratio = free_share_and_spread(spec, feature, redraws)
        diagnostics = diagnostics._replace(
            free_share=free,
            spread_ratio=ratio,
            density_misfit=misfit.share if misfit and not refined else 0.0,
            refined=refined,
            density_error=float(error),
        )
        most = error.most
    if not (constant or diagnostics.free_share < DETERMINED):
        diagnostics = diagnostics._replace(instability=sampler.instability(redraws))
    return redraws, Diagnosis(diagnostics, marginal, constant, ignores(redraws), most_error=most)
