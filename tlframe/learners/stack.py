"""The default learner: a smooth model, and boosted trees where held-out error supports them."""

from typing import Any

import numpy as np

from .families import Family
from .rows import Rows, random_part
from .smooth import Smooth

_OBJECTIVES = {
    "gaussian": "reg:squarederror",
    "binomial": "binary:logistic",
    "multinomial": "multi:softprob",
    "poisson": "count:poisson",
}
_TREE_ROWS = 200_000


class Stack:
    """The smooth model alone, trees on its residuals, or trees alone. Fitted on construction.

    A model that is not `keen` tries trees only after finding a curve or an interaction.
    """

    def __init__(
        self, rows: Rows, family: Family, seed: int, *, keen: bool, flexible: bool = True
    ) -> None:
        self.family = family
        self.start = family.start(rows.y, rows.weights)
        self.smooth: Smooth | None = Smooth(rows, family, keen=keen, flexible=flexible)
        self.trees: Any = None
        if flexible and (keen or self.smooth.terms) and len(rows.z) >= 50 and rows.z.shape[1]:
            self._boost(rows.capped(_TREE_ROWS), seed, keen)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """The mean of y, (row, output)."""
        eta = self._base(self.smooth, z)
        if self.trees is not None:
            eta = eta + _boosted(self.trees, z)
        return self.family.mean(eta)

    def _base(self, smooth: Smooth | None, z: np.ndarray) -> np.ndarray:
        return np.tile(self.start, (len(z), 1)) if smooth is None else smooth.link(z)

    def _boost(self, rows: Rows, seed: int, keen: bool) -> None:
        held = random_part(len(rows.z), rows.clusters, 0.2, np.random.default_rng(seed))
        if held.all():
            return
        train, check = rows.take(~held), rows.take(held)
        best = self.family.loss(check.y, self._base(self.smooth, check.z))
        for smooth in (self.smooth, None) if keen else (self.smooth,):
            base = self._base(smooth, rows.z)
            trees = _train(self.family, seed, keen, (train, base[~held]), (check, base[held]))
            loss = self.family.loss(check.y, base[held] + _boosted(trees, check.z))
            if check.score(((best - loss) * check.weights)[:, None])[0] < 1.5:
                break
            self.smooth, self.trees, best = smooth, trees, loss
        if self.trees is not None and len(rows.z) < 5000:
            everything = (rows, self._base(self.smooth, rows.z))
            self.trees = _train(
                self.family, seed, keen, everything, self.trees.num_boosted_rounds()
            )


def _boosted(trees: Any, z: np.ndarray) -> np.ndarray:
    """What the trees add to the linear predictor."""
    return trees.inplace_predict(z, predict_type="margin").reshape(len(z), -1).astype(float)


def _train(
    family: Family,
    seed: int,
    keen: bool,
    train: tuple[Rows, np.ndarray],
    until: tuple[Rows, np.ndarray] | int,
) -> Any:
    """Boost from a linear predictor, for so many rounds or until held-out rows stop gaining."""
    import xgboost

    def matrix(rows: Rows, base: np.ndarray, reference: Any = None) -> Any:
        label = rows.y.argmax(1) if rows.y.shape[1] > 1 else rows.y[:, 0]
        return xgboost.QuantileDMatrix(
            rows.z, label, weight=rows.weights, base_margin=base, ref=reference, nthread=1
        )

    count, outputs = train[0].y.shape
    large = count > 3000
    settings = {
        "objective": _OBJECTIVES[family.name],
        # The link of this score is 0, so that the trees hold only what they add.
        "base_score": {"binomial": 0.5, "poisson": 1.0}.get(family.name, 0.0),
        "max_depth": 6 if large else 4,
        "learning_rate": 0.1 if keen else 0.3,
        "min_child_weight": 1 if family.classifies else 5,
        "subsample": 0.8,
        "nthread": 1,
        "seed": seed,
        **({"num_class": outputs} if outputs > 1 else {}),
    }
    data = matrix(*train)
    if isinstance(until, int):
        return xgboost.train(settings, data, until)
    trees = xgboost.train(
        settings,
        data,
        400 if keen else 40,
        evals=[(matrix(*until, data), "held_out")],
        early_stopping_rounds=10 if keen else 3,
        verbose_eval=False,
    )
    return trees[: trees.best_iteration + 1]
