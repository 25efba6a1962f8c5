"""Columns whose values name something, a subject or a place, rather than measure it.

The sign is that rows with the same value have like residuals, and rows with the next value do not.
A smooth effect that a model has missed makes both alike.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtri, fdtrc

from ..data.columns import Column
from ..errors import listing
from .evidence import Evidence
from .naming import flag

_FEWEST_CODES = 10  # with fewer values, the default learner fits each one in any order
_FEWEST_SUBJECTS = 20  # fewer are too few for clusters, and are better taken as categories
_REPEATING = 0.25  # the least share of rows that repeat an earlier row's value
_LEAST_CORRELATION = 0.1  # within a value: the usual line between a small and a medium one
_FALSE_ALARMS = 1e-4  # for each column
_OVERLAP = 2  # successive second differences share values, which about halves their freedom


def unnamed_panel(evidence: Evidence) -> Iterator[str]:
    """Subjects with several rows, in any order, known by a trait or by the frame's index."""
    found = [
        repr(column.name)
        for column in evidence.columns
        if not column.categorical
        and marks_groups(column, evidence)
        # A measurement recurs exactly only within a subject. A whole number needs more evidence.
        and (not column.integer or _fixes_another(column, evidence))
    ]
    index = getattr(evidence.spec.table.container, "index", None)
    if isinstance(index, pd.Index):
        for level, name in enumerate(index.names):
            codes, labels = pd.factorize(index.get_level_values(level))
            if len(labels) >= _FEWEST_SUBJECTS and _shared(codes, evidence, linear=True):
                found.append("the index" if name is None else f"the index {name!r}")
    if found:
        yield (
            f"Rows with the same value of {found[0]} have like outcomes, and rows with nearby "
            "values do not, as if each value marked one subject, place or day. Then intervals are "
            "too short, and any trait of a subject seems important. Name the subjects in "
            "`clusters`."
        )


def codes_of_categories(evidence: Evidence) -> Iterator[str]:
    """Whole numbers whose effect follows no order, and which the learner has not made out."""
    names = [
        column.name
        for column in evidence.columns
        if column.integer
        and _repeats(column, _FEWEST_CODES)
        and _shared(column.values, evidence, linear=False)
    ]
    if names:
        yield (
            f"The whole numbers in {listing(names)} act like unordered categories: the learner "
            "errs alike in rows with the same value. So their importance is understated, and other "
            "columns may get the credit. Declare such a column categorical, with the dtype "
            f"'category' ({flag('categorical', names)}). If it names subjects, give it as "
            "`clusters` instead."
        )


def marks_groups(column: Column, evidence: Evidence) -> bool:
    """Whether each of a number's many values has an effect of its own."""
    return _repeats(column, _FEWEST_SUBJECTS) and _shared(column.values, evidence, linear=True)


def _fixes_another(column: Column, evidence: Evidence) -> bool:
    """Whether some other column is constant within its values, as a subject's traits are."""
    order = evidence.rows[np.argsort(column.values[evidence.rows])]
    same = np.diff(column.values[order]) == 0
    for other in evidence.columns:
        steps = np.nan_to_num(np.diff(other.values[order]))
        follows = (steps >= 0).all() or (steps <= 0).all()  # as its square or its bands would
        if not follows and not steps[same].any():
            return True
    return False


def _repeats(column: Column, fewest_values: int) -> bool:
    return fewest_values <= column.distinct <= (1 - _REPEATING) * len(column.values)


def _shared(values: np.ndarray, evidence: Evidence, linear: bool) -> bool:
    """Whether residuals agree within values, apart from copied rows and declared clusters."""
    rows = evidence.rows
    counted = ~np.isnan(values[rows]) & ~evidence.copies
    if (units := evidence.spec.outcome.clusters(rows)) is not None:
        counted &= ~pd.DataFrame({"value": values[rows], "unit": units}).duplicated().to_numpy()
    _, groups, sizes = np.unique(values[rows][counted], return_inverse=True, return_counts=True)
    if len(sizes) < _FEWEST_CODES or len(groups) - len(sizes) < _REPEATING * len(groups):
        return False
    residuals = evidence.linear_ranks if linear else evidence.held_out_ranks
    return _rough(residuals[counted], groups, sizes)


def _rough(residuals: np.ndarray, groups: np.ndarray, sizes: np.ndarray) -> bool:
    """An analysis of variance on the second differences of the groups' means."""
    means, freedom = np.bincount(groups, residuals) / sizes, len(groups) - len(sizes)
    within = ((residuals - means[groups]) ** 2).sum() / freedom
    squares, weights = np.diff(means, 2) ** 2, np.array([1, 4, 1])
    by_chance = within * np.convolve(1 / sizes, weights, "valid") + 1e-12
    chance = fdtrc(len(squares) / _OVERLAP, freedom, (squares / by_chance).mean())
    # By the median, so that a jump or a peak in an otherwise smooth effect does not count.
    between = np.median(squares / chdtri(1, 0.5) - by_chance) / weights.sum()
    return bool(chance < _FALSE_ALARMS and between > _LEAST_CORRELATION * (between + within))
