"""The learner fitted on every fold, once, for all features and estimands to share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.folds import Split, fold_seed
from ..learners.excess import excess_share
from ..learners.model import Model, fit_model
from ..learners.rows import at_most
from .calibration import calibrate_probabilities
from .spec import FitSpec

_COMPARED_ROWS = 1000  # at which neighbouring folds' models are compared


class Neighbour(NamedTuple):
    """The model of the next fold, which was trained on this fold's rows in place of its own."""

    model: Model
    parts: float  # the training rows, over those that the two models do not share


class CrossFit(NamedTuple):
    number: int
    split: Split
    models: tuple[Model, ...]
    held_out: np.ndarray  # (row of the split, output): each row's prediction by its fold's model
    neighbours: tuple[Neighbour, ...] = ()
    excess: float = 0.0  # the share of the held-out squared error that is the learner's own

    def compared(self) -> Iterator[tuple[Neighbour, np.ndarray]]:
        """For each fold: its neighbour, and the positions in the split at which to compare them."""
        for neighbour, span in zip(self.neighbours, self.split.spans, strict=True):
            positions = np.arange(span.start, span.stop)
            yield neighbour, at_most(positions, max(_COMPARED_ROWS // len(self.models), 1))


def fit_fold(spec: FitSpec, split: int, fold: int) -> tuple[Model, np.ndarray]:
    """One fold's model, and its predictions for the held-out rows."""
    key = "learner", spec.hidden, split, fold
    return spec.store.get(key, partial(_fit_fold, spec, split, fold))


def _fit_fold(spec: FitSpec, split: int, fold: int) -> tuple[Model, np.ndarray]:
    train, held_out = spec.splits[split].folds[fold]
    model = fit_model(
        spec.learner,
        spec.table,
        spec.training_outcome(split, fold),
        spec.family,
        train,
        fold,
        fold_seed(spec.seed, split, fold),
        spec.single_thread,
        spec.hidden,
    )
    batches = spec.batches(len(held_out))
    predictions = [model.predict(spec.table, held_out[b], {}, "held-out rows") for b in batches]
    return model, np.concatenate(predictions)


def cross_fit(
    spec: FitSpec, fits: Sequence[tuple[Model, np.ndarray]] | None = None
) -> list[CrossFit]:
    """One for each split, from the results of `fit_fold` for `spec.folds`, or else fitted here."""
    remaining = iter(fits or [fit_fold(spec, *fold) for fold in spec.folds])
    crossfits = []
    for number, split in enumerate(spec.splits):
        models, parts = zip(*(next(remaining) for _ in split.folds), strict=True)
        held_out = np.concatenate(parts)
        if spec.recalibrate and spec.classes:
            rows = spec.rows(split.rows, held_out, spec.outcome.targets(split.rows))
            calibration = calibrate_probabilities(rows, models[0].floor)
            models = tuple(replace(model, calibration=calibration) for model in models)
            held_out = calibration(held_out)
        crossfits.append(CrossFit(number, split, models, held_out))
    crossfits = [each._replace(neighbours=_neighbours(each, crossfits)) for each in crossfits]
    return [each._replace(excess=_excess(spec, each)) for each in crossfits]


def _excess(spec: FitSpec, crossfit: CrossFit) -> float:
    rows, compared = crossfit.split.rows, list(crossfit.compared())
    seen = [other.model.predict(spec.table, rows[i], {}, "training rows") for other, i in compared]
    index = np.concatenate([each for _, each in compared])
    chosen = spec.rows(rows[index], np.empty(0), spec.outcome.targets(rows[index]))
    return excess_share(chosen, crossfit.held_out[index], np.concatenate(seen))


def _neighbours(own: CrossFit, crossfits: list[CrossFit]) -> tuple[Neighbour, ...]:
    """Around the ring of all folds of the same repeat, which may lie in several splits."""
    ring = [
        (each.number, fold.train, model)
        for each in crossfits
        if each.split.repeat == own.split.repeat
        for fold, model in zip(each.split.folds, each.models, strict=True)
    ]

    def parts(train: np.ndarray, other: np.ndarray) -> float:
        unshared = max(len(train), len(other)) - np.isin(train, other).sum()  # one may be nested
        return min(len(train) / max(unshared, 1), len(ring))

    return tuple(
        Neighbour(model, parts(train, other))
        for (number, train, _), (_, other, model) in zip(ring, ring[1:] + ring[:1], strict=True)
        if number == own.number
    )
