"""The regression behind the densities and the spread: the additive model, and trees that help.

There is one of these for every feature, so it is cheaper than the Super Learner, and its folds
share their tuning.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.folds import Fold
from .additive import Additive, Spiking, additive, linear_predictors
from .boosting import Schedule, Trees, boost
from .excess import Excess, excess_share
from .families import Family
from .inputs import Preprocessor
from .rows import Predictor, Rows, at_most, held_out_rows, restricted
from .stacking import stacking_weights

# From z, and the additive model's linear predictor there, to the mean of y.
_Boosted = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Fewer and bolder than the learner's, as there is one set for every feature. Deeper ones predict
# real columns no worse, but vary more with their rows, and that widens the intervals.
_TREES = Schedule(depth=4, rate=0.3, rounds=40, bins=32, column_share=0.8, patience=1)
_PROBE = Schedule(depth=4, rate=0.3, rounds=15, bins=16, column_share=0.5, patience=3)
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
    excess: Excess  # the share of the held-out squared error that is the fit's own


def regression(
    rows: Rows,
    family: Family,
    folds: Sequence[Fold],
    seed: int,
    *,
    curves: bool = True,
    trees: bool = True,
    spikes: Spiking = "any",
) -> Regression:
    """Fit every fold. Each row must be held out by exactly one, and trained on by the others."""
    prepare = Preprocessor(rows.z)
    rows = rows._replace(z=prepare(rows.z), weights=rows.weights / rows.weights.mean())
    smooth = additive(rows, family, folds, seed, flexible=curves, spikes=spikes)
    links = linear_predictors(smooth, rows.z)
    means = [np.average(rows.y[f.train], axis=0, weights=rows.weights[f.train]) for f in folds]
    boosted: Sequence[_Boosted | None] = [None] * len(folds)
    if trees and _rough(rows, family, folds, seed, smooth):
        boosted = _boosted(rows, family, folds, seed, links, _TREES)
    fits = list(map(_Fits, means, smooth, boosted))

    def predicted(parts: Sequence[np.ndarray]) -> np.ndarray:
        """(fit, row, output): each fold's fits, at its own part of the rows."""
        each = zip(fits, links, parts, strict=True)
        return np.hstack([fit.at(rows.z[i], link[i]) for fit, link, i in each if len(i)])

    unseen = predicted([fold.held_out for fold in folds])[:, np.argsort(held_out_rows(folds))]
    weights = stacking_weights(list(unseen), rows)
    # Each fold has trained on the rows that the one before it held out.
    few = [at_most(folds[k - 1].held_out, _LEVERAGE_ROWS) for k in range(len(folds))]
    return Regression(
        [partial(_predict, prepare, each, weights) for each in fits],
        np.tensordot(weights, unseen, 1),
        _excess(rows, unseen, np.concatenate(few), predicted(few), weights),
    )


class _Fits(NamedTuple):
    """Of one fold, from the stiffest to the most flexible."""

    mean: np.ndarray
    smooth: Additive
    boosted: _Boosted | None

    def at(self, z: np.ndarray, link: np.ndarray) -> np.ndarray:
        """(fit, row, output), given the additive model's linear predictor, which is costly."""
        fits = [np.broadcast_to(self.mean, link.shape), self.smooth.family.mean(link)]
        return np.array([*fits, self.boosted(z, link)] if self.boosted else fits)


def _predict(prepare: Predictor, fits: _Fits, weights: np.ndarray, z: np.ndarray) -> np.ndarray:
    z = prepare(z)
    return np.einsum("f,fro->ro", weights, fits.at(z, fits.smooth.link(z)))


def _excess(
    rows: Rows, unseen: np.ndarray, index: np.ndarray, seen: np.ndarray, weights: np.ndarray
) -> Excess:
    """Of the stack, from its fits' predictions: held out, and at rows `index` when trained on.

    A fit that is too stiff takes structure for noise. So trees, where there are any, give a
    second estimate of the noise.
    """

    def noise(weights: np.ndarray) -> float:
        fitted, trained = (np.tensordot(weights, each, 1) for each in (unseen, seen))
        return _error(rows, fitted) * (1 - excess_share(rows.take(index), fitted[index], trained))

    noises = np.array([noise(each) for each in (weights, *np.eye(len(weights))[2:])])
    fitted = np.tensordot(weights, unseen, 1)
    # A fit that explains little has been shrunk, and cannot be further off than it varies.
    error, varies = _error(rows, fitted), _error(rows._replace(y=unseen[0]), fitted)
    return Excess.of(*np.clip(error - noises, 0, varies) / (error + 1e-300))


def _error(rows: Rows, predicted: np.ndarray) -> float:
    return float(rows.weights @ ((rows.y - predicted) ** 2).sum(1))


def _rough(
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
    return bool(discrete) and _trees_add(rows, family, folds, seed, smooth)


def _trees_add(
    rows: Rows, family: Family, folds: Sequence[Fold], seed: int, smooth: Sequence[Additive]
) -> bool:
    """Whether a few trees predict what the additive fits leave of held-out rows."""
    rows, folds = restricted(rows, folds[:_PROBE_FOLDS], _PROBE_ROWS)
    if len(rows.z) < _FEWEST_ROWS or not all(len(part) for fold in folds for part in fold):
        return False
    links, gains = linear_predictors(smooth[: len(folds)], rows.z), []
    boosted = _boosted(rows, family, folds, seed, links, _PROBE)
    for trees, link, (_, index) in zip(boosted, links, folds, strict=True):
        lines = family.mean(link[index])
        gains.append((trees(rows.z[index], link[index]) - lines) * (rows.y[index] - lines))
    check = rows.take(held_out_rows(folds))
    return bool(check.score((np.vstack(gains).sum(1) * check.weights)[:, None])[0] > _PROBE_Z)


def _boosted(
    rows: Rows,
    family: Family,
    folds: Sequence[Fold],
    seed: int,
    links: np.ndarray,
    schedule: Schedule,
) -> list[_Boosted]:
    if rows.y.shape[1] <= _TREE_CLASSES:
        start = family.start(rows.y, rows.weights)

        def offset(link: np.ndarray) -> np.ndarray:
            return start + _HEAD_START * (link - start)

        def mean(trees: Trees, z: np.ndarray, link: np.ndarray) -> np.ndarray:
            return family.mean(offset(link) + trees(z))

        fits = boost(rows, family, folds, seed, offset(links), schedule)
        return [partial(mean, trees) for trees in fits]

    # Trees for merged classes, within which the additive model shares out the probability.
    rank = np.argsort(np.argsort(-rows.y.sum(0), kind="stable"))
    member = np.eye(_TREE_CLASSES)[np.minimum(rank, _TREE_CLASSES - 1)]  # (class, merged class)

    def shared(trees: Trees, z: np.ndarray, link: np.ndarray) -> np.ndarray:
        return family.mean(link + trees(z) @ member.T)

    offsets = np.log([family.mean(link) @ member + 1e-12 for link in links])
    fits = boost(rows._replace(y=rows.y @ member), family, folds, seed, offsets, schedule)
    return [partial(shared, trees) for trees in fits]
