"""The law of a discrete x: a model for each level, or a rounded one for many ordered levels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

import tlframe

from .shapes import Weighted, at_most

CrossFit = Callable[[tlframe.Sample], Sequence[tlframe.Conditional]]

_MANY_LEVELS = 5  # beyond these, the order of the levels is worth more than a model for each
_RAKING_ROWS, _RAKING_ROUNDS = 500, 10  # enough for one factor to a level, which settles fast
_LEAST_ATOMS = 32  # to round, and two for each level


def on_levels(
    sample: tlframe.Sample, continuous: CrossFit, *, flexible: bool
) -> Sequence[tlframe.Conditional]:
    """A law for each fold."""
    levels = sample.ordered
    if levels is None or len(levels) <= _MANY_LEVELS:
        models, _, excess = sample.regress_by_fold(
            sample.x, "level", curves=flexible, trees=flexible
        )
        return [Weighted(np.arange(sample.levels or 0), each, True, excess) for each in models]
    laws = continuous(replace(sample, x=levels[sample.x], levels=None, ordered=None))
    return [
        _rounded(law, sample.take(np.asarray(sample.fold != k)), levels)
        for k, law in enumerate(laws)
    ]


def _rounded(law: tlframe.Conditional, sample: tlframe.Sample, levels: np.ndarray) -> Weighted:
    """Round a continuous law to the levels, and rake it to their frequencies in the sample."""
    count = len(levels)

    def rounded(z: np.ndarray) -> np.ndarray:
        values, weights = np.broadcast_arrays(*law.atoms(z, max(_LEAST_ATOMS, 2 * count)))
        position = np.interp(values, levels, np.arange(count))
        below = np.minimum(position.astype(int), count - 2)
        cells = (below + count * np.arange(len(z))[:, None]).ravel()
        upper = (weights * (position - below)).ravel()
        table = np.bincount(cells, weights.ravel() - upper, len(z) * count)
        table += np.bincount(cells + 1, upper, len(z) * count)
        return np.maximum(table.reshape(-1, count), 0) + 1e-6

    few = at_most(sample, _RAKING_ROWS)
    table, factors = rounded(few.z), np.ones(count)
    wanted = np.bincount(few.x, few.weights, count)
    for _ in range(_RAKING_ROUNDS):
        # Each level has one more row than it has, both seen and expected, so none is ruled out.
        factors = (wanted + 1) / ((few.weights / (table @ factors)) @ table + 1)

    def raked(z: np.ndarray) -> np.ndarray:
        weights = rounded(z) * factors
        return weights / weights.sum(1, keepdims=True)

    return Weighted(np.arange(count), raked, True, law.excess)
