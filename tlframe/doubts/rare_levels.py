"""Confounders with too few rows in each level for any fit to adjust for them.

Both fits shrink a level's effect, and the product of what they leave is credited to the feature.
Its size follows from the variances within and between the levels, as in a random-effects model.
"""

from collections.abc import Iterator

import numpy as np

from ..data.columns import Column
from ..data.extremes import usual_range
from ..data.screening import one_target, partial_residuals
from ..errors import listing
from ..learners.rows import cluster_sums
from .evidence import Evidence
from .repeated_values import marks_groups

_FEWEST_LEVELS = 20  # for a variance between them
_AMPLE = 30  # rows to a level, from which the fits leave next to nothing
_CLEAR = 4  # the z statistic of a covariance between the levels, among many that are tried


def unadjusted_levels(evidence: Evidence) -> Iterator[str]:
    """Clusters are held out whole, which these variances do not describe."""
    if evidence.spec.outcome.clustered:
        return
    fewest = max(_FEWEST_LEVELS, len(evidence.spec.table) / _AMPLE)
    for column in evidence.columns:
        if (
            fewest <= column.distinct < len(evidence.rows) / 2
            and (column.categorical or (column.integer and marks_groups(column, evidence)))
            and (names := _confounded(column, evidence))
        ):
            yield (
                f"The outcome and {listing(names)} differ between the values of "
                f"{column.name!r}, which have too few rows each to adjust for that. So a feature "
                "can seem important when it is not. Subtract each value's mean from the feature, "
                "or keep to the values with many rows."
            )


def _confounded(column: Column, evidence: Evidence) -> list[str]:
    """The features that are biased by that column, beyond a linear fit of the narrow ones."""
    table, rows = evidence.spec.table, evidence.rows
    others = {each for each in evidence.columns if each.width < _FEWEST_LEVELS} - {column}
    kept = table.without(tuple(j for j, each in enumerate(table.columns) if each not in others))
    cells = [*table.design[rows][:, kept].T, one_target(evidence.spec.outcome, rows)]
    usual = np.column_stack([each.clip(*usual_range(each)) for each in cells])
    biased = np.zeros(table.design.shape[1], dtype=bool)
    biased[kept] = _biased(usual[:, :-1], usual[:, -1], column.values[rows], len(table))
    found = {j for j, span in enumerate(table.spans) if biased[span].any()}
    own = table.columns.index(column)
    apart = (each for each in evidence.question.features if own not in each.columns)
    return [each.name for each in apart if found & set(each.columns)]


def _biased(x: np.ndarray, y: np.ndarray, levels: np.ndarray, count: int) -> np.ndarray:
    """For each column of x, whether its slope is off by over a standard error at `count` rows."""
    _, codes, sizes = np.unique(levels, return_inverse=True, return_counts=True)

    def within(values: np.ndarray) -> np.ndarray:
        return values - (cluster_sums(values, codes) / sizes[:, None])[codes]

    def parts(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the covariance: within the levels, and between them."""
        inner = (within(a) * b).sum(0) / (len(codes) - len(sizes))
        return inner, (a * b).mean(0) - inner

    free = within(x).var(0) > 1e-6 * x.var(0)  # or else it is determined, and gets that note
    x, y = partial_residuals(x, y)
    noise_x, level_x = parts(x, x)
    noise_x = np.maximum(noise_x, 1e-6 * np.abs(level_x)) + 1e-100
    y = y[:, None] - x * parts(x, y[:, None])[0] / noise_x  # without the feature's own effect
    (noise_y, level_y), (_, shared) = parts(y, y), parts(x, y)
    noise = np.sqrt(noise_x * np.abs(noise_y)) + 1e-300
    # The share of its level's effect that a fit leaves in a row, after the level's other rows.
    ratios = np.maximum([level_x / noise_x, level_y / (np.abs(noise_y) + 1e-300)], 0)
    left = 1 / (1 + (sizes - 1)[:, None, None] * ratios)
    bias = np.abs(shared) * np.average(left.prod(1), axis=0, weights=sizes)
    by_chance = noise * np.sqrt((ratios + len(sizes) / len(codes)).prod(0) / len(sizes))
    return free & (np.abs(shared) > _CLEAR * by_chance) & (bias > noise / np.sqrt(count))
