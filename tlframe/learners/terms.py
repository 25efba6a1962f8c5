"""Blocks of basis functions for the additive model: curves, spikes, and surfaces in two columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

_KNOTS = 20  # the penalty sets the smoothness, so these need only be enough for a daily cycle
_TAIL = 2.6  # the outer knots lie this many normal deviations out, where the rows run out
_SPIKES = 400  # the commonest values of a column: enough for the days of a year
# Of the rows, with a value of their own. With more, a column is redrawn between its spikes.
_UNTIED = 0.1
# The prior size of a line and of each wave along a surface's side: rougher ones are less likely.
_SURFACE_WEIGHTS = np.array([1.0, 1.0, 1.0, 0.6, 0.4, 0.25])


class Scaling(NamedTuple):
    """A centre and a spread for each column that outliers do not move."""

    centre: np.ndarray
    spread: np.ndarray
    curved: np.ndarray  # whether the column has more than two values

    @classmethod
    def of(cls, z: np.ndarray) -> "Scaling":
        ordered = np.sort(np.ascontiguousarray(z.T))
        # The outer sixths of a normal law begin one deviation from its centre.
        low, centre, high = ordered[:, [len(z) // 6, len(z) // 2, 5 * len(z) // 6]].T
        spread = np.maximum((high - low) / 2, ordered.std(1) * np.where(high > low, 1e-6, 1))
        curved = ((ordered > ordered[:, :1]) & (ordered < ordered[:, -1:])).any(1)
        return cls(centre, np.where(spread > 0, spread, 1), np.asarray(curved))

    def standard(self, own: np.ndarray, columns: np.ndarray | list[int]) -> np.ndarray:
        """Those columns, from their `own` values, (column, row)."""
        return (own - self.centre[columns, None]) / self.spread[columns, None]


def compressed(standard: np.ndarray) -> np.ndarray:
    """Nearly unchanged within the three deviations of a normal column, and logarithmic beyond."""
    return 3 * np.arcsinh(standard / 3)


def waves(standard: np.ndarray, count: int) -> np.ndarray:
    """Bounded functions of rising frequency, (wave, ...). The first is monotone."""
    result = np.empty((count + 1, *standard.shape), standard.dtype)
    result[0], result[1] = 1, np.sin(np.pi / 2 * np.tanh(standard / 2))
    twice = 2 * result[1]
    for k in range(2, count + 1):
        np.multiply(twice, result[k - 1], out=result[k])
        result[k] -= result[k - 2]
    return result[1:]


class Term(ABC):
    """A block of basis functions of one or two columns."""

    columns: list[int]

    @cached_property
    def size(self) -> int:
        return self._basis(np.zeros((len(self.columns), 1))).shape[1]

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """(row, function)."""
        return self._basis(z.T[self.columns])

    def times(self, z: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """(row, output)."""
        return self(z) @ coefficients

    @abstractmethod
    def _basis(self, own: np.ndarray) -> np.ndarray:
        """From its own columns, (column, row)."""


def _by_runs(function: Callable[[np.ndarray], np.ndarray], own: np.ndarray) -> np.ndarray:
    """Once for each run of equal rows: a row's redraws lie side by side, and share most columns."""
    changes = (own[:, 1:] != own[:, :-1]).any(0).nonzero()[0] + 1
    if 2 * len(changes) > own.shape[1]:
        return function(own)
    edges = np.concatenate([[0], changes, own.shape[1:]])
    return function(own[:, edges[:-1]]).repeat(edges[1:] - edges[:-1], axis=0)


class Curve(Term):
    """A natural cubic spline, in a basis in which a ridge penalty is the roughness penalty."""

    def __init__(self, z: np.ndarray, scaling: Scaling, column: int) -> None:
        self.scaling, self.columns = scaling, [column]
        values = np.sort(self._compressed(z.T[self.columns]))
        knots = values[np.diff(values, prepend=-np.inf) > 0]
        if len(knots) > _KNOTS:
            inner = (np.linspace(0, 1, _KNOTS) + ndtr(np.linspace(-_TAIL, _TAIL, _KNOTS))) / 2
            knots = np.unique(values[np.round(inner * (len(values) - 1)).astype(int)])
        self.knots = knots
        line = np.column_stack([np.ones_like(knots), knots])
        free = np.linalg.qr(line, mode="complete")[0][:, 2:]
        roughness, directions = np.linalg.eigh(free.T @ self._radial(knots) @ free)
        kept = roughness > 1e-10 * roughness.max(initial=0)
        self.transform = free @ directions[:, kept] / np.sqrt(roughness[kept])
        self.transform /= np.sqrt((self._radial(values) @ self.transform).var(0).sum()) + 1e-300

    def _compressed(self, own: np.ndarray) -> np.ndarray:
        return compressed(self.scaling.standard(own, self.columns)[0])

    def _radial(self, values: np.ndarray) -> np.ndarray:
        distance = np.abs(self.knots[:, None] - values)
        return (distance * distance * distance).T

    def _basis(self, own: np.ndarray) -> np.ndarray:
        values = self._compressed(own)
        return np.column_stack([values, self._radial(values) @ self.transform])

    def times(self, z: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        def at(own: np.ndarray) -> np.ndarray:
            values, by_knot = self._compressed(own), self.transform @ coefficients[1:]
            return values[:, None] * coefficients[0] + self._radial(values) @ by_knot

        return _by_runs(at, z.T[self.columns])


def is_tied(codes: np.ndarray) -> bool:
    """Whether a new row would very likely repeat a value, by Good and Turing's estimate."""
    return bool((np.bincount(codes) == 1).sum() < _UNTIED * len(codes))


class Spikes(Term):
    """An indicator of each value that recurs, for what no curve follows, such as round ages.

    Any other number counts as the nearest value, since a redraw falls between them.
    """

    def __init__(self, z: np.ndarray, column: int) -> None:
        values, counts = np.unique(z[:, column], return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:_SPIKES]
        self.columns, self.edges = [column], (values[1:] + values[:-1]) / 2
        self.recurring = commonest[counts[commonest] > 1]

    def _basis(self, own: np.ndarray) -> np.ndarray:
        return (np.searchsorted(self.edges, own[0])[:, None] == self.recurring) * 1.0

    def times(self, z: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """By a look-up, as there may be hundreds of them at each atom of a long table."""
        by_value = np.zeros((len(self.edges) + 1, coefficients.shape[1]))
        by_value[self.recurring] = coefficients
        return by_value[np.searchsorted(self.edges, z[:, self.columns[0]])]


class Product(Term):
    """The product of two centred columns."""

    def __init__(self, z: np.ndarray, scaling: Scaling, pair: tuple[int, int]) -> None:
        self.scaling, self.columns = scaling, list(pair)
        own = z.T[self.columns]
        self.centre, self.scale = own.mean(1, keepdims=True), own.std(1, keepdims=True) + 1e-300

    def _basis(self, own: np.ndarray) -> np.ndarray:
        first, second = (own - self.centre) / self.scale
        return (first * second)[:, None]


class Surface(Product):
    """What a smooth function of two columns has beyond their product."""

    def times(self, z: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return _by_runs(lambda own: self._basis(own) @ coefficients, z.T[self.columns])

    def _basis(self, own: np.ndarray) -> np.ndarray:
        curves = waves(self.scaling.standard(own, self.columns), len(_SURFACE_WEIGHTS) - 1)
        both = np.concatenate([[(own - self.centre) / self.scale], curves])
        both *= _SURFACE_WEIGHTS[:, None, None]
        curved = self.scaling.curved[self.columns]
        first, second = (both[:, k] if curved[k] else both[:1, k] for k in (0, 1))
        return (first[:, None] * second).reshape(-1, own.shape[1])[1:].T
