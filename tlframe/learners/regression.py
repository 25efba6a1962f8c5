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

# Shallower and faster than the learner's, as there is one for every feature.
_TREES = Schedule(depth=4, rate=0.3, rounds=80, bins=32, column_share=0.5, patience=1)
_PROBE = _TREES._replace(rounds=15, bins=16, patience=3)
_PROBE_FOLDS, _PROBE_ROWS = 2, 2500  # enough to see a gain that is worth a full fit
_FEW_VALUES = 32  # of a discrete column
_PROBE_Z = 1.5  # low, as a false alarm only costs time
# Trees start from this share of the additive fit. From all of it, they could not undo its reliance
# on columns that only stand in for the structure that they find.
_HEAD_START = 0.5
_TREE_CLASSES = 4  # each class costs a tree in every round, so the rarest share one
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
    means = [np.average(rows.y[f.train], axis=0, weights=rows.weights[f.train]) for f in folds]
    fits: list[Sequence[Predictor]] = [[partial(_constant, mean) for mean in means], smooth]
    if trees and rough(rows, family, folds, seed, smooth):
        fits.append(_boosted(rows, family, folds, seed, smooth, _TREES))
    unseen = np.array([held_out(each, folds, rows.z)[order] for each in fits])
    weights = stacking_weights(list(unseen), rows)
    stacks = [Stack(prepare, each, weights) for each in zip(*fits, strict=True)]
    return Regression(
        stacks, np.tensordot(weights, unseen, 1), _excess(rows, folds, fits, unseen, weights)
    )


def _constant(mean: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.tile(mean, (len(z), 1))


def _excess(
    rows: Rows,
    folds: Sequence[Fold],
    fits: Sequence[Sequence[Predictor]],
    unseen: np.ndarray,
    weights: np.ndarray,
) -> float:
    """Of the stack, whose last fit is the most flexible.

    A fit that is too stiff takes structure for noise. So trees, where there are any, give a
    second estimate of the noise, and the lower one is used.
    """
    few = [Fold(fold.train, at_most(fold.held_out, _LEVERAGE_ROWS)) for fold in folds]
    index = held_out_rows(few)
    seen = np.array([held_out([*models[1:], models[0]], few, rows.z) for models in fits])

    def noise(weights: np.ndarray) -> float:
        fitted, trained = (np.tensordot(weights, each, 1) for each in (unseen, seen))
        return _error(rows, fitted) * (1 - excess_share(rows.take(index), fitted[index], trained))

    least = min(map(noise, [weights, *np.eye(len(fits))[2:]]))
    fitted = np.tensordot(weights, unseen, 1)
    # A fit that explains little has been shrunk, and cannot be further off than it varies.
    error, varies = _error(rows, fitted), _error(rows._replace(y=unseen[0]), fitted)
    return float(np.clip(error - least, 0, varies) / (error + 1e-300))


def _error(rows: Rows, predicted: np.ndarray) -> float:
    return float(rows.weights @ ((rows.y - predicted) ** 2).sum(1))


def excess_share(rows: Rows, unseen: np.ndarray, seen: np.ndarray) -> float:
    """The share of the held-out squared error that comes from the fit, rather than from noise.

    A prediction moves some way ℓ towards its own y once the row is trained on. The fit's error is
    then about ℓ times the noise, for least squares and for nearest neighbours alike.
    """
    residuals = (rows.y - unseen) * rows.weights[:, None]
    total = (residuals * (rows.y - unseen)).sum()
    leverage = np.clip((residuals * (seen - unseen)).sum() / (total + 1e-300), 0, 1)
    return float(leverage / (1 + leverage))


def rough(
    rows: Rows, family: Family, folds: Sequence[Fold], seed: int, smooth: Sequence[Additive]
) -> bool:
    """Whether there is more to find than lines.

    The additive model's screen shows that among continuous columns. Interactions of discrete ones
    escape it, so a few trees look for those.
    """
    if smooth[0].terms:
        return len(rows.z) >= _FEWEST_ROWS
    distinct = np.count_nonzero(np.diff(np.sort(rows.capped(_PROBE_ROWS).z.T)), axis=1) + 1
    discrete = ((distinct > 1) & (distinct <= _FEW_VALUES)).any()
    return bool(discrete) and trees_add(rows, family, folds, seed, smooth)


def trees_add(
    rows: Rows, family: Family, folds: Sequence[Fold], seed: int, smooth: Sequence[Additive]
) -> bool:
    """Whether a few trees predict what the additive fits leave of held-out rows."""
    rows, folds = restricted(rows, folds[:_PROBE_FOLDS], _PROBE_ROWS)
    smooth, check = smooth[: len(folds)], rows.take(held_out_rows(folds))
    if len(rows.z) < _FEWEST_ROWS or not all(len(part) for fold in folds for part in fold):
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
