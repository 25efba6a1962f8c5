"""Confidence sets for ranks, from simultaneous intervals for all pairwise differences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..inference.estimate import NO_FEATURE, Estimate
from . import joint, table


def ranks(rows: Sequence[Estimate], level: float, units: float) -> pd.DataFrame:
    """Rank the features within each estimand and method, leaving out those with no interval."""
    rows = [row for row in rows if row.feature != NO_FEATURE]
    ends = np.full((len(rows), 2), np.nan)
    for family in table.families(rows):
        if ranked := [position for position in family if joint.has_interval(rows[position])]:
            above = _clearly_above([rows[position] for position in ranked], level, units)
            ends[ranked, 0] = 1 + above.sum(axis=0)
            ends[ranked, 1] = len(ranked) - above.sum(axis=1)
    frame = pd.DataFrame([table.label(row) for row in rows], columns=table.LABELS)
    return frame.assign(
        rank_low=pd.array(ends[:, 0], dtype="Int64"), rank_high=pd.array(ends[:, 1], dtype="Int64")
    )


def _clearly_above(rows: Sequence[Estimate], level: float, units: float) -> np.ndarray:
    """Whether row i exceeds row j, (i, j). With probability `level`, no such claim is false."""
    covariance = joint.comparison_covariance(rows, level)
    std_errors = np.sqrt(np.diag(covariance))
    spread = joint.difference_errors(covariance)
    precision = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)

    def largest(draws: np.ndarray) -> np.ndarray:
        errors = std_errors[:, None] * draws
        most = np.zeros(draws.shape[1])
        for i in range(1, len(rows)):
            statistics = abs(errors[:i] - errors[i]) * precision[:i, i, None]
            most = np.maximum(most, statistics.max(axis=0))
        return most

    scale = np.where(std_errors > 0, std_errors, 1)
    known = all(map(joint.has_covariance, rows))
    correlations = covariance / np.outer(scale, scale) if known else None
    pairs = len(rows) * (len(rows) - 1) // 2
    z = joint.critical_value(correlations, largest, pairs, level, units)
    values = np.array([row.value for row in rows])
    return values[:, None] - values > z * spread
