"""Draw one feature afresh in every held-out row, and ask the learner about each draw."""

from concurrent.futures import CancelledError

import numpy as np

from ..data.extremes import weight_bound
from ..data.folds import fold_seed
from ..data.table import Feature
from ..errors import TlframeError
from ..law.atoms import TINY
from ..learners.excess import Excess
from ..learners.rows import subsample
from .crossfit import CrossFit
from .densities import Sample
from .feature_law import FeatureLaw, FeatureSupport, feature_laws
from .redraws import HeldOut, Redraws
from .spec import FitSpec
from .subsets import MANY_ROWS, shared_spans

_TRAINING_CELLS = 3_000_000  # a density gains little from more, but always gets `MANY_ROWS`


class ConditionalSampler:
    """One feature on one split. The density is fitted once for each fold."""

    def __init__(self, spec: FitSpec, crossfit: CrossFit, feature: Feature) -> None:
        self.spec, self.crossfit, self.feature = spec, crossfit, feature
        self.support = FeatureSupport([spec.table.columns[j] for j in feature.columns])
        self.held = HeldOut.of(crossfit.split)
        self.rows, self._shared = self.held.rows, shared_spans(crossfit.split)
        self._spans = self._shared or crossfit.split.spans  # of the density's own folds
        self._fitted: list[FeatureLaw] = []

    @property
    def excess(self) -> Excess:
        """The share of the feature's variance given Z that is really the density's error."""
        return Excess.mean(law.excess for law in self._laws)

    def redraws(self, marginal: bool) -> Redraws:
        try:
            return self._marginal() if marginal else self._conditional()
        except (TlframeError, MemoryError, CancelledError):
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
        rng = np.random.default_rng(self._seed(1))
        for law, span in zip(self._laws, self._spans, strict=True):
            for batch in self._batches(span, size):
                values, weights = law.atoms(self._z(self.rows[batch]), rng)
                x[:, :-1, batch], g[:-1, batch] = self.support.outer(values).T, weights.T
        g += TINY
        return Redraws(self.held, x, g, self._predict(x))

    def _marginal(self) -> Redraws:
        """Atoms of the marginal law of X, which carry X given Z too, by the density ratio."""
        rng = np.random.default_rng(self._seed(2))
        grid = self.support.grid(self.rows, self.spec.outcome.weights[self.rows], rng)
        size = grid.weights.shape[1]
        x, g = self._empty(size)
        marginal = np.zeros_like(g)
        # A density that all but rules out a value that did occur is wrong. So the estimated ratio
        # has the usual bound, which grows with the rows, or with those that a rare level has.
        count = len(self.rows)
        most = np.full(count, weight_bound(count))
        if self.support.discrete:
            most = np.minimum(most, 3 + np.sqrt(np.bincount(grid.donors.own))[grid.donors.own])
        x[:, :-1], marginal[:-1] = self.support.outer(grid.values).T, grid.weights.T
        for law, alone, span in zip(self._laws, self._fit(False), self._spans, strict=True):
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
        return Redraws(self.held, x, g, self._predict(x), marginal, grid.donors)

    def instability(self, redraws: Redraws) -> float:
        """A bound on the variance of h = f̂ − E[f̂ | Z] over training sets, as a share of E h².

        It is Efron and Stein's, from how far each fold's model and its neighbour differ in the
        change between two atoms. They are not the row's own, which the neighbour has seen.
        """
        rng, link = np.random.default_rng(self._seed(3)), self.spec.family.link
        differences = total = 0.0
        for (other, parts), index in self.crossfit.compared():
            g, row = redraws.g[:-1, index], np.arange(len(index))
            first = _draw(g, rng)
            g[first, row] = 0  # two draws of one level would say nothing
            pair, weights = np.stack([first, _draw(g, rng)]), g.sum(0)
            values = redraws.x[:, pair.T, index[:, None]].reshape(len(redraws.x), -1)
            replaced = dict(zip(self.feature.columns, values, strict=True))
            rows, name = np.repeat(self.rows[index], 2), repr(self.feature.name)
            theirs = other.predict(self.spec.table, rows, replaced, name).reshape(len(row), 2, -1).T
            own, theirs = (
                np.diff(link(f), axis=1)[:, 0] for f in (redraws.f[:, pair, index], theirs)
            )
            differences += parts / 2 * ((own - theirs) ** 2 @ weights).sum()
            total += ((own**2 + theirs**2) @ weights).sum() / 2
        most = max(each.parts for each in self.crossfit.neighbours)
        return min(differences / (total + 1e-300), most)

    @property
    def _laws(self) -> list[FeatureLaw]:
        """Before Python 3.12, `cached_property` would let only one thread fit at a time."""
        self._fitted = self._fitted or self._fit(True)
        return self._fitted

    def _fit(self, given_z: bool) -> list[FeatureLaw]:
        """The law of each fold, given Z or given nothing."""

        def laws(rows: np.ndarray, fold: np.ndarray | None = None) -> list[FeatureLaw]:
            cells = _TRAINING_CELLS // (self.spec.table.design.shape[1] + 10)
            kept = subsample(len(rows), max(MANY_ROWS, cells))
            rows, outcome = rows[kept], self.spec.outcome
            sample = Sample(
                x=self.support.inner(rows),
                z=self._z(rows) if given_z else np.empty((len(rows), 0)),
                weights=outcome.weights[rows],
                clusters=outcome.clusters(rows),
                levels=None,
                ordered=None,
                seed=self._seed(0),
                fold=None if fold is None else fold[kept],
                folds=0 if fold is None else len(self._spans),
            )
            return feature_laws(self.support, sample, self.spec.density)

        if not self._shared:
            return [laws(fold.train)[0] for fold in self.crossfit.split.folds]
        sizes = [span.stop - span.start for span in self._spans]
        return laws(self.rows, np.repeat(np.arange(len(sizes)), sizes))

    def _predict(self, x: np.ndarray) -> np.ndarray:
        """(output, atom, row). An atom at the row's own value has been predicted already."""
        size, table, name = x.shape[1] - 1, self.spec.table, repr(self.feature.name)
        f = np.repeat(self.crossfit.held_out.T[:, None], size + 1, axis=1)
        for model, span in zip(self.crossfit.models, self.crossfit.split.spans, strict=True):
            for batch in self._batches(span, size):
                # A row's atoms go side by side, so that trees take the same branches in turn.
                row, atom = np.nonzero((x[:, :-1, batch] != x[:, -1:, batch]).any(0).T)
                if len(row := row + batch.start):
                    replaced = dict(zip(self.feature.columns, x[:, atom, row], strict=True))
                    f[:, atom, row] = model.predict(table, self.rows[row], replaced, name).T
        return f

    def _empty(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """x and g with only the observed atom filled in."""
        x = np.empty((len(self.feature.columns), size + 1, len(self.rows)))
        x[:, -1] = self.support.values[self.rows].T
        return x, np.zeros(x.shape[1:])

    def _batches(self, span: slice, size: int) -> list[slice]:
        batches = self.spec.batches(span.stop - span.start, size)
        return [slice(span.start + each.start, span.start + each.stop) for each in batches]

    def _z(self, rows: np.ndarray) -> np.ndarray:
        return self.spec.z(self.feature, rows)

    def _seed(self, use: int) -> int:
        return fold_seed(self.spec.seed, self.crossfit.number, use, *sorted(self.feature.columns))


def _draw(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One atom for each row, by weights (atom, row) that need not sum to 1."""
    mass = weights.cumsum(0)
    return (mass[:-1] < rng.random(mass.shape[1]) * mass[-1]).sum(0)
