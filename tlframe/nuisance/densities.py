"""The density interface: a function from a training `Sample` to a `Conditional` law of x given z.

A backend sees one complete column, continuous or discrete. The engine does the cross-fitting, and
builds missing cells, point masses and groups out of such columns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri

from ..errors import TlframeError
from ..learners.families import BINOMIAL, GAUSSIAN, MULTINOMIAL, POISSON
from ..learners.rows import Rows, random_part
from ..learners.screening import Screen
from ..learners.stack import Stack
from ..registry import lookup, register

_LONG_TAIL = 1.04

Declared = TypeVar("Declared", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Sample:
    """The training rows of one fold.

    Attributes:
        x: (row,). Standardised numbers or, if `levels` is set, integer codes from 0.
        z: (row, column). Finite, and standardised or one-hot. It has at least one column.
        weights: (row,). Positive.
        clusters: (row,) integer codes, or None where rows are independent.
        levels: The number of levels of a discrete x, some perhaps absent here; otherwise None.
        ordered: (level,). The standardised values of the levels, if they are numbers.
        seed: For all randomness.
    """

    x: np.ndarray
    z: np.ndarray
    weights: np.ndarray
    clusters: np.ndarray | None
    levels: int | None
    ordered: np.ndarray | None
    seed: int

    def take(self, rows: np.ndarray) -> "Sample":
        """The sample of those rows."""
        z, x, weights, clusters = self._rows(self.x).take(rows)
        return replace(self, x=x[:, 0], z=z, weights=weights, clusters=clusters)

    def part(self, share: float, rng: np.random.Generator) -> np.ndarray:
        """A random mask of about `share` of the rows that keeps clusters whole."""
        return random_part(len(self.x), self.clusters, share, rng)

    def regress(
        self, values: np.ndarray, kind: str = "number", *, flexible: bool = True
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Fit the mean of `values` given z, with the default learner or only its linear part.

        `kind` is "number", "positive" (a log link), or "level" for codes from 0. The fitted
        function maps z to means (row,), or to probabilities (row, level).
        """
        family = {"number": GAUSSIAN, "positive": POISSON, "level": MULTINOMIAL}[kind]
        if kind == "level":
            count = max(self.levels or 0, int(values.max()) + 1, 2)
            family = BINOMIAL if count == 2 else family
            values = (values[:, None] == np.arange(count == 2, count)).astype(float)
        model = Stack(self._rows(values), family, self.seed, keen=False, flexible=flexible)

        def fitted(z: np.ndarray) -> np.ndarray:
            mean = model(z)
            if family is BINOMIAL:
                return np.hstack([1 - mean, mean])
            return mean if family is MULTINOMIAL else mean[:, 0]

        return fitted

    def explains(self, values: np.ndarray) -> bool:
        """Whether quick tests show that the mean of `values`, (row, ...), depends on z."""
        rows = self._rows(values)
        return Screen(rows).strongest(rows.y) > 0

    def _rows(self, values: np.ndarray) -> Rows:
        return Rows(self.z, values.reshape(len(values), -1), self.weights, self.clusters)


class Conditional(ABC):
    """A fitted law of x given z."""

    @abstractmethod
    def atoms(self, z: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Values and their weights, which broadcast to (row, atom) and sum to 1 in each row.

        A continuous x should get `size` atoms; more are cut down by `slices`. The values of a
        discrete x are its codes.
        """

    def density(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """p(x | z) of a continuous x, (row, point), for the ratio p(x) / p(x | z).

        By default each atom is spread over the gaps to its neighbours by a t kernel, whose tails
        keep the ratio finite.
        """
        values, weights = np.broadcast_arrays(*map(np.atleast_2d, self.atoms(z, 16)))
        order = np.argsort(values)
        values, weights = (np.take_along_axis(each, order, 1).T for each in (values, weights))
        gaps = np.gradient(values, axis=0) if len(values) > 1 else 0 * values
        gaps = np.maximum(gaps, np.median(gaps, axis=0) / 4)  # tied atoms are no point mass
        total = np.zeros(x.shape)
        for value, weight, width in zip(values, weights, 1.3 * gaps + 0.003, strict=True):
            squared = np.square((x - value[:, None]) / width[:, None])
            total += (2 / np.pi * weight / width)[:, None] / np.square(1 + squared)
        return total


Backend = Callable[[Sample], Conditional]


def slices(values: np.ndarray, weights: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Reduce weighted points, (row, point) or (point,), to `size` atoms with their mean and spread.

    The atoms are the means of probability slices that narrow towards the tails, or their medians
    if a tail is long. Returns the values (row, size) and the weights (size,).

    >>> values, weights = slices(np.arange(100.0), np.ones(100), 8)
    >>> values.shape, round(float(values[0] @ weights), 6)
    ((1, 8), 49.5)
    """
    values, weights = np.atleast_2d(values), np.atleast_2d(weights)
    if (np.diff(values) < 0).any():
        order = np.argsort(values)
        values, weights = (
            np.take_along_axis(values, order, 1),
            np.take_along_axis(weights, order, 1),
        )
    weights = weights / weights.sum(1, keepdims=True)
    mean = (values * weights).sum(1, keepdims=True)
    values, weights = np.broadcast_arrays(values - mean, weights)
    edges = ndtr(1.3 * ndtri(np.linspace(0, 1, size + 1)))
    mass, moment = weights.cumsum(1), (weights * values).cumsum(1)
    # One search serves all rows, as each row's cumulative mass is moved to a range of its own.
    row = np.arange(len(mass))[:, None]
    ranges, share = (mass + 2 * row).ravel(), np.diff(edges)
    cut = np.searchsorted(ranges, edges[1:-1] + 2 * row)
    below = moment.ravel()[cut] - (mass.ravel()[cut] - edges[1:-1]) * values.ravel()[cut]
    means = np.diff(below, prepend=0, append=0) / share
    stretch = np.sqrt((weights * values**2).sum(1) / (means**2 @ share + 1e-300))[:, None]
    if size < 12 or (stretch < _LONG_TAIL).all():
        return mean + means * np.minimum(stretch, 1.2), share
    # The mean of a long tail can lie where there are no data, and stretching would move the bulk.
    medians = values.ravel()[np.searchsorted(ranges, edges[:-1] + share / 2 + 2 * row)]
    return mean + np.where(stretch < _LONG_TAIL, means * stretch, medians), share


def density(name: str) -> Callable[[Declared], Declared]:
    """Register a function from a `Sample` to a `Conditional`, or a class of such callables."""
    if not isinstance(name, str):
        raise TlframeError('A density needs a name: write @tlframe.density("name").')

    def declare(backend: Declared) -> Declared:
        register("density", name, backend() if isinstance(backend, type) else backend)
        return backend

    return declare


def find_density(given: Any) -> Backend:
    if isinstance(given, type):
        return given()
    return given if callable(given) else lookup("density", str(given))
