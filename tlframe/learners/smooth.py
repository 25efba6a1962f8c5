"""A linear model that adds curves and pairwise surfaces where its residuals call for them."""

from collections.abc import Callable

import numpy as np

from .families import GAUSSIAN, Family
from .ridge import Solution, solve
from .rows import Rows
from .screening import Screen, threshold
from .terms import Curve, Product, Surface

_MOST_CURVES = 30
_WORK = 2e9  # rows × columns² × outputs of the linear part


class Smooth:
    """Fitted on construction.

    A `keen` model admits a curve on weak evidence and shrinks its lines evenly. That suits the
    learner, because an effect that it leaves out cannot be measured. A density only needs a small
    error, so it is not keen.
    """

    def __init__(self, rows: Rows, family: Family, *, keen: bool, flexible: bool = True) -> None:
        width, outputs = rows.z.shape[1], rows.y.shape[1]
        passes = 1 if family is GAUSSIAN else 10
        rows = rows.capped(int(np.clip(_WORK / (passes * outputs * (width + 20) ** 2), 4e3, 2e5)))
        self.family = family
        self.terms: list[Callable[[np.ndarray], np.ndarray]] = []
        self._sparse = not keen or width > len(rows.z) / 20
        self._rows = rows._replace(weights=rows.weights / rows.weights.mean())
        self._blocks = [np.ones((len(rows.z), 1)), rows.z]
        coefficients = np.zeros((1 + width, outputs))
        coefficients[0] = family.start(rows.y, rows.weights)
        self._solution = Solution(coefficients, np.r_[1e-9, np.ones(width)])
        residuals = self._solve()
        if flexible and width:
            self._grow(residuals, keen)
        sizes = np.cumsum([block.shape[1] for block in self._blocks])
        self.coefficients = np.split(self._solution.coefficients, sizes[:-1])
        del self._rows, self._blocks

    def link(self, z: np.ndarray) -> np.ndarray:
        """The linear predictor, (row, output)."""
        intercept, lines, *rest = self.coefficients
        eta = intercept + z @ lines
        for term, coefficients in zip(self.terms, rest, strict=True):
            eta += term(z) @ coefficients
        return eta

    def _solve(self) -> np.ndarray:
        """Refit with the current blocks, and return the residuals."""
        basis = np.hstack(self._blocks)
        blocks = np.repeat(np.arange(len(self._blocks)), [each.shape[1] for each in self._blocks])
        coefficients, penalties = self._solution
        added = basis.shape[1] - len(penalties)
        start = Solution(
            np.vstack([coefficients, np.zeros((added, coefficients.shape[1]))]),
            np.concatenate([penalties, np.ones(added)]),
        )
        sparse = (blocks == 1) & self._sparse
        self._solution = solve(self._rows._replace(z=basis), self.family, blocks, start, sparse)
        return self._rows.y - self.family.mean(basis @ self._solution.coefficients)

    def _grow(self, residuals: np.ndarray, keen: bool) -> None:
        z, outputs = self._rows.z, self._rows.y.shape[1]
        screen = Screen(self._rows)
        clear = threshold(7 * len(screen.curved) * outputs)
        cuts = np.full((7, 1), clear)
        if keen and len(screen.curved) <= _MOST_CURVES:
            cuts[:] = np.c_[[2.0, 1.5, 2.0, 2.5, 2.5, 2.8, 2.8]] + 0.4 * np.log(outputs)
        curves: list[int] = []
        pairs: list[tuple[int, int]] = []
        # Many rows reveal endless small terms. For a density, trees collect those more cheaply.
        rounds, at_once, most_pairs = (6, 4, 12) if keen or len(z) <= 3000 else (2, 2, 3)
        for _ in range(rounds):
            if (residuals**2).mean() < 1e-12 * self._rows.y.var():
                return
            scores = screen.curve_scores(residuals)
            scores[:, curves] = 0
            best = scores.max(0)
            new_curves = [int(j) for j in np.argsort(-best) if (scores[:, [j]] > cuts).any()]
            new_curves = new_curves[: min(3 * at_once, _MOST_CURVES - len(curves))]
            lines = self._solution.coefficients[1 : 1 + z.shape[1]]
            found = screen.pairs(residuals, np.abs(lines).max(1) * z.std(0))
            found = [(score, pair) for score, pair in found if pair not in pairs]
            # A strong term casts shadows on its correlates, which go once it is in the model.
            top = max([0.0, *best[new_curves], *(score for score, _ in found)])
            if top > clear:
                new_curves = [j for j in new_curves if best[j] > max(top / 3, clear - 1)]
            new_pairs = [pair for score, pair in found if score > 0.8 * top]
            new_pairs = new_pairs[: min(at_once, most_pairs - len(pairs))]
            if not new_curves and not new_pairs:
                return
            terms: list[Callable[[np.ndarray], np.ndarray]] = []
            terms += [Curve(z, screen.scaling, j) for j in new_curves]
            for pair in new_pairs:
                terms.append(Product(z, screen.scaling, pair))
                if screen.scaling.curved[list(pair)].any():
                    terms.append(Surface(z, screen.scaling, pair))
            curves, pairs = curves + new_curves, pairs + new_pairs
            self.terms += terms
            self._blocks += [term(z) for term in terms]
            residuals = self._solve()
