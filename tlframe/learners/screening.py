"""Cheap score tests for structure that a model has left in its residuals."""

from functools import cached_property

import numpy as np

from .rows import Rows, cluster_sums, subsample, unit_codes
from .terms import Scaling, is_tied, waves

_ROWS = 5000  # what these cannot show is under half a percent of the variance
_WAVES = 7  # enough to see a cycle with two peaks, such as a day's
_OUTPUTS = 4  # of many classes, those with most variance stand for the rest
_PAIRED = 60  # columns whose pairs are tested, as the cost is quadratic
_PAIRS = 30  # pairs that get the slower test that allows for clusters
_MARGIN = 0.7  # above the expected largest z, so that noise passes in about one screen in thirty

Found = list[tuple[float, tuple[int, ...]]]
"""Clear terms, as their z statistic and their one or two columns."""


def _threshold(tests: int) -> float:
    return float(np.sqrt(2 * np.log(max(tests, 20))) + _MARGIN)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - np.einsum("...r->...", values)[..., None] / values.shape[-1]


def _agreement(terms: np.ndarray, codes: np.ndarray) -> float:
    """The z statistic of an analysis of variance, from the products of terms with the same code."""
    powers = None, terms, terms**2, (terms**2) ** 2
    counts, sums, squares, fourths = (np.bincount(codes, each) for each in powers)
    excess, freedom = ((sums**2 - squares) / counts).sum(), (1 - 1 / counts).sum()
    # Half its variance: under an uneven spread, and under an even one, which rare events need.
    uneven, even = ((squares**2 - fourths) / counts**2).sum(), freedom * np.mean(terms**2) ** 2
    chi_squared = freedom + excess * np.sqrt(freedom / (max(uneven, even) + 1e-300))
    return float(np.sqrt(2 * max(chi_squared, 0)) - np.sqrt(2 * freedom))  # Fisher's rule


class Screen:
    """Tests residuals against lines, curves and pairwise interactions in the columns of z."""

    def __init__(self, rows: Rows) -> None:
        self.index = subsample(len(rows.z), _ROWS)
        self.rows = rows.capped(_ROWS)
        self.scaling = Scaling.of(self.rows.z)
        self.curved = np.flatnonzero(self.scaling.curved)
        # A test needs no more than single precision, and rows come last so that sums are fast.
        lines = _centred(np.ascontiguousarray(self.rows.z.T)).astype(np.float32)
        lines /= np.sqrt(np.einsum("cr,cr->c", lines, lines) / len(self.index))[:, None] + 1e-30
        standard = self.scaling.standard(self.rows.z.T[self.curved], self.curved).astype(np.float32)
        curves, own = _centred(waves(standard, _WAVES)), lines[self.curved]
        curves -= np.einsum("wcr,cr->wc", curves, own)[..., None] / len(self.index) * own
        self._lines = lines  # (column, row)
        self._curves = curves  # (wave, curved column, row), each orthogonal to its own line

    def lines(self, residuals: np.ndarray) -> Found:
        weighted = self._weighted(residuals)
        scores, cut = self._largest(self._lines, weighted), _threshold(self._tests(weighted))
        return [(float(scores[j]), (int(j),)) for j in np.flatnonzero(scores > cut)]

    def curves(self, residuals: np.ndarray) -> Found:
        weighted = self._weighted(residuals)
        flat = self._largest(self._curves.reshape(-1, len(self.index)), weighted)
        scores, cut = flat.reshape(_WAVES, -1).max(0), _threshold(self._tests(weighted))
        return [(float(scores[k]), (int(self.curved[k]),)) for k in np.flatnonzero(scores > cut)]

    def pairs(self, residuals: np.ndarray, priority: np.ndarray) -> Found:
        """Among the columns of highest priority: products of their lines or their parabolas."""
        columns = np.sort(np.argsort(-priority, kind="stable")[:_PAIRED])
        bent = np.isin(self.curved, columns)
        # Clipped, as the product of two long tails is too skewed for a z statistic.
        factors = np.vstack([np.clip(self._lines[columns], -3, 3), self._curves[1, bent]])
        owner = np.concatenate([columns, self.curved[bent]])
        weighted = self._weighted(residuals)
        squares, scores = factors**2, np.zeros((len(owner), len(owner)))
        for each in weighted:
            error = np.sqrt((squares * each**2) @ squares.T + 1e-30)
            scores = np.maximum(scores, np.abs((factors * each) @ factors.T) / error)
        scores[owner[:, None] >= owner] = 0
        cut = _threshold(len(owner) ** 2 // 2 * len(weighted))
        first, second = np.nonzero(scores > cut)
        top = np.argsort(-scores[first, second])[:_PAIRS]
        first, second = first[top], second[top]
        robust = self._largest(factors[first] * factors[second], weighted)
        ranked = sorted(zip(robust, owner[first].tolist(), owner[second].tolist(), strict=True))
        best = {(j, k): float(score) for score, j, k in ranked if score > cut}
        return [(score, pair) for pair, score in best.items()]

    def spikes(self, residuals: np.ndarray, traits: bool) -> Found:
        """The tied columns in which rows with the same value, from different units, err alike.

        If y and the columns may be `traits` of places that no clusters name, the rows that tie in y
        are one unit. Spikes would otherwise learn each place by heart.
        """
        weighted, clusters, found = self._weighted(residuals), self.rows.clusters, []
        if traits and clusters is None:
            y = self.rows.y @ np.arange(1, self.rows.y.shape[1] + 1)  # one number for each class
            clusters = unit_codes(len(y), y)
        for j, codes in self._tied.items():
            terms, count = weighted.T.astype(float), codes.max() + 1
            if clusters is not None:
                cells = clusters * count + codes
                terms, codes = cluster_sums(terms, cells), np.unique(cells) % count
            found.append((max(_agreement(each, codes) for each in terms.T), (j,)))
        return [each for each in found if each[0] > _threshold(self._tests(weighted))]

    def finds(self, residuals: np.ndarray) -> bool:
        """Whether any term is clearly related to the residuals."""
        priority = self._largest(self._lines, self._weighted(residuals))
        return bool(
            self.lines(residuals) or self.curves(residuals) or self.pairs(residuals, priority)
        )

    @cached_property
    def _tied(self) -> dict[int, np.ndarray]:
        """The codes of the values, in each column in which most rows tie."""
        codes = {j: unit_codes(len(self.index), self.rows.z[:, j]) for j in self.curved.tolist()}
        return {j: each for j, each in codes.items() if is_tied(each)}

    def _tests(self, weighted: np.ndarray) -> int:
        return (len(self._lines) + _WAVES * len(self.curved)) * len(weighted)

    def _weighted(self, residuals: np.ndarray) -> np.ndarray:
        """(output, row), centred, weighted, and scaled to at most 1."""
        chosen, weights = residuals[self.index].T, self.rows.weights
        chosen = chosen[np.argsort(-chosen.var(1), kind="stable")[:_OUTPUTS]]
        weighted = (chosen - (chosen @ weights / weights.sum())[:, None]) * weights
        return (weighted / (np.abs(weighted).max() + 1e-300)).astype(np.float32, order="C")

    def _largest(self, terms: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        """For each of `terms`, (term, row), the largest |z| over the outputs."""
        if self.rows.clusters is not None:
            return np.abs([self.rows.score((terms * each).T) for each in weighted]).max(0)
        scores = terms @ weighted.T / np.sqrt(np.square(terms) @ np.square(weighted).T + 1e-30)
        return np.abs(scores).max(1)
