"""The test of whether a feature's value differs between subgroups."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..inference.estimate import Estimate
from . import joint, table


def differ(rows: Sequence[Estimate], level: float) -> np.ndarray:
    """For each row, Wald's p-value over the subgroups of its feature, estimand and method."""
    sets: dict[tuple[str, ...], list[int]] = {}
    for position, row in enumerate(rows):
        if joint.has_interval(row):
            sets.setdefault(table.label(row)[:-1], []).append(position)
    p_values = np.full(len(rows), np.nan)
    for positions in (each for each in sets.values() if len(each) > 1):
        own = [rows[position] for position in positions]
        steps = np.diff(np.eye(len(own)), axis=0)
        gaps = steps @ [row.value for row in own]
        covariance = steps @ joint.comparison_covariance(own, level) @ steps.T
        statistic, freedom = gaps @ np.linalg.pinv(covariance) @ gaps, min(r.freedom for r in own)
        finite = fdtrc(len(gaps), freedom, statistic / len(gaps))
        p_values[positions] = finite if np.isfinite(freedom) else chdtrc(len(gaps), statistic)
    return p_values
