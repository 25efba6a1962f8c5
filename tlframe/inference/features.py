"""All the rows of one feature: its initial laws, each estimator on them, and the notes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..data.columns import Column
from ..data.table import Feature
from ..errors import TlframeError
from ..law.estimands import Estimand
from ..law.structure import structure
from ..nuisance.crossfit import FittedSplit, Problem
from ..nuisance.initial import featureless, initial_law
from ..nuisance.recalibration import recalibrate, temper
from ..nuisance.redraws import Redrawer, Redraws
from ..nuisance.refinement import refine
from .diagnostics import Fit, density_fit, ignores, overlap
from .estimate import NO_FEATURE, Estimate
from .methods import from_law, inapplicable, refit
from .notes import Findings, annotate
from .pieces import Piece, combine

Task = tuple[Feature | None, list[Estimand]]


class FeatureRows(NamedTuple):
    estimates: list[Estimate]
    fit: Fit
    doubts: list[str]
    errors: list[TlframeError]  # one for each estimand that has no answer


def uses(problem: Problem, estimand: Estimand, columns: int = 1) -> frozenset[str]:
    return structure(estimand, problem.loss, problem.classes, columns, False).uses


def estimate_feature(
    problem: Problem, feature: Feature | None, estimands: Sequence[Estimand], methods: Sequence[str]
) -> FeatureRows:
    """With no feature, the estimands are those of the whole model.

    A failure costs only the rows that it touches. A row for the bootstrap holds the empirical
    estimate that it starts from.
    """
    columns = [problem.table.columns[j] for j in feature.columns] if feature else []
    errors: dict[Estimand, TlframeError] = {}
    marginal: dict[Estimand, bool] = {}  # which kind of atoms each estimand needs
    for estimand in estimands:
        try:
            marginal[estimand] = "marginal" in _accepted(problem, estimand, columns)
        except TlframeError as error:
            errors[estimand] = error

    wanted = {"empirical" if method == "bootstrap" else method for method in methods}
    pieces: dict[tuple[Estimand, str], list[Piece]] = defaultdict(list)
    findings: dict[bool, list[Findings]] = defaultdict(list)
    for fitted in problem.fitted:
        redrawer, law = feature and Redrawer(problem, fitted, feature), None
        for kind in sorted(set(marginal.values())):
            for estimand in [e for e in marginal if marginal[e] == kind and e not in errors]:
                try:
                    if law is None:
                        redraws, found = _prepared(problem, fitted, redrawer, columns, kind)
                        law = initial_law(problem, fitted.split, redraws)
                        findings[kind].append(found)
                    zero = estimand.importance and found.zero
                    new = from_law(problem, fitted, estimand, law, redraws, wanted, zero)
                except TlframeError as error:
                    errors[estimand] = error
                    continue
                for method, piece in new.items():
                    pieces[estimand, method].append(piece)
            law = None

    name, estimates, doubts = feature.name if feature else NO_FEATURE, [], []
    for estimand in estimands:
        for method in methods:
            row = Estimate(name, estimand.name, method, importance=estimand.importance)
            if reason := inapplicable(method, estimand, problem.learner):
                estimates.append(replace(row, note=reason))
                continue
            try:
                if estimand in errors:
                    raise errors[estimand]
                if method == "refit":
                    row = combine(row, refit(problem, feature.columns if feature else ()))
                else:
                    row = combine(row, pieces[estimand, method.replace("bootstrap", "empirical")])
                row, more = annotate(row, Findings.overall(findings[marginal[estimand]]))
            except TlframeError as error:
                row = replace(row, converged=False, note=str(error))
                more = [f"No {estimand.name} for {name!r}. {error}"]
            estimates.append(row)
            doubts += more
    fits = {kind: each[0].fit for kind, each in findings.items() if each}
    fit = fits.get(False, fits.get(True, Fit()))._replace(overlap=fits.get(True, Fit()).overlap)
    return FeatureRows(estimates, fit, doubts, list(errors.values()))


def _accepted(problem: Problem, estimand: Estimand, columns: list[Column]) -> frozenset[str]:
    """What the estimand uses, once it is clear that it can take these columns."""
    needs = uses(problem, estimand, max(len(columns), 1))
    for column in columns if "x" in needs else ():
        if column.missing or (column.categorical and column.distinct > 2):
            fault = "missing values" if column.missing else "more than two unordered levels"
            raise TlframeError(
                f"{estimand.name!r} needs the feature's value, but {column.name!r} has {fault}. "
                "Make it a complete numeric column, or leave it out of `features`."
            )
        if "at" in needs and not column.discrete:
            raise TlframeError(
                f"{estimand.name!r} needs a discrete feature, but {column.name!r} has "
                f"{column.distinct} values. Name the treatment in `features`."
            )
    return needs


def _prepared(
    problem: Problem,
    fitted: FittedSplit,
    redrawer: Redrawer | None,
    columns: list[Column],
    marginal: bool,
) -> tuple[Redraws, Findings]:
    """The x atoms with their predictions, checked and repaired."""
    redraws, split = redrawer.redraws(marginal) if redrawer else featureless(fitted), fitted.split
    if problem.recalibrate and problem.classes:
        redraws = temper(problem, split, redraws)
    if redrawer is None:
        return redraws, Findings()
    if marginal:
        fit = Fit(overlap=overlap(redraws, problem.outcome.weights[split.rows]))
    else:
        fit = density_fit(problem, split, redrawer.feature, redraws)
    found = Findings(fit, marginal, all(each.constant for each in columns), ignores(redraws))
    if not problem.recalibrate or found.constant or found.determined:
        return redraws, found._replace(fit=fit._replace(recalibrated=0.0))
    if not (marginal or found.ignored):
        refined = refine(problem, split, redrawer.feature, redraws, fit.density_misfit > 0)
        if refined is not redraws:
            redraws = refined
            fit = density_fit(problem, split, redrawer.feature, redraws)._replace(refined=True)
    repaired, share = recalibrate(problem, split, redrawer.feature, redraws)
    if found.ignored:
        return redraws, found._replace(fit=fit._replace(recalibrated=0.0), overlooked=share > 0.5)
    return repaired, found._replace(fit=fit._replace(recalibrated=share))
