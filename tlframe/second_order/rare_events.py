"""The variance that the data can hide, where an estimate rests on few rows or events.

A small arm with no events has small residuals, and so a small standard error. The law knows what
could have happened there. As in Agresti and Coull's interval, a few such events are added.
The events of one cluster count as one.
"""

from typing import NamedTuple

import numpy as np

from ..law.atoms import AtomicLaw
from ..law.influence import Influence
from ..learners.rows import effective_count

_ADDED = 4  # events, about z² at 95%


class Rarity(NamedTuple):
    variance: float = 0.0  # to add
    events: float = np.inf  # how many of them the variance is worth


def rarity(initial: AtomicLaw, influence: Influence, pooled: bool) -> Rarity:
    """For D_Y and D_X. If `pooled`, Y has its law given Z alone, as under a null of no effect."""
    w, g, q = initial.atoms.w, initial.atoms.g, initial.atoms.q
    q = np.einsum("yar,ar->yr", q, g) if pooled else q[:, -1]
    added, largest, by_row = 0.0, 1e-300, np.zeros(len(w))
    for part, chances in ((influence.y, q), (influence.x, g)):
        squares = (w * part) ** 2
        expected = chances * squares
        event = np.vdot(expected, squares / (expected.sum() + 1e-300))
        added += np.clip(expected.sum() - squares[-1].sum(), 0, _ADDED * event)
        largest, by_row = max(largest, event), by_row + expected.sum(0)
    events = (((w * influence.observed) ** 2).sum() + added) / largest
    if initial.clustered and by_row.any():
        events = min(events, effective_count(np.bincount(initial.units, by_row)))
    return Rarity(float(added), float(events))
