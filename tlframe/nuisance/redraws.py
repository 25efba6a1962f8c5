"""Held-out rows with their x atoms, the atoms' weights, and the learner's predictions at them."""

from typing import NamedTuple

import numpy as np

from ..data.folds import Split
from ..law.atoms import Donors


class HeldOut(NamedTuple):
    """The rows of a law."""

    rows: np.ndarray  # positions in the table
    fold: np.ndarray
    fluctuates: np.ndarray  # whether the row may fit the law. All do, but in a three-way split.
    evaluates: np.ndarray

    @classmethod
    def of(cls, split: Split) -> "HeldOut":
        if split.evaluates is None:
            every = np.ones(len(split.rows), dtype=bool)
            return cls(split.rows, split.fold_of, every, every)
        return cls(split.rows, split.fold_of, ~split.evaluates, split.evaluates)


class Redraws(NamedTuple):
    """The last atom is the row's own value."""

    held: HeldOut
    x: np.ndarray  # (column, atom, row), coded
    g: np.ndarray  # (atom, row)
    f: np.ndarray  # (output, atom, row)
    marginal: np.ndarray | None = None  # (atom, row)
    donors: Donors | None = None

    def take(self, index: np.ndarray) -> "Redraws":
        """Those rows of conditional redraws."""
        held = HeldOut(*(each[index] for each in self.held))
        return Redraws(held, self.x[..., index], self.g[:, index], self.f[..., index])

    def expected(self, values: np.ndarray) -> np.ndarray:
        """The mean given Z of values (..., atom, row)."""
        return np.einsum("...ar,ar->...r", values, self.g)
