"""Boosted trees by XGBoost, on one thread, with the number of rounds chosen across the folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..data.folds import Fold
from ..parallel import checkpoint
from .families import Family
from .library import candidate
from .rows import Predictor, Rows

# The link of each base score is 0, so that the trees hold only what they add.
_OBJECTIVES = {
    "gaussian": {"objective": "reg:squarederror", "base_score": 0.0},
    "binomial": {"objective": "binary:logistic", "base_score": 0.5},
    "multinomial": {"objective": "multi:softprob", "base_score": 0.0},
    "poisson": {"objective": "count:poisson", "base_score": 1.0},
}
_ROWS_PER_BIN = 4  # finer bins cost time, and place a jump no better
_MOST_BINS = 256  # a bin's number then fits in a byte
_ROW_SHARE = 0.8  # for each tree, which smooths the steps a little
# XGBoost skips absent cells, and finds them a side at each split. Most indicators' cells are 0.
_ABSENT = 0.0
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
class Trees:
    booster: Any
    rounds: int  # those that helped, which may be none
    outputs: int

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """What they add to the linear predictor, (row, output)."""
        if not self.rounds:
            return np.zeros((len(z), self.outputs))
        found = self.booster.inplace_predict(
            z,
            iteration_range=(0, self.rounds),
            predict_type="margin",
            missing=_ABSENT,
            validate_features=False,
        )
        return found.reshape(len(z), -1).astype(float)


# A lower rate predicts real tables hardly better, and costs more rounds in proportion.
# An interaction with no main effects gains nothing until a tree stumbles on it, hence the patience.
_SCHEDULE = Schedule(depth=5, rate=0.2, rounds=225, bins=64, column_share=0.8, patience=5)


@candidate("boosting", trees=True)
def boosting(rows: Rows, family: Family, folds: Sequence[Fold], seed: int) -> list[Predictor]:
    """Gradient-boosted trees, stopped by cross-validation."""
    start = family.start(rows.y, rows.weights)
    offsets = np.broadcast_to(start, (len(folds), *rows.y.shape))
    bins = int(np.clip(len(rows.z) // _ROWS_PER_BIN, _SCHEDULE.bins, _MOST_BINS))
    fits = boost(rows, family, folds, seed, offsets, _SCHEDULE._replace(bins=bins))
    return [partial(_predict, family, start, trees) for trees in fits]


def _predict(family: Family, start: np.ndarray, trees: Trees, z: np.ndarray) -> np.ndarray:
    return family.mean(start + trees(z))


def boost(
    rows: Rows,
    family: Family,
    folds: Sequence[Fold],
    seed: int,
    offsets: np.ndarray,
    schedule: Schedule,
) -> list[Trees]:
    """Boost the folds in step while their held-out loss falls. `offsets` is (fold, row, output)."""
    from xgboost import Booster, DMatrix  # late, as XGBoost is slow to import

    outputs = rows.y.shape[1]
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

    labels = rows.y.argmax(1) if outputs > 1 else rows.y[:, 0]
    whole = DMatrix(rows.z, labels, weight=rows.weights, missing=_ABSENT, nthread=1)

    def matrix(index: np.ndarray, start: np.ndarray) -> DMatrix:
        part = whole.slice(index)
        part.set_base_margin(start[index])
        return part

    trains, boosters, checks = [], [], {}
    for k, ((train, held_out), start) in enumerate(zip(folds, offsets, strict=True)):
        trains.append(matrix(train, start))
        if len(held_out):
            checks[k] = matrix(held_out, start)
        boosters.append(Booster(settings | {"seed": seed + k}, trains[-1:]))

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
        if best:  # it is the one that is kept, and a slice leaves behind what only training needs
            boosters[k] = boosters[k][:best]
    return [Trees(booster if best else None, best, outputs) for booster in boosters]
