"""Cheap score tests for structure that a model has left in its residuals."""

import numpy as np

from .rows import Rows, spread
from .terms import Scaling, waves

_ROWS = 10_000
_CELLS = 1_000_000
_WAVES = 7
_PAIRED = 60
_CLEAR = 4.4


def threshold(tests: int) -> float:
    """A z statistic that the largest of so many null tests seldom reaches."""
    return float(np.sqrt(2 * np.log(max(tests, 20))) + 0.7)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - np.einsum("...r->...", values)[..., None] / values.shape[-1]


class Screen:
    """Tests residuals against lines, curves and pairwise interactions in the columns of z."""

    def __init__(self, rows: Rows) -> None:
        count, width = rows.z.shape
        most = min(_ROWS, max(2000, _CELLS // max(width, 1)))
        self.index = spread(count, most)
        self.rows = rows.take(self.index) if count > most else rows
        self.scaling = Scaling.of(self.rows.z)
        self.curved = np.flatnonzero(self.scaling.curved)
        # A test needs no more than single precision, and rows come last so that sums are fast.
        lines = _centred(np.ascontiguousarray(self.rows.z.T)).astype(np.float32)
        lines /= np.sqrt(np.einsum("cr,cr->c", lines, lines) / len(self.index))[:, None] + 1e-30
        standard = self.scaling.standard(self.rows.z, self.curved).T.astype(np.float32, order="C")
        curves, own = _centred(waves(standard, _WAVES)), lines[self.curved]
        curves -= np.einsum("wcr,cr->wc", curves, own)[..., None] / len(self.index) * own
        self.lines = lines  # (column, row)
        self.curves = curves  # (wave, curved column, row), each orthogonal to its own line

    def _weighted(self, residuals: np.ndarray) -> np.ndarray:
        """(output, row), centred, weighted, and scaled to at most 1."""
        chosen, weights = residuals[self.index].T, self.rows.weights
        weighted = (chosen - (chosen @ weights / weights.sum())[:, None]) * weights
        return (weighted / (np.abs(weighted).max() + 1e-300)).astype(np.float32, order="C")

    def _largest(self, terms: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """For each of `terms`, (term, row), the largest |z| over the outputs."""
        weighted = self._weighted(residuals)
        if self.rows.clusters is not None:
            return np.abs([self.rows.score((terms * each).T) for each in weighted]).max(0)
        scores = terms @ weighted.T / np.sqrt(np.square(terms) @ np.square(weighted).T + 1e-30)
        return np.abs(scores).max(1)

    def line_scores(self, residuals: np.ndarray) -> np.ndarray:
        return self._largest(self.lines, residuals)

    def curve_scores(self, residuals: np.ndarray) -> np.ndarray:
        """(wave, column); zero for a column with only two values."""
        scores = np.zeros((_WAVES, len(self.lines)))
        flat = self._largest(self.curves.reshape(-1, len(self.index)), residuals)
        scores[:, self.curved] = flat.reshape(_WAVES, -1)
        return scores

    def pairs(
        self, residuals: np.ndarray, priority: np.ndarray
    ) -> list[tuple[float, tuple[int, int]]]:
        """The clear interactions, strongest first, among the columns of highest priority."""
        columns = np.sort(np.argsort(-priority, kind="stable")[:_PAIRED])
        bent = np.bincount(columns, minlength=len(priority))[self.curved] > 0
        factors = np.vstack([np.clip(self.lines[columns], -3, 3), self.curves[1, bent]])
        owner = np.concatenate([columns, self.curved[bent]])
        squares, scores = factors**2, np.zeros((len(owner), len(owner)))
        weighted = self._weighted(residuals)
        for each in weighted[np.argsort(-weighted.var(1))[:6]]:
            error = np.sqrt((squares * each**2) @ squares.T + 1e-30)
            scores = np.maximum(scores, np.abs((factors * each) @ factors.T) / error)
        scores[owner[:, None] >= owner] = 0
        cut = threshold(len(owner) ** 2 // 2 * min(len(weighted), 6))
        top = np.argsort(-scores, axis=None)[: min(int((scores > cut).sum()), 30)]
        if not len(top):
            return []
        first, second = np.unravel_index(top, scores.shape)
        robust = self._largest(factors[first] * factors[second], residuals)
        found: dict[tuple[int, int], float] = {}
        for score, j, k in sorted(zip(robust, owner[first], owner[second], strict=True))[::-1]:
            if score > cut:
                found.setdefault((int(j), int(k)), float(score))
        return [(score, pair) for pair, score in found.items()]

    def strongest(self, residuals: np.ndarray) -> float:
        """The largest z statistic of any term that is clearly related to the residuals, or 0."""
        lines, curves = self.line_scores(residuals), self.curve_scores(residuals)
        if not len(lines):
            return 0.0
        score = max(lines.max(), curves.max())
        if score < threshold((lines.size + curves.size) * residuals.shape[1]):
            score = 0.0
        score = max([score, *(each for each, _ in self.pairs(residuals, lines))])
        return float(score) if score > _CLEAR else 0.0
