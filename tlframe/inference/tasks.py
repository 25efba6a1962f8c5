"""Divide the work, and refuse before any fit what cannot be done."""

from ..data.table import Feature
from ..errors import TlframeError
from ..law.estimands import Estimand
from ..law.structure import pinned
from ..nuisance.crossfit import Problem
from ..nuisance.feature_law import FeatureSupport
from ..nuisance.initial import check_size
from .features import structure_of

Task = tuple[Feature | None, list[Estimand]]


def plan(
    problem: Problem, features: list[Feature], estimands: list[Estimand]
) -> tuple[list[Task], int | None]:
    """A task for each feature and one for the whole model; and how many fit in memory at once."""
    widths = sorted({len(feature.columns) for feature in features})
    of_feature: list[Estimand] = []
    of_model: list[Estimand] = []
    for estimand in estimands:
        for width in widths:  # an estimand may be written for one column, or for a group
            try:
                fixed = pinned(estimand, problem.loss, problem.classes, width)
                uses = structure_of(problem, fixed, width).uses
            except TlframeError:
                if width == widths[-1]:
                    raise
            else:
                (of_feature if "feature" in uses else of_model).append(fixed)
                break

    tasks: list[Task] = [(None, of_model)] if of_model else []
    room = []
    for feature in features if of_feature else ():
        size = FeatureSupport([problem.table.columns[j] for j in feature.columns]).size
        room.append(check_size(problem, feature.name, size, len(feature.columns)))
        tasks.append((feature, of_feature))
    return tasks, min(room, default=None)
