"""The law of one column given z, in the column's own values, built from a backend's fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.columns import Column
from ..data.extremes import usual_range
from ..errors import TlframeError
from ..learners.excess import Excess
from .densities import Backend, Conditional, Sample, fit_by_fold, slices
from .exact import Determined, without_backend

SLICES = 16  # each costs a prediction, and with these the error of a mean is negligible
_POINT_MASS = 0.1  # a value with this share of the rows would blur a continuous law
_FLOOR = 0.01  # of a row: the probability that all levels share, so that each can be reached


class Support:
    """How a column is drawn: first whether it is missing or at its point mass, then the rest."""

    def __init__(self, column: Column) -> None:
        self.column = column
        values, counts = np.unique(column.values[~np.isnan(column.values)], return_counts=True)
        points = [np.nan] if column.missing else []
        if not column.discrete and counts.max() > max(_POINT_MASS * counts.sum(), 4):
            points.append(values[counts.argmax()])
            values, counts = (np.delete(each, counts.argmax()) for each in (values, counts))
        if not len(values):
            values, counts = np.zeros(1), np.ones(1, dtype=int)
        self.points = np.array(points)
        self.levels = values if column.discrete else None
        # An extreme cell counts as the most extreme usual one, in a law that is continuous.
        self.low, self.high = usual_range(np.repeat(values, counts))
        values = values if column.discrete else np.clip(values, self.low, self.high)
        self.centre = np.average(values, weights=counts)
        self.scale = np.sqrt(np.average((values - self.centre) ** 2, weights=counts)) or 1.0
        self.size = SLICES if self.levels is None else len(points) + len(values)

    def state(self, values: np.ndarray) -> np.ndarray:
        """0 for an ordinary value, and k + 1 for the k-th of the points."""
        state = np.zeros(values.shape, dtype=int)
        for k, point in enumerate(self.points):
            state[np.isnan(values) if np.isnan(point) else values == point] = k + 1
        return state

    def coded(self, values: np.ndarray) -> np.ndarray:
        """Ordinary values as a backend sees them."""
        if self.levels is None:
            return np.nan_to_num(np.clip(values, self.low, self.high) - self.centre) / self.scale
        return np.minimum(np.searchsorted(self.levels, values), len(self.levels) - 1)


def column_laws(support: Support, sample: Sample, backend: Backend) -> list["ColumnLaw"]:
    """One for each fold of a sample whose x holds the column's own values."""
    state, levels, floor = support.state(sample.x), support.levels, _FLOOR / len(sample.x)
    states: Sequence[Conditional | None] = [None] * max(sample.folds, 1)
    if len(support.points):
        states = _fit(replace(sample, x=state, levels=len(support.points) + 1), backend)
        if (state == 0).any():
            sample = sample.take(state == 0)
    sample = replace(sample, x=support.coded(sample.x))
    if levels is not None:
        ordered = None if support.column.categorical else (levels - support.centre) / support.scale
        sample = replace(sample, levels=len(levels), ordered=ordered)
    pairs = zip(states, _fit(sample, backend), strict=True)
    return [ColumnLaw(support, *pair, floor) for pair in pairs]


@dataclass(frozen=True, eq=False)
class ColumnLaw:
    support: Support
    _state: Conditional | None
    _rest: Conditional
    _floor: float

    @property
    def excess(self) -> Excess:
        """Of the parts that z does not determine."""
        parts = [
            law for law in (self._state, self._rest) if law and not isinstance(law, Determined)
        ]
        return Excess.mean(law.excess for law in parts)

    def atoms(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and weights, each (row, `support.size`)."""
        support = self.support
        size = support.size - len(support.points)
        if support.levels is not None:
            weights = self._probabilities(self._rest, z, size)
            values = np.broadcast_to(support.levels, weights.shape)
        else:
            values, weights = checked_atoms(self._rest, z, size)
            if values.shape[1] != size:
                values, weights = np.broadcast_arrays(*slices(values, weights, size))
            values = np.clip(support.centre + support.scale * values, support.low, support.high)
            values = np.round(values) if support.column.integer else values
        if self._state is None:
            return values, weights
        states = self._probabilities(self._state, z, len(support.points) + 1)
        points = np.broadcast_to(support.points, (len(z), len(support.points)))
        return np.hstack([values, points]), np.hstack([weights * states[:, :1], states[:, 1:]])

    def density(self, values: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The probability or density of `values`, (row, point), given each row's z."""
        support, coded = self.support, self.support.coded(values)
        if support.levels is None:
            density = self._rest.density(coded, z)
        else:
            levels = self._probabilities(self._rest, z, len(support.levels))
            density = np.take_along_axis(levels, coded, 1)
        if self._state is None:
            return density
        state = support.state(values)
        states = self._probabilities(self._state, z, len(support.points) + 1)
        return np.take_along_axis(states, state, 1) * np.where(state == 0, density, 1)

    def _probabilities(self, law: Conditional, z: np.ndarray, levels: int) -> np.ndarray:
        """(row, level). Only a level that z rules out exactly has probability 0."""
        codes, weights = checked_atoms(law, z, levels)
        if codes.min() < 0 or codes.max() >= levels or (codes != np.round(codes)).any():
            raise TlframeError(f"The density gave atoms other than the codes 0 to {levels - 1}.")
        cells = codes.astype(int) + levels * np.arange(len(z))[:, None]
        table = np.bincount(cells.ravel(), weights.ravel(), len(z) * levels).reshape(-1, levels)
        if isinstance(law, Determined):
            return table
        return table * (1 - self._floor) + self._floor / levels


def _fit(sample: Sample, backend: Backend) -> list[Conditional]:
    return without_backend(sample) or fit_by_fold(backend, sample)


def checked_atoms(law: Conditional, z: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    values, weights, _ = np.broadcast_arrays(*law.atoms(z, size), np.empty((len(z), 1)))
    total = weights.sum(1, keepdims=True)
    if not (np.isfinite(values).all() and weights.min() >= 0 and np.abs(total - 1).max() < 1e-4):
        raise TlframeError(
            "The density must give finite atoms, with weights ≥ 0 that sum to 1 in each row."
        )
    return values, weights / total
