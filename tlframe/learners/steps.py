"""Jumps at a threshold in one column, or in two at once, which no smooth term can follow."""

from typing import NamedTuple

import numpy as np

_CLEAR = 4.5  # a z statistic beyond the reach of a search over noise
_LEAST_ROWS = 10


class Cut(NamedTuple):
    column: int
    threshold: float
    above: bool

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return (z[:, self.column] > self.threshold) == self.above


class Step(NamedTuple):
    """The indicator of the rows that pass all the cuts."""

    cuts: tuple[Cut, ...]

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return np.all([cut(z) for cut in self.cuts], axis=0)[:, None].astype(float)


def find_steps(z: np.ndarray, residuals: np.ndarray, columns: np.ndarray) -> list[Step]:
    """Greedily, the few steps in `columns` that most improve a linear fit by least squares."""
    search, steps = _Search(z, residuals, columns), []
    for _ in range(3):
        score, first = search.best(None, columns)
        if score < _CLEAR:
            break
        sides = [first, first._replace(above=False)]
        without_first = search.basis
        search.add(Step((first,)))
        found = [(*search.best(side, columns), side) for side in sides]
        score, second, side = max(found, key=lambda each: each[0])
        if score < _CLEAR:
            steps.append(Step((first,)))
            continue
        # Within the second cut the jump is sharper, so place the first one again.
        search.basis = without_first
        _, placed = max(search.best(second._replace(above=a), [side.column]) for a in (True, False))
        for step in ((placed,), (second,), (placed, second)):
            search.add(Step(step))
        steps += [Step((placed,)), Step((second,))]
        steps += [
            Step((placed._replace(above=a), second._replace(above=b)))
            for a in (True, False)
            for b in (True, False)
        ]
    return list(dict.fromkeys(steps))


class _Search:
    def __init__(self, z: np.ndarray, residuals: np.ndarray, columns: np.ndarray) -> None:
        self.z, self.residuals = z, residuals
        self.orders = {int(j): np.argsort(-z[:, j]) for j in columns}
        self.basis = np.linalg.qr(np.column_stack([np.ones(len(z)), z[:, columns]]))[0]

    def add(self, step: Step) -> None:
        new = step(self.z)
        new -= self.basis @ (self.basis.T @ new)
        self.basis = np.hstack([self.basis, new / (np.linalg.norm(new) + 1e-6)])

    def best(self, within: Cut | None, columns: np.ndarray | list[int]) -> tuple[float, Cut]:
        """The z statistic and place of the best cut among the rows that pass `within`."""
        left = self.residuals - self.basis @ (self.basis.T @ self.residuals)
        both = np.hstack([left / (left.std(0).max() + 1e-300), self.basis])
        inside = np.ones(len(left), dtype=bool) if within is None else within(self.z)
        best = 0.0, Cut(int(columns[0]), np.inf, True)
        for j in columns:
            order = self.orders[j][inside[self.orders[j]]]
            values, sums = self.z[order, j], both[order].cumsum(0) ** 2
            places = np.flatnonzero(np.diff(values[: len(values) - _LEAST_ROWS + 1]) < 0)
            if not len(places := places[places >= _LEAST_ROWS - 1]):
                continue
            signal, known = np.split(sums[places], [left.shape[1]], axis=1)
            gains = signal.max(1) / np.maximum(places + 1 - known.sum(1), 1)
            k = places[gains.argmax()]
            cut = Cut(int(j), (values[k] + values[k + 1]) / 2, True)
            best = max(best, (float(np.sqrt(gains.max())), cut))
        return best
