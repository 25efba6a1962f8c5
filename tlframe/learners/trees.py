"""Boosted trees on one thread, by XGBoost, which is imported only when it is needed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .families import Family
from .rows import Rows

_OBJECTIVES = {
    "gaussian": "reg:squarederror",
    "binomial": "binary:logistic",
    "multinomial": "multi:softprob",
    "poisson": "count:poisson",
}


def boosted(trees: Any, z: np.ndarray) -> np.ndarray:
    """What the trees add to the linear predictor."""
    return trees.inplace_predict(z, predict_type="margin").reshape(len(z), -1).astype(float)


def boost(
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
        "learning_rate": (0.2 if large else 0.1) if keen else 0.3,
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
        (160 if large else 400) if keen else 40,
        evals=[(matrix(*until, data), "held_out")],
        early_stopping_rounds=10 if keen else 3,
        verbose_eval=False,
    )
    return trees[: trees.best_iteration + 1]


def quick_trees(rows: Rows) -> Callable[[np.ndarray], np.ndarray]:
    """A few deep trees with no tuning, for the coarse shape of a centred, standardised y."""
    import xgboost

    settings = {"max_depth": 8, "learning_rate": 0.35, "min_child_weight": 10, "reg_lambda": 10}
    data = xgboost.QuantileDMatrix(rows.z, rows.y, weight=rows.weights, max_bin=64, nthread=1)
    trees = xgboost.train(settings | {"base_score": 0, "max_bin": 64, "nthread": 1}, data, 15)
    return partial(boosted, trees)
