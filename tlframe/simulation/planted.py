"""The law of a real table with three columns planted in it, and their exact importances.

Each planted column is centre(Z) + spread × normal noise, fitted to a real column. Its effect is
added to the outcome, on the scale of a link for counts and classes. The table's rows are the
population, and every data set draws new noise. So a truth is a weighted mean over those rows of an
integral over the noise, however many data sets a row appears in. Rows are drawn without
replacement, because a learner could look up the outcome of a repeated row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax, xlogy
from scipy.stats import rankdata

from ..data.containers import is_polars, named_columns, rebuild
from ..data.outcome import Outcome
from .design import Design

NAMES = ("planted_null", "planted_linear", "planted_curved")
ESTIMANDS = ("cpi", "loco", "permutation")

_CURVED = 0.5  # of the linear effect's slope: weak enough for its power to tell settings apart
_SHARED = 0.5  # of the noise's variance within a cluster; with none, clusters would go untested
_STEP, _REACH = 0.5, 6.0  # of the trapezoid rule, in standard deviations: its error is under 1e-5

Array = np.ndarray
# The expected loss of predicting f when the mean is p, less the terms that f does not enter.
_RISKS: dict[str, Callable[[Array, Array], Array]] = {
    "squared": lambda p, f: f**2 - 2 * p * f,
    "poisson": lambda p, f: 2 * (f - xlogy(p, f)),
    "log": lambda p, f: -xlogy(p, f) - xlogy(1 - p, 1 - f),
}
LOSSES = (*_RISKS, "brier")


class Imitation(NamedTuple):
    """The law of a planted column given the real ones."""

    name: str  # of the real column
    centre: Array  # (row,)
    spread: float
    roughness: float  # the relative bias that a linear density would give a linear effect


@dataclass(frozen=True, eq=False)
class Response:
    """How the outcome answers to an added effect g.

    Up to terms that g does not enter, a row's loss is `scale` × that of the mean `mean(g)`.
    """

    level: Array  # (row,): orders the rows by their expected outcome
    size: float  # of the linear effect: the standard deviation of its g, given Z
    mean: Callable[[Array], Array]  # of g, (..., row)
    scale: Array | float
    draw: Callable[[Array, Array, Array], Array]  # from rows, their g, and uniform noise


@dataclass(frozen=True, eq=False)
class Planted:
    """A table, and the laws of the columns to plant, in the order of `NAMES`."""

    container: Any
    outcome: Outcome
    columns: tuple[Imitation, ...]
    response: Response
    loss: str

    def design(self, estimands: Sequence[str]) -> Design:
        """As a design, whose n counts clusters if there are any."""
        header = _appended(rebuild(self.container, np.arange(1), {}), np.zeros((len(NAMES), 1)))
        added = [[name] for name, _ in named_columns(header)[-len(NAMES) :]]
        truth = {
            estimand: dict(zip(NAMES, [0.0, *self._truths(estimand)], strict=True))
            for estimand in estimands
        }
        return Design("planted", self.sample, truth, groups=dict(zip(NAMES, added, strict=True)))

    def sample(self, rng: np.random.Generator, count: int) -> tuple[Any, Array, dict[str, Any]]:
        """A data set of `count` whole clusters, or of that many rows."""
        rows = sample_units(self.outcome, count, rng)
        units = pd.factorize(self.outcome.units[rows])[0]
        shared = _SHARED if self.outcome.clustered else 0
        noise = np.sqrt(1 - shared) * rng.standard_normal((len(NAMES) + 1, len(rows)))
        noise += np.sqrt(shared) * rng.standard_normal((len(NAMES) + 1, count))[:, units]
        x = np.array([c.centre[rows] + c.spread * noise[j] for j, c in enumerate(self.columns)])
        effect = self._linear(x[1]) + self._curved(x[2], rows)
        arguments = {
            "clusters": self.outcome.clusters(rows),
            "sample_weight": self.outcome.weights[rows] if self.outcome.weighted else None,
        }
        X = _appended(rebuild(self.container, rows, {}), x)
        return X, self.response.draw(rows, effect, ndtr(noise[-1])), arguments

    def _linear(self, x: Array) -> Array:
        return self.response.size * x / self.columns[1].spread

    def _curved(self, x: Array, rows: Array | slice = slice(None)) -> Array:
        """It levels off, and is three times as strong where the outcome is highest as lowest."""
        gain = _CURVED * (0.5 + rankdata(self.response.level) / len(self.response.level))
        return self.response.size * gain[rows] * np.tanh(x) / self.columns[2].spread

    def _truths(self, estimand: str) -> list[float]:
        linear, curved = (self.columns[1], self._linear), (self.columns[2], self._curved)
        return [self._truth(estimand, *linear, *curved), self._truth(estimand, *curved, *linear)]

    def _truth(
        self,
        estimand: str,
        column: Imitation,
        effect: Callable[[Array], Array],
        other: Imitation,
        other_effect: Callable[[Array], Array],
    ) -> float:
        """One column's importance, by quadrature. Arrays have the axes (node, row)."""
        risk, mean = _RISKS[self.loss], self.response.mean
        weights = self.outcome.weights / self.outcome.weights.sum()
        nodes = np.arange(-_REACH, _REACH + _STEP, _STEP)
        low, high = column.centre.min() / column.spread, column.centre.max() / column.spread
        grid = np.arange(low - _REACH, high + _REACH + _STEP, _STEP)[:, None]
        given_z = softmax(-((grid - column.centre / column.spread) ** 2) / 2, axis=0)
        redrawn = (given_z @ weights)[:, None] if estimand == "permutation" else given_z
        own = effect(column.spread * grid)
        total = 0.0
        for node, mass in zip(nodes, softmax(-(nodes**2) / 2), strict=True):
            f = mean(own + other_effect(other.centre + other.spread * node))
            mu = (given_z * f).sum(axis=0)
            without = risk(mu, mu) if estimand == "loco" else (redrawn * risk(mu, f)).sum(axis=0)
            rise = without - (given_z * risk(f, f)).sum(axis=0)
            total += mass * weights @ (self.response.scale * rise)
        return float(total)


def sample_units(outcome: Outcome, count: int, rng: np.random.Generator) -> Array:
    """The rows of `count` different clusters, or that many rows, in the table's order."""
    chosen = rng.choice(outcome.units.max() + 1, count, replace=False)
    return np.flatnonzero(np.isin(outcome.units, chosen))


def _appended(container: Any, planted: Array) -> Any:
    """The container with the planted columns, (column, row), after its own."""
    if isinstance(container, np.ndarray):
        numeric = container.dtype.kind in "biuf"
        return np.column_stack([container if numeric else container.astype(object), planted.T])
    taken = {name for name, _ in named_columns(container)}
    # scikit-learn refuses a frame in which only some names are text.
    numbered = all(isinstance(name, int) for name in container.columns)
    for label, values in zip(NAMES, planted, strict=True):
        name: Any = max(container.columns) + 1 if numbered else label
        while name in taken:
            name += "_"
        if is_polars(container):
            container = container.with_columns(type(container.to_series())(name, values))
        else:
            container[name] = values
    return container
