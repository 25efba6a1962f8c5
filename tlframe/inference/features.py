"""All the rows of one feature: its initial laws, each estimator on them, and the notes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.table import Feature
from ..errors import TlframeError
from ..law.estimands import Estimand
from ..law.structure import structure
from ..nuisance.crossfit import FittedSplit, Problem
from ..nuisance.feature_law import FeatureSupport
from ..nuisance.initial import featureless, initial_law
from ..nuisance.recalibration import recalibrate
from ..nuisance.redraws import Redrawer, Redraws
from . import diagnostics
from .diagnostics import Fit
from .estimate import NO_FEATURE, Estimate
from .methods import from_law, inapplicable, refit
from .notes import Findings, annotate
from .pieces import Piece, combine


class FeatureRows(NamedTuple):
    estimates: list[Estimate]
    fit: Fit
    warnings: list[str]
    errors: list[TlframeError]


def uses(problem: Problem, estimand: Estimand, columns: int = 1) -> frozenset[str]:
    return structure(estimand, problem.loss, problem.classes, columns, False).uses


def estimate_feature(
    problem: Problem, feature: Feature | None, estimands: Sequence[Estimand], methods: Sequence[str]
) -> FeatureRows:
    """With no feature, the estimands are those of the whole model.

    A row for the bootstrap holds the empirical estimate that it starts from.
    """
    work = _Work(problem, feature)
    errors: dict[Estimand, TlframeError] = {}
    kinds: dict[bool, list[Estimand]] = defaultdict(list)
    for estimand in estimands:
        try:
            kinds[work.needs_marginal(estimand)].append(estimand)
        except TlframeError as error:
            errors[estimand] = error

    wanted = {"empirical" if method == "bootstrap" else method for method in methods}
    pieces: dict[tuple[Estimand, str], list[Piece]] = defaultdict(list)
    for fitted in problem.fitted:
        for marginal in sorted(kinds):
            chosen = [each for each in kinds[marginal] if each not in errors]
            errors |= work.add_pieces(pieces, fitted, marginal, chosen, wanted)

    estimates, warnings = [], []
    for estimand in estimands:
        for method in methods:
            name = feature.name if feature else NO_FEATURE
            row = Estimate(name, estimand.name, method, importance=estimand.importance)
            if reason := inapplicable(method, estimand, problem.learner):
                estimates.append(replace(row, note=reason))
                continue
            if method == "refit" and feature and estimand not in errors:
                try:
                    pieces[estimand, method] = refit(problem, feature.columns)
                except TlframeError as error:
                    estimates.append(replace(row, converged=False, note=str(error)))
                    warnings.append(str(error))
                    continue
            if estimand in errors:
                estimates.append(replace(row, converged=False, note=str(errors[estimand])))
                warnings.append(f"No {estimand.name} for {name!r}. {errors[estimand]}")
                continue
            row = combine(row, pieces[estimand, "empirical" if method == "bootstrap" else method])
            row, doubts = annotate(row, work.findings(estimand in kinds.get(True, ())))
            estimates.append(row)
            warnings += doubts
    return FeatureRows(estimates, work.fit, warnings, list(errors.values()))


class _Work:
    """The nuisance fits of one feature, and what they show along the way."""

    def __init__(self, problem: Problem, feature: Feature | None) -> None:
        self.problem, self.feature, self.fit = problem, feature, Fit()
        self.columns = [problem.table.columns[j] for j in feature.columns] if feature else []
        self.support = FeatureSupport(self.columns) if feature else None
        self._redrawer: Redrawer | None = None
        self._ignored: dict[bool, list[bool]] = defaultdict(list)
        self._overlooked = False

    def needs_marginal(self, estimand: Estimand) -> bool:
        """Which kind of atoms the estimand needs. Refuses a feature that it cannot take."""
        needs = uses(self.problem, estimand, max(len(self.columns), 1))
        for column in self.columns if "x" in needs else ():
            if column.missing or (column.categorical and column.distinct > 2):
                fault = "missing values" if column.missing else "more than two unordered levels"
                raise TlframeError(
                    f"It needs the feature's value, but {column.name!r} has {fault}."
                )
            if "at" in needs and not column.discrete:
                raise TlframeError(f"It needs a discrete feature, but {column.name!r} is not.")
        return "marginal" in needs

    def add_pieces(
        self,
        pieces: dict[tuple[Estimand, str], list[Piece]],
        fitted: FittedSplit,
        marginal: bool,
        estimands: list[Estimand],
        methods: set[str],
    ) -> dict[Estimand, TlframeError]:
        """Estimate on one split from one kind of atoms. Returns the estimands that failed."""
        if not estimands:
            return {}
        try:
            redraws = self._redraws(fitted, marginal)
        except TlframeError as error:
            return dict.fromkeys(estimands, error)
        law, errors = initial_law(self.problem, fitted.split, redraws), {}
        for estimand in estimands:
            # Where the answer is 0 by construction, there is nothing to target.
            idle = estimand.importance and self.findings(marginal).zero
            try:
                found = from_law(self.problem, fitted, estimand, law, redraws, methods, idle)
            except TlframeError as error:
                errors[estimand] = error
                continue
            for method, piece in found.items():
                pieces[estimand, method].append(piece)
        return errors

    def findings(self, marginal: bool) -> Findings:
        constant = bool(self.columns) and all(column.constant for column in self.columns)
        ignored = bool(self._ignored[marginal]) and all(self._ignored[marginal])
        return Findings(self.fit, marginal, constant, ignored, self._overlooked)

    def _redraws(self, fitted: FittedSplit, marginal: bool) -> Redraws:
        problem, feature = self.problem, self.feature
        if feature is None or self.support is None:
            return featureless(fitted)
        if self._redrawer is None or self._redrawer.fitted is not fitted:
            self._redrawer = Redrawer(problem, fitted, feature, self.support)
        redraws = self._redrawer.marginal() if marginal else self._redrawer.conditional()
        ignored, share = diagnostics.ignores(redraws), 0.0
        self._ignored[marginal].append(ignored)
        if fitted.number == 0 and not marginal:
            self.fit = diagnostics.density_fit(problem, fitted.split, feature, redraws)
        if problem.recalibrate and not (self.findings(marginal).determined and not marginal):
            repaired, share = recalibrate(problem, fitted.split, self.columns, redraws)
            self._overlooked |= ignored and share > 0.5
            redraws, share = (redraws, 0.0) if ignored else (repaired, share)
        if fitted.number == 0 and np.isnan(self.fit.recalibrated):
            self.fit = self.fit._replace(recalibrated=share)
        if fitted.number == 0 and marginal:
            weights = problem.outcome.weights[fitted.split.rows]
            self.fit = self.fit._replace(
                overlap=diagnostics.overlap(redraws, weights / weights.sum())
            )
        return redraws
