"""The variance that the data can hide, where an estimate rests on few rows or events.

A small arm with no events has small residuals, and so a small standard error. The law knows what
could have happened there. As in Agresti and Coull's interval, a few such events are added.
The events of one cluster count as one.
"""

from typing import NamedTuple

import numpy as np

from ..law.atoms import AtomicLaw
from ..law.influence import Influence

_ADDED = 4  # events, about z² at 95%


class Rarity(NamedTuple):
    variance: float = 0.0  # to add
    events: float = np.inf  # how many of them the variance is worth


def rarity(initial: AtomicLaw, influence: Influence, pooled: bool) -> Rarity:
    """For D_Y and D_X. If `pooled`, Y has its law given Z alone, as under a null of no effect."""
    w, added, largest = initial.atoms.w, 0.0, 1e-300
    g, q, by_unit = initial.atoms.g, initial.atoms.q, np.zeros(initial.units.max() + 1)
    q = np.einsum("yar,ar->yr", q, g) if pooled else q[:, -1]
    for part, chances in ((influence.y, q), (influence.x, g)):
        squares = (w * part) ** 2
        expected = (chances * squares).sum()
        event = (chances * squares * (squares / (expected + 1e-300))).sum()
        by_unit += np.bincount(initial.units, (chances * squares).sum(0))
        added += np.clip(expected - squares[-1].sum(), 0, _ADDED * event)
        largest = max(largest, event)
    events = (((w * influence.observed) ** 2).sum() + added) / largest
    if initial.clustered and by_unit.any():  # Kish's effective number of them
        events = min(events, 1 / ((by_unit / by_unit.sum()) ** 2).sum())
    return Rarity(float(added), float(events))
