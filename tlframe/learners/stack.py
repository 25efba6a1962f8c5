"""The default learner: a smooth model, and boosted trees where held-out error supports them."""

from typing import Any

import numpy as np

from .families import Family
from .filling import Filling
from .rows import Rows, random_part
from .smooth import Smooth
from .trees import boost, boosted

_TREE_ROWS = 200_000


class Stack:
    """The smooth model alone, trees on its residuals, or trees alone. Fitted on construction.

    A model that is not `keen` tries trees only after finding a curve or an interaction.
    """

    def __init__(
        self, rows: Rows, family: Family, seed: int, *, keen: bool, flexible: bool = True
    ) -> None:
        self.family, self.filling = family, Filling(rows.z)
        rows = rows._replace(z=self.filling(rows.z))
        self.start = family.start(rows.y, rows.weights)
        self.smooth: Smooth | None = Smooth(rows, family, keen=keen, flexible=flexible)
        self.trees: Any = None
        if flexible and (keen or self.smooth.terms) and len(rows.z) >= 50 and rows.z.shape[1]:
            self._add_trees(rows.capped(_TREE_ROWS), seed, keen)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """The mean of y, (row, output)."""
        z = self.filling(z)
        eta = self._base(self.smooth, z)
        if self.trees is not None:
            eta = eta + boosted(self.trees, z)
        return self.family.mean(eta)

    def _base(self, smooth: Smooth | None, z: np.ndarray) -> np.ndarray:
        return np.tile(self.start, (len(z), 1)) if smooth is None else smooth.link(z)

    def _add_trees(self, rows: Rows, seed: int, keen: bool) -> None:
        held = random_part(len(rows.z), rows.clusters, 0.2, np.random.default_rng(seed))
        if held.all():
            return
        train, check = rows.take(~held), rows.take(held)
        best = self.family.loss(check.y, self._base(self.smooth, check.z))
        for smooth in (self.smooth, None) if keen else (self.smooth,):
            base = self._base(smooth, rows.z)
            trees = boost(self.family, seed, keen, (train, base[~held]), (check, base[held]))
            loss = self.family.loss(check.y, base[held] + boosted(trees, check.z))
            if check.score(((best - loss) * check.weights)[:, None])[0] < 1.5:
                break
            self.smooth, self.trees, best = smooth, trees, loss
        if self.trees is not None and len(rows.z) < 5000:
            everything = (rows, self._base(self.smooth, rows.z))
            self.trees = boost(self.family, seed, keen, everything, self.trees.num_boosted_rounds())
