"""How well the learner predicts, beside a constant."""

from typing import NamedTuple

import numpy as np

from ..nuisance.crossfit import CrossFit
from ..nuisance.spec import FitSpec
from .splits import Linear


class HeldOutLosses(NamedTuple):
    learner: float
    baseline: float  # of the training rows' mean, or of their class frequencies
    baseline_error: float


def held_out_losses(spec: FitSpec, crossfits: list[CrossFit]) -> HeldOutLosses:
    outcome, found = spec.outcome, []
    for _, split, models, held_out, *_ in crossfits:
        constant = np.empty_like(held_out)
        for (train, _), span, model in zip(split.folds, split.spans, models, strict=True):
            mean = np.average(outcome.targets(train), axis=0, weights=outcome.weights[train])
            constant[span] = spec.family.bounded(mean, model.floor)
        learner, baseline = (spec.losses(split.rows, each) for each in (held_out, constant))
        w, units = outcome.weights[split.rows], outcome.units[split.rows]
        w = w / w.sum()
        variance = Linear.of(0, baseline, w, units, units.max() + 1).variance
        found.append((w @ learner, w @ baseline, np.sqrt(variance)))
    return HeldOutLosses(*np.mean(found, axis=0).tolist())


def effective_units(spec: FitSpec) -> float:
    """Kish's count of the held-out rows or clusters, which is lower where their weights differ."""
    rows = np.unique(np.concatenate([split.rows for split in spec.splits]))
    mass = np.bincount(spec.outcome.units[rows], spec.outcome.weights[rows])
    return float(mass.sum() ** 2 / (mass @ mass))
