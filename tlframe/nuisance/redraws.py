"""Each held-out row's x atoms, their weights, and the learner's predictions at them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.folds import fold_seed
from ..data.table import Feature
from ..errors import TlframeError
from ..law.atoms import TINY, Donors
from ..learners.rows import spread
from .crossfit import FittedSplit, Problem
from .densities import Sample
from .feature_law import FeatureLaw, FeatureSupport

_MANY_ROWS = 5000
_TRAINING_CELLS = 3_000_000  # a density gains nothing from more, beside the standard error


class Redraws(NamedTuple):
    """The last atom is the row's own value."""

    x: np.ndarray  # (column, atom, row), coded
    g: np.ndarray  # (atom, row)
    f: np.ndarray  # (output, atom, row)
    marginal: np.ndarray | None = None  # (atom, row)
    donors: Donors | None = None


class Redrawer:
    """One feature on one split. The density is fitted once for each fold."""

    def __init__(self, problem: Problem, fitted: FittedSplit, feature: Feature) -> None:
        self.problem, self.fitted, self.feature = problem, fitted, feature
        self.support = FeatureSupport([problem.table.columns[j] for j in feature.columns])
        self.rows, self.others = fitted.split.rows, problem.table.others(feature)

    def redraws(self, marginal: bool) -> Redraws:
        try:
            return self._marginal() if marginal else self._conditional()
        except (TlframeError, MemoryError):
            raise
        except Exception as error:  # the learner reports its own failures
            raise TlframeError(
                f"The density failed for {self.feature.name!r} "
                f"({type(error).__name__}: {error}). Try another density."
            ) from error

    def _conditional(self) -> Redraws:
        """Atoms of each row's law of X given Z."""
        size = self.support.size
        x, g = self._empty(size)
        rng = np.random.default_rng(self._seed(len(self._laws)))
        for law, (_, span) in zip(self._laws, self._folds, strict=True):
            for batch in self._batches(span, size):
                values, weights = law.atoms(self._z(self.rows[batch]), rng)
                x[:, :-1, batch], g[:-1, batch] = self.support.outer(values).T, weights.T
        g += TINY
        return Redraws(x, g, self._predict(x))

    def _marginal(self) -> Redraws:
        """Atoms of the marginal law of X, which carry X given Z too, by the density ratio."""
        rng = np.random.default_rng(self._seed(len(self._laws) + 1))
        grid = self.support.grid(self.rows, self.problem.outcome.weights[self.rows], rng)
        size = grid.weights.shape[1]
        x, g = self._empty(size)
        marginal = np.zeros_like(g)
        # A density that all but rules out a value that did occur is wrong. So the estimated ratio
        # has the usual bound, which grows with the rows, or with those that a rare level has.
        count = len(self.rows)
        most = np.full(count, max(np.sqrt(count) * np.log(count) / 5, 10))
        if self.support.discrete:
            most = np.minimum(most, 3 + np.sqrt(np.bincount(grid.donors.own))[grid.donors.own])
        x[:, :-1], marginal[:-1] = self.support.outer(grid.values).T, grid.weights.T
        for k, (law, (_, span)) in enumerate(zip(self._laws, self._folds, strict=True)):
            alone = self._fit(k, self.others[:0])
            for batch in self._batches(span, size):
                rows = self.rows[batch]
                values = np.hstack([grid.values[batch], self.support.inner(rows)[:, None]])
                z = self._z(rows)
                log_odds = law.log_density(values, z) - alone.log_density(values, z[:, :0])
                odds = np.exp(np.clip(log_odds, -np.log(1e3 * count), 100)).T
                mass = marginal[:-1, batch] * odds[:-1]
                g[:-1, batch] = mass / mass.sum(0)
                marginal[-1, batch] = TINY * np.minimum(1 / odds[-1], most[batch])
        g[-1] = TINY
        return Redraws(x, g, self._predict(x), marginal, grid.donors)

    @cached_property
    def _folds(self) -> list[tuple[np.ndarray, slice]]:
        """The density's own folds: its training rows, and where its held-out rows lie.

        With many rows, the learner's folds are merged into two, as the fits are then costly and
        their error is small beside the standard error.
        """
        split = self.fitted.split
        folds = [(fold.train, span) for fold, span in zip(split.folds, split.spans, strict=True)]
        if len(folds) <= 2 or len(folds[0][0]) < _MANY_ROWS:
            return folds
        halves = folds[: len(folds) // 2], folds[len(folds) // 2 :]
        merged = []
        for half in halves:
            shared = np.logical_and.reduce([np.isin(half[0][0], train) for train, _ in half])
            merged.append((half[0][0][shared], slice(half[0][1].start, half[-1][1].stop)))
        return merged if min(len(train) for train, _ in merged) >= _MANY_ROWS else folds

    @cached_property
    def _laws(self) -> list[FeatureLaw]:
        return [self._fit(k, self.others) for k in range(len(self._folds))]

    def _fit(self, fold: int, given: np.ndarray) -> FeatureLaw:
        outcome, (train, _) = self.problem.outcome, self._folds[fold]
        train = train[spread(len(train), max(20_000, _TRAINING_CELLS // (len(given) + 10)))]
        sample = Sample(
            x=self.support.inner(train),
            z=self.problem.table.design[train][:, given],
            weights=outcome.weights[train],
            clusters=outcome.clusters(train),
            levels=None,
            ordered=None,
            seed=self._seed(fold),
        )
        return FeatureLaw(self.support, sample, self.problem.density)

    def _predict(self, x: np.ndarray) -> np.ndarray:
        size, table = x.shape[1] - 1, self.problem.table
        f = np.empty((self.fitted.held_out.shape[1], *x.shape[1:]))
        f[:, -1] = self.fitted.held_out.T
        for model, span in zip(self.fitted.models, self.fitted.split.spans, strict=True):
            for batch in self._batches(span, size):
                # A row's atoms go side by side, so that trees take the same branches in turn.
                values = x[:, :-1, batch].swapaxes(1, 2).reshape(len(x), -1)
                replaced = dict(zip(self.feature.columns, values, strict=True))
                rows = np.repeat(self.rows[batch], size)
                means = model.predict(table, rows, replaced, repr(self.feature.name))
                f[:, :-1, batch] = means.reshape(-1, size, len(f)).T
        return f

    def _empty(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """x and g with only the observed atom filled in."""
        x = np.empty((len(self.feature.columns), size + 1, len(self.rows)))
        x[:, -1] = self.support.values[self.rows].T
        return x, np.zeros(x.shape[1:])

    def _batches(self, span: slice, size: int) -> list[slice]:
        batches = self.problem.batches(span.stop - span.start, size)
        return [slice(span.start + each.start, span.start + each.stop) for each in batches]

    def _z(self, rows: np.ndarray) -> np.ndarray:
        return self.problem.table.design[rows][:, self.others]

    def _seed(self, fold: int) -> int:
        return fold_seed(self.problem.seed, self.fitted.number, fold, *sorted(self.feature.columns))
