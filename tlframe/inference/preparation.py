"""Make one feature's atoms ready for an estimand: check that it applies, diagnose, and repair."""

import numpy as np

from ..data.columns import Column
from ..errors import TlframeError
from ..law.estimands import Estimand
from ..nuisance.crossfit import FittedSplit, Problem
from ..nuisance.initial import featureless
from ..nuisance.recalibration import recalibrate, temper
from ..nuisance.redraws import Redrawer, Redraws
from ..nuisance.refinement import refine
from .diagnostics import NEARLY_DETERMINED, Fit, density_fit, ignores, overlap
from .notes import Findings


def prepared(
    problem: Problem, fitted: FittedSplit, redrawer: Redrawer | None, marginal: bool
) -> tuple[Redraws, Findings]:
    """The x atoms with their predictions, repaired where that is allowed, and what they show."""
    redraws, split = redrawer.redraws(marginal) if redrawer else featureless(fitted), fitted.split
    if problem.recalibrate and problem.classes:
        redraws = temper(problem, split, redraws)
    if redrawer is None:
        return redraws, Findings()
    feature, shared = redrawer.feature, np.nan
    if marginal or redrawer.support.discrete:
        shared = overlap(redraws, problem.outcome.weights[split.rows])
    fit = Fit() if marginal else density_fit(problem, split, feature, redraws)
    constant = all(problem.table.columns[j].constant for j in feature.columns)
    found, share = Findings(fit, marginal, constant, ignores(redraws)), 0.0

    if problem.recalibrate and not found.zero:
        suspect = fit.density_misfit > 0
        if not marginal and (better := refine(problem, split, feature, redraws, suspect)):
            redraws, fit = better, density_fit(problem, split, feature, better)
            fit = fit._replace(refined=True)
        redraws, share = recalibrate(problem, split, feature, redraws)
    elif problem.recalibrate and not (constant or found.determined):
        # The learner ignores the feature. That stands, but the user hears if the data disagree.
        found = found._replace(overlooked=recalibrate(problem, split, feature, redraws)[1] > 0.5)
    return redraws, found._replace(fit=fit._replace(overlap=shared, recalibrated=share))


def check_columns(estimand: Estimand, needs: frozenset[str], columns: list[Column]) -> None:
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


def check_identified(estimand: Estimand, needs: frozenset[str], found: Findings) -> None:
    fixed = found.constant or found.determined
    if "at" in needs and found.fit.free_share < NEARLY_DETERMINED:
        fixed = True
    if fixed and "x" in needs and not estimand.importance:
        raise TlframeError(
            f"{estimand.name!r} is not identified: the feature does not vary once the other "
            "columns are given. Drop the columns that determine it."
        )
