"""Boosted trees by XGBoost, on one thread, with the number of rounds chosen across the folds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..data.folds import Fold
from ..parallel import checkpoint
from .families import Family
from .library import candidate
from .rows import Rows

Offset = Callable[[np.ndarray], np.ndarray]  # from z to a linear predictor

_OBJECTIVES = {
    "gaussian": {"objective": "reg:squarederror", "base_score": 0.0},
    "binomial": {"objective": "binary:logistic", "base_score": 0.5},
    "multinomial": {"objective": "multi:softprob", "base_score": 0.0},
    "poisson": {"objective": "count:poisson", "base_score": 1.0},
}
_STAGE = 5  # rounds between looks at the held-out loss, which cost as much as a round


class Schedule(NamedTuple):
    """How much work the trees are worth."""

    depth: int
    rate: float
    rounds: int  # at most
    bins: int
    column_share: float  # under 1, trees cannot all lean on one noisy stand-in for the signal
    patience: int  # stages without a gain


@dataclass(frozen=True, eq=False)
class Boosted:
    family: Family
    offset: Offset
    trees: Any  # None where no round helped

    def added(self, z: np.ndarray) -> np.ndarray:
        """What the trees add to the linear predictor."""
        if self.trees is None:
            return np.zeros((len(z), 1))
        margins = self.trees.inplace_predict(z, predict_type="margin", validate_features=False)
        return margins.reshape(len(z), -1).astype(float)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.family.mean(self.offset(z) + self.added(z))


_SCHEDULE = Schedule(depth=5, rate=0.15, rounds=200, bins=64, column_share=0.8, patience=2)


@candidate("boosting", logs=False)
def boosting(rows: Rows, family: Family, folds: Sequence[Fold], seed: int) -> list[Boosted]:
    """Gradient-boosted trees, stopped by cross-validation."""
    start = family.start(rows.y, rows.weights)
    offsets = [lambda z: np.tile(start, (len(z), 1))] * len(folds)
    return boost(rows, family, folds, seed, offsets, _SCHEDULE)


def boost(
    rows: Rows,
    family: Family,
    folds: Sequence[Fold],
    seed: int,
    offsets: Sequence[Offset],
    schedule: Schedule,
) -> list[Boosted]:
    """Boost every fold from its offset, in step, while their held-out loss falls."""
    import xgboost  # late, as it is slow to import

    outputs, z = rows.y.shape[1], rows.z.astype(np.float32)
    settings = _OBJECTIVES[family.name] | {
        "max_depth": schedule.depth,
        "learning_rate": schedule.rate,
        "max_bin": schedule.bins,
        "colsample_bytree": schedule.column_share,
        "subsample": 0.8,
        # A leaf is shrunk as if it had this many more rows, of the family's usual curvature.
        "reg_lambda": 1 if family.classifies else 5,
        "min_child_weight": 0.5 if family.classifies else 3,
        "nthread": 1,
        **({"num_class": outputs} if outputs > 1 else {}),
    }

    def matrix(index: np.ndarray, offset: Offset, reference: Any = None) -> Any:
        label = rows.y[index].argmax(1) if outputs > 1 else rows.y[index, 0]
        known = {"weight": rows.weights[index], "base_margin": offset(rows.z[index])}
        return xgboost.QuantileDMatrix(
            z[index], label, **known, ref=reference, max_bin=schedule.bins, nthread=1
        )

    trains, checks, boosters, least = [], {}, [], 0.0
    for k, (fold, offset) in enumerate(zip(folds, offsets, strict=True)):
        trains.append(matrix(fold.train, offset))
        if len(fold.held_out):
            checks[k] = matrix(fold.held_out, offset, trains[k])
            least += _loss(rows, family, fold, checks[k].get_base_margin())
        cached = [trains[k], checks[k]] if k in checks else [trains[k]]
        boosters.append(xgboost.Booster(settings | {"seed": seed + k}, cached))

    best = 0
    for done in range(0, schedule.rounds, _STAGE):
        checkpoint()
        loss = 0.0
        for k, check in checks.items():
            for number in range(done, done + _STAGE):
                boosters[k].update(trains[k], number)
            eta = boosters[k].predict(check, output_margin=True, validate_features=False)
            loss += _loss(rows, family, folds[k], eta)
        if loss < least:
            least, best = loss, done + _STAGE
        elif done + _STAGE - best >= schedule.patience * _STAGE:
            break
    for k in set(range(len(folds))) - set(checks):  # a fit to all the rows follows the others
        for number in range(best):
            boosters[k].update(trains[k], number)
    return [
        Boosted(family, offset, booster[:best] if best else None)
        for offset, booster in zip(offsets, boosters, strict=True)
    ]


def _loss(rows: Rows, family: Family, fold: Fold, eta: np.ndarray) -> float:
    y = rows.y[fold.held_out]
    return rows.weights[fold.held_out] @ family.loss(y, eta.reshape(y.shape).astype(float))
