"""Blocks of basis functions for the additive model: curves, spikes, and surfaces in two columns."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, identity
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

    def standard(self, z: np.ndarray, columns: np.ndarray | int) -> np.ndarray:
        return (z[:, columns] - self.centre[columns]) / self.spread[columns]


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


class Curve:
    """A natural cubic spline, in a basis in which a ridge penalty is the roughness penalty."""

    def __init__(self, z: np.ndarray, scaling: Scaling, column: int) -> None:
        self.scaling, self.column = scaling, column
        values = np.sort(self._compressed(z))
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

    def _compressed(self, z: np.ndarray) -> np.ndarray:
        return compressed(self.scaling.standard(z, self.column))

    def _radial(self, values: np.ndarray) -> np.ndarray:
        distance = np.abs(values[:, None] - self.knots)
        return distance * distance * distance

    def __call__(self, z: np.ndarray) -> np.ndarray:
        values = self._compressed(z)
        return np.column_stack([values, self._radial(values) @ self.transform])


def is_tied(values: np.ndarray) -> bool:
    """Whether a new row would very likely repeat a value, by Good and Turing's estimate."""
    return bool((np.unique(values, return_counts=True)[1] == 1).sum() < _UNTIED * len(values))


class Spikes:
    """An indicator of each value that recurs, for what no curve follows, such as round ages.

    Any other number counts as the nearest value, since a redraw falls between them.
    """

    def __init__(self, z: np.ndarray, column: int) -> None:
        values, counts = np.unique(z[:, column], return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:_SPIKES]
        self.column, self.edges = column, (values[1:] + values[:-1]) / 2
        self.indicators = identity(len(values), format="csr")[:, commonest[counts[commonest] > 1]]

    def __call__(self, z: np.ndarray) -> csr_matrix:
        """Sparse, as there may be hundreds of them at each atom of a long table."""
        return self.indicators[np.searchsorted(self.edges, z[:, self.column])]


class Product:
    """The product of two centred columns."""

    def __init__(self, z: np.ndarray, scaling: Scaling, pair: tuple[int, int]) -> None:
        self.scaling, self.pair = scaling, list(pair)
        both = z[:, self.pair]
        self.centre, self.scale = both.mean(0), both.std(0) + 1e-300

    def _factors(self, z: np.ndarray) -> np.ndarray:
        return (z[:, self.pair] - self.centre) / self.scale

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self._factors(z).prod(1, keepdims=True)


class Surface(Product):
    """What a smooth function of two columns has beyond their product."""

    def __call__(self, z: np.ndarray) -> np.ndarray:
        margins = []
        for factor, column in zip(self._factors(z).T, self.pair, strict=True):
            margin = factor[None]
            if self.scaling.curved[column]:
                curves = waves(self.scaling.standard(z, column), len(_SURFACE_WEIGHTS) - 1)
                margin = np.vstack([margin, curves]) * _SURFACE_WEIGHTS[:, None]
            margins.append(margin)
        return (margins[0][:, None] * margins[1]).reshape(-1, len(z))[1:].T
