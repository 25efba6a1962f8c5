"""The density interface: a function from a training `Sample` to a `Conditional` law of x given z.

A backend sees one complete column, continuous or discrete. The engine does the cross-fitting, and
builds missing cells, point masses and groups out of such columns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri

from ..data.folds import Fold
from ..errors import TlframeError
from ..learners.families import BINOMIAL, GAUSSIAN, MULTINOMIAL, POISSON
from ..learners.regression import Regression, regression
from ..learners.rows import Rows, held_out_rows, unit_codes
from ..learners.screening import Screen
from ..registry import lookup, register

_OWN_FOLDS = 4  # for a sample that comes with none
_NARROWING = 1.3  # how much faster than a normal law's the slices thin out towards the tails
_LONG_TAIL = 1.04  # a normal law's slices need a stretch of under 1.02 to have its variance
_FINE_SLICES = 12  # with fewer, even a normal law needs more stretch than that
_MOST_STRETCH = 1.2  # more would push the outer atoms beyond the data
_KERNEL_ATOMS = 16  # as many as a column is drawn with
_KERNEL_WIDTH, _LEAST_WIDTH = 1.3, 0.003  # in gaps, so that neighbours merge; and in deviations

Declared = TypeVar("Declared", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Sample:
    """The training rows of one fold or, for a density's `cross_fit`, of all the folds.

    Attributes:
        x: (row,). Standardised numbers or, if `levels` is set, integer codes from 0.
        z: (row, column). Finite, and standardised or one-hot. It has at least one column.
        weights: (row,). Positive.
        clusters: (row,) integer codes, or None where rows are independent.
        levels: The number of levels of a discrete x, some perhaps absent here; otherwise None.
        ordered: (level,). The standardised values of the levels, if they are numbers.
        seed: For all randomness.
        fold: (row,). For `cross_fit`, the fold that holds each row out.
        folds: For `cross_fit`, their number. Some may hold out no row.
    """

    x: np.ndarray
    z: np.ndarray
    weights: np.ndarray
    clusters: np.ndarray | None
    levels: int | None
    ordered: np.ndarray | None
    seed: int
    fold: np.ndarray | None = None
    folds: int = 0

    def take(self, rows: np.ndarray) -> "Sample":
        """The sample of those rows."""
        z, _, weights, clusters = self._rows(self.x).take(rows)
        fold = None if self.fold is None else self.fold[rows]
        return replace(self, x=self.x[rows], z=z, weights=weights, clusters=clusters, fold=fold)

    def part(self, share: float, rng: np.random.Generator) -> np.ndarray:
        """A random mask of about `share` of the rows that keeps clusters whole."""
        codes = unit_codes(len(self.x), self.clusters)
        return (rng.permutation(codes.max() + 1) < max(1, round(share * (codes.max() + 1))))[codes]

    def with_folds(self) -> "Sample":
        """The sample in folds of its own, the last of which trains on every row."""
        folds = self._rows(self.x).folds(_OWN_FOLDS, self.seed)
        fold = np.repeat(np.arange(len(folds)), [len(each.held_out) for each in folds])
        return replace(self, fold=fold[np.argsort(held_out_rows(folds))], folds=len(folds) + 1)

    def regress(
        self, values: np.ndarray, kind: str = "number", *, flexible: bool = True
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Fit the mean of `values` given z, with splines and trees or only with lines.

        `kind` is "number", "positive" (a log link), or "level" for codes from 0. The fitted
        function maps z to means (row,), or to probabilities (row, level).
        """
        fit = self.with_folds().regress_by_fold(values, kind, curves=flexible, trees=flexible)
        return fit.models[-1]

    def regress_by_fold(
        self, values: np.ndarray, kind: str = "number", *, curves: bool = True, trees: bool = True
    ) -> Regression:
        """`regress` for all the folds at once: `models`, held-out `fitted` values, and `excess`."""
        family = {"number": GAUSSIAN, "positive": POISSON, "level": MULTINOMIAL}[kind]
        centre, scale = 0.0, 1.0
        if kind == "level":
            count = max(self.levels or 0, int(values.max()) + 1, 2)
            family = BINOMIAL if count == 2 else family
            values = (values[:, None] == np.arange(count == 2, count)).astype(float)
        elif kind == "number":
            centre, scale = values.mean(), values.std() or 1.0
        held = [self.fold == k for k in range(self.folds)]
        folds = [Fold(np.flatnonzero(~each), np.flatnonzero(each)) for each in held]
        rows = self._rows((values - centre) / scale)
        models, fitted, excess = regression(
            rows, family, folds, self.seed, curves=curves, trees=trees, spikes="of traits"
        )

        def shaped(mean: np.ndarray) -> np.ndarray:
            if kind != "level":
                return centre + scale * mean[:, 0]
            return np.hstack([1 - mean, mean]) if family is BINOMIAL else mean

        def on_scale(model: Callable[[np.ndarray], np.ndarray]) -> Callable[..., np.ndarray]:
            return lambda z: shaped(model(z))

        return Regression(list(map(on_scale, models)), shaped(fitted), excess)

    def explains(self, values: np.ndarray) -> bool:
        """Whether quick tests show that the mean of `values`, (row, ...), depends on z."""
        rows = self._rows(values)
        return Screen(rows).finds(rows.y)

    def _rows(self, values: np.ndarray) -> Rows:
        return Rows(self.z, values.reshape(len(values), -1), self.weights, self.clusters)


class Conditional(ABC):
    """A fitted law of x given z."""

    excess: float = 0.0
    """The share of its held-out squared error that comes from the fit itself, where it is known."""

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
        values, weights = np.broadcast_arrays(*map(np.atleast_2d, self.atoms(z, _KERNEL_ATOMS)))
        order = np.argsort(values)
        values, weights = (np.take_along_axis(each, order, 1).T for each in (values, weights))
        gaps = np.gradient(values, axis=0) if len(values) > 1 else 0 * values
        gaps = np.maximum(gaps, np.median(gaps, axis=0) / 4)  # tied atoms are no point mass
        total = np.zeros(x.shape)
        widths = _KERNEL_WIDTH * gaps + _LEAST_WIDTH
        for value, weight, width in zip(values, weights, widths, strict=True):
            squared = np.square((x - value[:, None]) / width[:, None])
            total += (2 / np.pi * weight / width)[:, None] / np.square(1 + squared)
        return total


Backend = Callable[[Sample], Conditional]


def fit_by_fold(backend: Backend, sample: Sample) -> list[Conditional]:
    """A law for each of the sample's folds, from the backend's `cross_fit` if it has one."""
    if sample.fold is None:
        laws = [backend(sample)]
    elif hasattr(backend, "cross_fit"):
        laws = list(backend.cross_fit(sample))
    else:
        trains = (sample.take(sample.fold != k) for k in range(sample.folds))
        laws = [backend(replace(each, fold=None, folds=0)) for each in trains]
    for law in laws:
        if not isinstance(law, Conditional):
            raise TlframeError(f"A density must return a tlframe.Conditional, not {type(law)}.")
    return laws


def slices(values: np.ndarray, weights: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Reduce weighted points, (row, point) or (point,), to `size` atoms with their mean and spread.

    The atoms are the means of probability slices that narrow towards the tails, or their medians
    if a tail is long.

    Returns:
        The values (row, size) and the weights (size,).

    Examples:
        >>> values, weights = slices(np.arange(100.0), np.ones(100), 8)
        >>> values.shape, round(float(values[0] @ weights), 6)
        ((1, 8), 49.5)
    """
    values, weights = np.atleast_2d(values), np.atleast_2d(weights)
    if (values[:, 1:] < values[:, :-1]).any():
        order = np.argsort(values)
        values, weights = (each[np.arange(len(each))[:, None], order] for each in (values, weights))
    weights = weights / weights.sum(1, keepdims=True)
    mean = (values * weights).sum(1, keepdims=True)
    values, edges = values - mean, slice_edges(size)
    share = edges[1:] - edges[:-1]
    moments, row = weights * values, np.arange(len(values))[:, None]
    # One search serves all rows, as each row's cumulative mass is moved to a range of its own.
    ranges, cuts = (weights.cumsum(1) + 2 * row).ravel(), edges[1:-1] + 2 * row
    cut, below = np.searchsorted(ranges, cuts), np.zeros((len(row), size + 1))
    below[:, 1:-1] = moments.cumsum(1).ravel()[cut] - (ranges[cut] - cuts) * values.ravel()[cut]
    means = (below[:, 1:] - below[:, :-1]) / share
    stretch = np.sqrt((moments * values).sum(1) / (means**2 @ share + 1e-300))[:, None]
    if size < _FINE_SLICES or (stretch < _LONG_TAIL).all():
        return mean + means * np.minimum(stretch, _MOST_STRETCH), share
    # The mean of a long tail can lie where there are no data, and stretching would move the bulk.
    medians = values.ravel()[np.searchsorted(ranges, edges[:-1] + share / 2 + 2 * row)]
    return mean + np.where(stretch < _LONG_TAIL, means * stretch, medians), share


@cache
def slice_edges(size: int) -> np.ndarray:
    """Of the slices, on the scale of probability."""
    return ndtr(_NARROWING * ndtri(np.linspace(0, 1, size + 1)))


def density(name: str) -> Callable[[Declared], Declared]:
    """Register a function from a `Sample` to a `Conditional`, or a class of such callables.

    Args:
        name: What `fit` and the command line call it.

    Returns:
        A decorator, which leaves what it registers as it was.

    Examples:
        >>> from tlframe_densities import Forest
        >>> large = density("large-forest")(Forest(n_trees=500))
    """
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
