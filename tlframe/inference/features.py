"""All the rows of one feature: its initial laws, each estimator on them, and the notes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..data.table import Feature
from ..errors import TlframeError
from ..law.estimands import Estimand
from ..law.structure import Structure, structure
from ..nuisance.crossfit import FittedSplit, Problem
from ..nuisance.initial import initial_law
from ..nuisance.redraws import Redrawer
from .diagnostics import Fit
from .estimate import NO_FEATURE, Estimate
from .methods import from_law, inapplicable, refit
from .notes import Findings, annotate
from .pieces import Piece, combine
from .preparation import check_columns, check_identified, prepared


class FeatureRows(NamedTuple):
    estimates: list[Estimate]
    fit: Fit
    doubts: list[str]
    errors: list[TlframeError]  # one for each estimand that has no answer


@dataclass
class _Tally:
    """One estimand's progress through the splits."""

    estimand: Estimand
    needs: Structure
    pieces: dict[str, list[Piece]] = field(default_factory=lambda: defaultdict(list))
    findings: list[Findings] = field(default_factory=list)
    error: TlframeError | None = None

    @property
    def marginal(self) -> bool:
        return "marginal" in self.needs.uses


def structure_of(problem: Problem, estimand: Estimand, columns: int = 1) -> Structure:
    return structure(estimand, problem.loss, problem.classes, max(columns, 1), False)


def estimate_feature(
    problem: Problem, feature: Feature | None, estimands: Sequence[Estimand], methods: Sequence[str]
) -> FeatureRows:
    """With no feature, the estimands are those of the whole model.

    A failure costs only the rows that it touches. A row for the bootstrap holds the empirical
    estimate that it starts from.
    """
    columns = [problem.table.columns[j] for j in feature.columns] if feature else []
    tallies = [_Tally(estimand, Structure()) for estimand in estimands]
    for tally in tallies:
        try:
            tally.needs = structure_of(problem, tally.estimand, len(columns))
            check_columns(tally.estimand, tally.needs.uses, columns)
        except TlframeError as error:
            tally.error = error

    for fitted in problem.fitted:
        redrawer = feature and Redrawer(problem, fitted, feature)
        for marginal in (False, True):
            if live := [each for each in tallies if each.marginal == marginal and not each.error]:
                _estimate_split(problem, fitted, redrawer, live, set(map(_source, methods)))

    rows = [_row(problem, feature, tally, method) for tally in tallies for method in methods]
    fits = {tally.marginal: tally.findings[0].fit for tally in tallies if tally.findings}
    fit = fits.get(False, fits.get(True, Fit()))
    return FeatureRows(
        [row for row, _ in rows],
        fit._replace(overlap=fits.get(True, fit).overlap),
        [doubt for _, doubts in rows for doubt in doubts],
        [tally.error for tally in tallies if tally.error],
    )


def _estimate_split(
    problem: Problem,
    fitted: FittedSplit,
    redrawer: Redrawer | None,
    tallies: list[_Tally],
    methods: set[str],
) -> None:
    """Add one split's pieces, for estimands that share one kind of atoms and so one initial law."""
    try:
        redraws, found = prepared(problem, fitted, redrawer, tallies[0].marginal)
    except TlframeError as error:
        for tally in tallies:
            tally.error = error
        return
    law = initial_law(problem, fitted.split, redraws)
    for tally in tallies:
        estimand = tally.estimand
        tally.findings.append(found)
        try:
            check_identified(estimand, tally.needs.uses, found)
            zero = estimand.importance and found.zero
            pieces = from_law(problem, fitted, estimand, law, redraws, methods, zero)
        except TlframeError as error:
            tally.error = error
            continue
        for method, piece in pieces.items():
            tally.pieces[method].append(piece)


def _row(
    problem: Problem, feature: Feature | None, tally: _Tally, method: str
) -> tuple[Estimate, list[str]]:
    """A finished row, and the warnings that it calls for."""
    name, estimand = feature.name if feature else NO_FEATURE, tally.estimand
    row = Estimate(name, estimand.name, method, importance=estimand.importance)
    try:
        if tally.error:
            raise tally.error
        if reason := inapplicable(method, estimand, tally.needs, problem.learner):
            return replace(row, note=reason), []
        if method == "refit":
            pieces = refit(problem, feature.columns if feature else ())
        else:
            pieces = tally.pieces[_source(method)]
    except TlframeError as error:
        failed = replace(row, converged=False, note=str(error))
        return failed, [f"No {estimand.name} for {name!r}. {error}"]
    return annotate(combine(row, pieces), Findings.overall(tally.findings), tally.needs)


def _source(method: str) -> str:
    return "empirical" if method == "bootstrap" else method
