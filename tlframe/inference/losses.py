"""How well the learner predicts, beside a constant."""

from typing import NamedTuple

import numpy as np

from ..data.question import Subgroup
from ..learners.rows import effective_count
from ..nuisance.crossfit import CrossFit
from ..nuisance.spec import FitSpec
from ..nuisance.subsets import constant_predictions
from .intervals import degrees_of_freedom
from .splits import Linear


class HeldOutLosses(NamedTuple):
    learner: float
    baseline: float  # of the training rows' mean, or of their class frequencies
    baseline_error: float


def held_out_losses(spec: FitSpec, crossfits: list[CrossFit]) -> HeldOutLosses:
    outcome, found = spec.outcome, []
    for crossfit in crossfits:
        split = crossfit.split
        predictions = crossfit.held_out, constant_predictions(spec, crossfit.number)
        learner, baseline = (spec.losses(split.rows, each) for each in predictions)
        w, units = outcome.weights[split.rows], outcome.units[split.rows]
        w = w / w.sum()
        variance = Linear.of(0, baseline, w, units, units.max() + 1).variance
        found.append((w @ learner, w @ baseline, np.sqrt(variance)))
    return HeldOutLosses(*np.mean(found, axis=0).tolist())


def effective_units(spec: FitSpec, subgroup: Subgroup) -> float:
    """Kish's count of the held-out rows or clusters, which is lower where their weights differ."""
    rows = np.unique(np.concatenate([split.rows for split in spec.splits]))
    rows = rows[subgroup.positions(rows)]
    return effective_count(np.bincount(spec.outcome.units[rows], spec.outcome.weights[rows]))


def freedom(spec: FitSpec, subgroup: Subgroup) -> float:
    return degrees_of_freedom(effective_units(spec, subgroup))
