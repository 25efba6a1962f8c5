"""Dates in which the outcome follows a calendar that the learner has not made out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from .evidence import Evidence

# Each has its length in days, its number of parts, and their name.
_CYCLES = {"weekly": (7, 7, "the day of the week"), "daily": (1, 24, "the hour of the day")}
_FEWEST_PARTS = 3  # summer time alone puts local midnight in two
_FALSE_ALARMS = 1e-4  # for each column and cycle


def missed_cycles(evidence: Evidence) -> Iterator[str]:
    """A date is read as a number, in which no fit follows hundreds of cycles."""
    for column in (each for each in evidence.columns if each.temporal):
        residuals = pd.Series(evidence.held_out_residuals)
        clusters = evidence.spec.outcome.clusters(evidence.rows)
        # A second is added, as rounding can put the start of a part just before it.
        days = column.values[evidence.rows] + 1 / 86_400
        for cycle, (length, parts, name) in _CYCLES.items():
            steps = np.floor(days * parts / length)
            # The rows of a cluster, or else of one day or hour, may share a shock and count once.
            units = steps if clusters is None else clusters
            if _differ(residuals.groupby([steps % parts, units]).mean()):
                yield (
                    f"The outcome has a {cycle} cycle in {column.name!r}, and the learner misses "
                    "some of it. So that column's importance is understated, and others that "
                    f"follow the same cycle may get the credit. Add a column that holds {name}."
                )


def _differ(means: pd.Series) -> bool:
    """Between the values of the index's first level, by an analysis of variance."""
    groups = means.groupby(level=0)
    between, within = groups.ngroups - 1, len(means) - groups.ngroups
    if groups.ngroups < _FEWEST_PARTS or within < groups.ngroups:
        return False
    # A part may have more noise than the rest. If it seems to have less, its events may be rare.
    pooled = ((means - groups.transform("mean")) ** 2).sum() / within
    weights = groups.size() / (np.fmax(groups.var(), pooled) + 1e-100)
    gaps = groups.mean() - np.average(groups.mean(), weights=weights)
    return bool(fdtrc(between, within, weights @ gaps**2 / between) < _FALSE_ALARMS)
