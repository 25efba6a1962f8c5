"""A linear model that adds curves, interactions and jumps where its residuals call for them."""

from typing import Any

import numpy as np

from .families import GAUSSIAN, Family
from .ridge import Solution, solve
from .rows import Rows, spread
from .screening import Screen, threshold
from .steps import find_steps
from .terms import Curve, Modulated, Product, Surface

Term = Any  # a function from z to (row, basis)
_ROUNDS = 7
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
        affordable = _WORK / (passes * outputs * (width + 20) ** 2)
        rows = rows.capped(int(np.clip(affordable, max(4000, 20 * width), 200_000)))
        self.family = family
        self.terms: list[Term] = []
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
        thorough = True
        curves: list[int] = []
        products: dict[tuple[int, int], Product] = {}
        triples: list[set[int]] = []
        for turn in range(_ROUNDS):
            if (residuals**2).mean() < 1e-12 * self._rows.y.var():
                return
            scores = screen.curve_scores(residuals)
            scores[:, curves] = 0
            best = scores.max(0)
            bent = sorted(np.flatnonzero((scores > cuts).any(0)).tolist(), key=lambda j: -best[j])
            lines = np.abs(self._solution.coefficients[1 : 1 + z.shape[1]]).max(1)
            pairs = [each for each in screen.pairs(residuals, lines) if each[1] not in products]
            if turn == 0 and not keen and len(z) > 3000 and len(pairs) > 5:
                thorough = False  # the terms are endless, and trees collect them more cheaply
            at_once, most_pairs = (4, 12) if thorough else (2, 3)
            # A strong term casts shadows on its correlates, which go once it is in the model.
            top = max([0.0, *best[bent], *(score for score, _ in pairs)])
            if top > clear:
                bent = [j for j in bent if best[j] > max(top / 3, clear - 1)]
            bent = bent[: min(3 * at_once, _MOST_CURVES - len(curves))]
            paired = [pair for score, pair in pairs if score > 0.8 * top]

            terms: list[Term] = [Curve(z, screen.scaling, j) for j in bent]
            curves += bent
            if thorough and len(triples) < 4:
                for product, column in _modulations(screen, z, residuals, products, triples, top):
                    terms.append(Modulated(product, column))
                    triples.append({*product.pair, column})
            for pair in paired[: min(at_once, most_pairs - len(products))]:
                products[pair] = Product(z, screen.scaling, pair)
                terms.append(products[pair])
                if screen.scaling.curved[list(pair)].any():
                    terms.append(Surface(z, screen.scaling, pair))
            if thorough and turn == 0 and top > clear:
                # A jump shows first as a curve. Both go in, and the penalties keep the right one.
                few, columns = spread(len(z), 5000), np.argsort(-(best / top + lines))[:12]
                terms += find_steps(z[few], residuals[few], columns)
            if not terms:
                return
            self.terms += terms
            self._blocks += [term(z) for term in terms]
            residuals = self._solve()
            if turn and not thorough:
                return


def _modulations(
    screen: Screen,
    z: np.ndarray,
    residuals: np.ndarray,
    products: dict[tuple[int, int], Product],
    known: list[set[int]],
    rival: float,
) -> list[tuple[Product, int]]:
    """The product whose coefficient most clearly varies with a third column, if one does."""
    found, cut = [], max(threshold(8 * z.shape[1] * len(products)), 0.8 * rival)
    for pair, product in products.items():
        scaled = residuals * np.clip(product(z), -6, 6)
        scores = np.maximum(screen.line_scores(scaled), screen.curve_scores(scaled).max(0))
        for column in np.flatnonzero(scores > cut).tolist():
            if column not in pair and {*pair, column} not in known:
                found.append((scores[column], pair, column))
    return [(products[pair], column) for _, pair, column in sorted(found)[-1:]]
