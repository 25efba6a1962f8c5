"""The regression behind densities and their repair: the additive model, and trees where they help.

There is one of these for every feature, so it is cheaper than the Super Learner, and its folds
share their tuning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.folds import Fold
from .additive import Additive, additive
from .boosting import Boosted, Schedule, boost
from .families import MULTINOMIAL, Family
from .inputs import Preprocessor
from .rows import Predictor, Rows, at_most, held_out, held_out_rows, restricted
from .stacking import Stack, stacking_weights

_TREES = Schedule(depth=4, rate=0.25, rounds=100, bins=32, column_share=0.5, patience=2)
_PROBE = _TREES._replace(rate=0.3, rounds=10, bins=16)
_PROBE_FOLDS, _PROBE_ROWS = 2, 2500
_PROBE_Z = 2.0  # low, as a false alarm only costs time
# Trees start from this share of the additive fit. From all of it, they could not undo its reliance
# on columns that only stand in for the structure that they find.
_HEAD_START = 0.5
_TREE_CLASSES = 6  # each class costs a tree in every round, so the rarest share one
_FEWEST_ROWS = 50  # for trees
_LEVERAGE_ROWS = 1000  # from each fold


class Regression(NamedTuple):
    models: Sequence[Predictor]  # one for each fold
    fitted: np.ndarray  # (row, output), each from the fold that held it out
    excess: float  # the share of the held-out squared error that is the fit's own


def regression(
    rows: Rows,
    family: Family,
    folds: Sequence[Fold],
    seed: int,
    *,
    curves: bool = True,
    trees: bool = True,
) -> Regression:
    """Fit every fold. Each row must be held out by exactly one, and trained on by the others."""
    prepare = Preprocessor(rows.z)
    rows = rows._replace(z=prepare(rows.z), weights=rows.weights / rows.weights.mean())
    order = np.argsort(held_out_rows(folds))
    smooth = additive(rows, family, folds, seed, flexible=curves)
    fits: list[Sequence[Predictor]] = [smooth]
    if trees and rough(rows, family, folds, seed, smooth):
        fits.append(_boosted(rows, family, folds, seed, smooth, _TREES))
    predictions = [held_out(each, folds, rows.z)[order] for each in fits]
    weights = stacking_weights(predictions, rows)
    fitted = np.tensordot(weights, predictions, 1)

    # A fit that is too stiff takes structure for noise, so the least estimate of the noise is best.
    few = [Fold(fold.train, at_most(fold.held_out, _LEVERAGE_ROWS)) for fold in folds]
    index, noises = held_out_rows(few), []
    for models, unseen in zip(fits, predictions, strict=True):
        seen = held_out([*models[1:], models[0]], few, rows.z)
        noises.append(
            _error(rows, unseen) * (1 - excess_share(rows.take(index), unseen[index], seen))
        )
    excess = max(1 - min(noises) / (_error(rows, fitted) + 1e-300), 0)
    return Regression(
        [Stack(prepare, each, weights) for each in zip(*fits, strict=True)], fitted, excess
    )


def _error(rows: Rows, predicted: np.ndarray) -> float:
    return float(rows.weights @ ((rows.y - predicted) ** 2).sum(1))


def excess_share(rows: Rows, unseen: np.ndarray, seen: np.ndarray) -> float:
    """The leverage: how far towards its own y a prediction moves once the row is trained on.

    For least squares, and for any fit that shrinks as much as it should, this is the share of the
    held-out squared error that comes from the fit rather than from noise.
    """
    residuals = (rows.y - unseen) * rows.weights[:, None]
    total = (residuals * (rows.y - unseen)).sum()
    return float(np.clip((residuals * (seen - unseen)).sum() / (total + 1e-300), 0, 1))


def rough(
    rows: Rows, family: Family, folds: Sequence[Fold], seed: int, smooth: Sequence[Additive]
) -> bool:
    """Whether there is more to find than lines: the additive fit bends, or a few trees add to it."""
    if len(rows.z) < _FEWEST_ROWS or not rows.z.shape[1]:
        return False
    if smooth[0].terms:
        return True
    rows, folds = restricted(rows, folds[:_PROBE_FOLDS], _PROBE_ROWS)
    smooth, check = smooth[:_PROBE_FOLDS], rows.take(held_out_rows(folds))
    if not all(len(part) for fold in folds for part in fold):
        return False
    trees = _boosted(rows, family, folds, seed, smooth, _PROBE)
    lines = held_out(smooth, folds, rows.z)
    gains = (held_out(trees, folds, rows.z) - lines) * (check.y - lines) * check.weights[:, None]
    return bool(check.score(gains.sum(1, keepdims=True))[0] > _PROBE_Z)


def _boosted(
    rows: Rows,
    family: Family,
    folds: Sequence[Fold],
    seed: int,
    smooth: Sequence[Additive],
    schedule: Schedule,
) -> Sequence[Predictor]:
    start = family.start(rows.y, rows.weights)

    def offset(model: Additive, z: np.ndarray) -> np.ndarray:
        return start + _HEAD_START * (model.link(z) - start)

    if rows.y.shape[1] <= _TREE_CLASSES:
        return boost(
            rows, family, folds, seed, [partial(offset, each) for each in smooth], schedule
        )
    rank = np.argsort(np.argsort(-rows.y.sum(0), kind="stable"))
    member = np.eye(_TREE_CLASSES)[np.minimum(rank, _TREE_CLASSES - 1)]  # (class, merged class)
    offsets = [lambda z, each=each: np.log(each(z) @ member + 1e-12) for each in smooth]
    merged = boost(rows._replace(y=rows.y @ member), family, folds, seed, offsets, schedule)
    return [_Merged(*pair, member) for pair in zip(smooth, merged, strict=True)]


@dataclass(frozen=True, eq=False)
class _Merged:
    """Trees for merged classes, within which the additive model shares out the probability."""

    smooth: Additive
    trees: Boosted
    member: np.ndarray

    def __call__(self, z: np.ndarray) -> np.ndarray:
        added = np.broadcast_to(self.trees.added(z), (len(z), _TREE_CLASSES))
        return MULTINOMIAL.mean(self.smooth.link(z) + added @ self.member.T)
