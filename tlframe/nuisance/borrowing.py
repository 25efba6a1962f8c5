"""Which held-out rows a row may learn from."""

import numpy as np

from ..data.folds import Split

_FEWEST_GIVERS = 10


def borrowings(
    split: Split, units: np.ndarray, *, within_folds: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs (takers, givers) of positions in `split.rows`, for fits to held-out rows.

    No row takes from itself or its cluster. It takes from the other folds or, `within_folds`, from
    the other half of its own fold, whose predictions owe nothing to its outcome. Rows that only
    evaluate give nothing.
    """
    rows, fold = split.rows, split.fold_of
    gives = np.ones(len(rows), dtype=bool) if split.evaluates is None else ~split.evaluates
    if len(split.folds) > 1 and not within_folds:
        return [(np.flatnonzero(fold == k), np.flatnonzero(fold != k)) for k in np.unique(fold)]
    pairs = []
    for k, span in enumerate(split.spans):
        positions = np.arange(span.start, span.stop)
        odd = np.unique(units[rows[span]], return_inverse=True)[1] % 2 == 1
        for half in (odd, ~odd):
            givers = positions[~half & gives[span]]
            if len(givers) < _FEWEST_GIVERS:
                givers = np.concatenate([givers, np.flatnonzero(fold != k)])
            if half.any():
                pairs.append((positions[half], givers if len(givers) else positions))
    return pairs
