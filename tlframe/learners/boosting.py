"""Boosted trees by XGBoost, on one thread, with the number of rounds chosen across the folds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..data.folds import Fold
from ..parallel import checkpoint
from .families import Family
from .library import candidate
from .rows import Rows, subsample

Offset = Callable[[np.ndarray], np.ndarray]  # from z to a linear predictor

# The link of each base score is 0, so that the trees hold only what they add.
_OBJECTIVES = {
    "gaussian": {"objective": "reg:squarederror", "base_score": 0.0},
    "binomial": {"objective": "binary:logistic", "base_score": 0.5},
    "multinomial": {"objective": "multi:softprob", "base_score": 0.0},
    "poisson": {"objective": "count:poisson", "base_score": 1.0},
}
_ROWS_PER_BIN = 12  # finer bins cost time, and place a jump no better
_MOST_BINS = 256  # a bin's number then fits in a byte
_BINNING_ROWS = 5000  # about twenty to the finest bin
_ROW_SHARE = 0.8  # for each tree, which smooths the steps a little
_STAGE = 5  # rounds between looks at the held-out loss, each of which costs about a round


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
        found = self.trees.inplace_predict(z, predict_type="margin", validate_features=False)
        return found.reshape(len(z), -1).astype(float)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.family.mean(self.offset(z) + self.added(z))


_SCHEDULE = Schedule(depth=5, rate=0.15, rounds=200, bins=64, column_share=0.8, patience=2)


@candidate("boosting", trees=True)
def boosting(rows: Rows, family: Family, folds: Sequence[Fold], seed: int) -> list[Boosted]:
    """Gradient-boosted trees, stopped by cross-validation."""
    start = family.start(rows.y, rows.weights)
    offsets = [lambda z: np.tile(start, (len(z), 1))] * len(folds)
    bins = int(np.clip(len(rows.z) // _ROWS_PER_BIN, _SCHEDULE.bins, _MOST_BINS))
    return boost(rows, family, folds, seed, offsets, _SCHEDULE._replace(bins=bins))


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
        "subsample": _ROW_SHARE,
        # A leaf is shrunk as if it had this many more rows, of the family's usual curvature.
        "reg_lambda": 1 if family.classifies else 5,
        "min_child_weight": 0.5 if family.classifies else 3,
        "nthread": 1,
        **({"num_class": outputs} if outputs > 1 else {}),
    }

    def matrix(index: np.ndarray, **known: Any) -> Any:
        return xgboost.QuantileDMatrix(z[index], **known, max_bin=schedule.bins, nthread=1)

    def data(index: np.ndarray, start: np.ndarray) -> dict[str, np.ndarray]:
        return {"label": labels[index], "weight": rows.weights[index], "base_margin": start[index]}

    bins, trains, boosters, checks = matrix(subsample(len(z), _BINNING_ROWS)), [], [], {}
    labels = rows.y.argmax(1) if outputs > 1 else rows.y[:, 0]
    for k, ((train, held_out), offset) in enumerate(zip(folds, offsets, strict=True)):
        start = offset(rows.z)
        trains.append(matrix(train, **data(train, start), ref=bins))
        if len(held_out):
            checks[k] = xgboost.DMatrix(z[held_out], **data(held_out, start), nthread=1)
        boosters.append(xgboost.Booster(settings | {"seed": seed + k}, trains[-1:]))

    def loss() -> float:
        """A booster keeps its predictions for these, so each look costs only the new trees."""
        means = [float(boosters[k].eval(each).rpartition(":")[2]) for k, each in checks.items()]
        return float(np.dot(means, [rows.weights[folds[k].held_out].sum() for k in checks]))

    best, least = 0, loss()
    for done in range(_STAGE, schedule.rounds + 1, _STAGE):
        checkpoint()
        for k in checks:
            for number in range(done - _STAGE, done):
                boosters[k].update(trains[k], number)
        if (now := loss()) < least:
            best, least = done, now
        elif done - best >= schedule.patience * _STAGE:
            break
    for k in set(range(len(folds))) - set(checks):  # a fit to all the rows follows the others
        for number in range(best):
            boosters[k].update(trains[k], number)
    return [
        Boosted(family, offset, booster[:best] if best else None)
        for offset, booster in zip(offsets, boosters, strict=True)
    ]
