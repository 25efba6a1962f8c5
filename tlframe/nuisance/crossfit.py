"""The learner fitted on every fold, once, for all features and estimands to share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..data.folds import Split, fold_seed
from ..data.outcome import Outcome
from ..data.table import Table
from ..law.compiled import call
from ..law.losses import Loss, by_row
from ..learners.families import Family
from ..learners.rows import Rows, spread
from ..parallel import checkpoint
from .borrowing import borrowings
from .densities import Backend
from .learner import Model, fit_model

_BATCH_CELLS = 2_000_000
_REPAIR_ROWS = 100_000


class FittedSplit(NamedTuple):
    number: int
    split: Split
    models: tuple[Model, ...]
    held_out: np.ndarray  # (row of the split, output): each row's prediction by its fold's model


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the work on one feature needs."""

    table: Table
    outcome: Outcome
    family: Family
    loss: Loss
    learner: Any
    density: Backend
    recalibrate: bool
    seed: int
    single_thread: bool
    splits: tuple[Split, ...]
    fitted: tuple[FittedSplit, ...] = ()

    @property
    def classes(self) -> int:
        return len(self.outcome.classes or ())

    @property
    def folds(self) -> list[tuple[int, int]]:
        """The number of the split and of the fold, for every fit of the learner."""
        return [(s, k) for s, split in enumerate(self.splits) for k in range(len(split.folds))]

    def batches(self, count: int, atoms: int = 1) -> Iterator[slice]:
        """Runs of rows whose design, repeated for each atom, is of bounded size."""
        step = max(1, _BATCH_CELLS // (atoms * max(self.table.design.shape[1], 16)))
        for start in range(0, count, step):
            checkpoint()
            yield slice(start, min(start + step, count))

    def with_fits(self, fits: list[tuple[Model, np.ndarray]]) -> "Problem":
        """The problem with the results of `fit_fold`, in the order of `folds`."""
        remaining, fitted = iter(fits), []
        for number, split in enumerate(self.splits):
            models, held_out = zip(*(next(remaining) for _ in split.folds), strict=True)
            fitted.append(FittedSplit(number, split, models, np.concatenate(held_out)))
        return replace(self, fitted=tuple(fitted))

    def refitted(self, hidden: tuple[int, ...] = ()) -> "Problem":
        """The problem with its folds fitted here and now, blind to the columns in `hidden`."""
        return self.with_fits([fit_fold(self, *fold, hidden) for fold in self.folds])

    def rows(self, rows: np.ndarray, z: np.ndarray, y: np.ndarray) -> Rows:
        """Values at those rows of the table, with the rows' weights and clusters."""
        return Rows(z, y, self.outcome.weights[rows], self.outcome.clusters(rows))

    def repair_pairs(self, split: Split) -> list[tuple[np.ndarray, np.ndarray]]:
        """Positions (takers, givers) for a repair, which is fitted on the other folds' rows."""
        pairs = borrowings(split, self.outcome.units, within_folds=False)
        return [(takers, givers[spread(len(givers), _REPAIR_ROWS)]) for takers, givers in pairs]

    def losses(self, rows: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        """Each row's loss, for predictions (row, output)."""
        y, f = np.broadcast_arrays(self.outcome.targets(rows).T, predictions.T)
        padding = ((0, 0), (0, -len(rows) % 1024))  # so that similar sizes share a compilation
        padded = (np.pad(each, padding, mode="edge") for each in (y, f))
        return call(by_row, self.loss, *padded)[: len(rows)]


def fit_fold(
    problem: Problem, split: int, fold: int, hidden: tuple[int, ...] = ()
) -> tuple[Model, np.ndarray]:
    """One fold's model, and its predictions for the held-out rows."""
    train, held_out = problem.splits[split].folds[fold]
    model = fit_model(
        problem.learner,
        problem.table,
        problem.outcome,
        problem.family,
        train,
        fold,
        fold_seed(problem.seed, split, fold),
        problem.single_thread,
        hidden,
    )
    batches = problem.batches(len(held_out))
    predictions = [model.predict(problem.table, held_out[b], {}, "held-out rows") for b in batches]
    return model, np.concatenate(predictions)
