"""A law held as weighted atoms: P = P(Z) · g(x | z) · q(y | x, z).

The row is the last axis of every array, because the other axes are too short to vectorise. The
last x atom and the last y atom are the row's own observed values, with little or no weight, so a
function of the atoms is also known at the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .losses import Loss

TINY = 1e-40
"""The weight of an atom or row that must not count, but whose derivative is wanted."""


class Atoms(NamedTuple):
    """The arrays that JAX sees. An axis along which nothing varies may have length 1."""

    w: Any  # (row,): the law of Z
    g: Any  # (x, row)
    q: Any  # (y, x, row)
    x: Any  # (column, x, row), or None
    # The y atoms, but for the observed one, are centre + spread · noise. For classes, their codes.
    centre: Any  # (x, row)
    spread: Any  # (x, row)
    noise: Any  # (y, row)
    observed_y: Any  # (row,)
    marginal: Any = None  # (x, row): the weights of the x atoms under the marginal law of X
    # Only for an estimand that asks for them:
    z: Any = None  # (column, row): the other columns, in the order in which it reads them
    basis: Any = None  # (function, x, row)
    levels: Any = None  # (2, 1): the values of x that `P.at` means by 0 and 1, if not those

    @property
    def shape(self) -> tuple[int, ...]:
        """(y, x, row)."""
        return len(self.q), *self.g.shape

    def chunk(self, rows: slice, size: int) -> "Atoms":
        """Those rows, padded to `size` with rows that do not count."""
        count = len(self.w[rows])
        index = np.minimum(np.arange(size), count - 1)
        cut = Atoms(*(a if a is None or a.shape[-1] == 1 else _cut(a, rows, index) for a in self))
        return cut._replace(w=np.where(np.arange(size) < count, cut.w, 0) + TINY)


def _cut(array: np.ndarray, rows: slice, padded: np.ndarray) -> np.ndarray:
    part = array[..., rows]
    return part if part.shape[-1] == len(padded) else part.take(padded, axis=-1)


def _taken(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What all rows share stays a view, since `take` would first copy it to every row."""
    return array.take(rows, -1) if array.strides[-1] else array[..., : len(rows)]


class Donors(NamedTuple):
    """Which values of the empirical marginal law the x atoms are, and which each row has."""

    atoms: np.ndarray  # (x, row)
    own: np.ndarray  # (row,)


@dataclass(frozen=True, eq=False)
class AtomicLaw:
    atoms: Atoms
    loss: Loss
    classes: int  # 0 where the outcome is a number
    fluctuating: np.ndarray  # (row,): each row's weight in the likelihood, summing to 1
    units: np.ndarray  # (row,): the code of each row's independent unit
    donors: Donors | None = None
    log_link: bool = False  # whether a change in the mean of y multiplies its atoms
    clustered: bool = False
    rows: np.ndarray | None = None  # positions in the table, if there is one
    order: Sequence[int] = ()  # of the classes, as a chain of choices: commonest first

    @property
    def clusters(self) -> np.ndarray | None:
        return self.units if self.clustered else None

    def take(self, rows: np.ndarray) -> "AtomicLaw":
        """The law of those rows, in which the marginal law of X counts as known."""
        atoms = Atoms(
            *(a if a is None or a.shape[-1] == 1 else _taken(a, rows) for a in self.atoms)
        )
        return replace(
            self,
            atoms=atoms._replace(w=atoms.w / atoms.w.sum()),
            fluctuating=self.fluctuating[rows] / self.fluctuating[rows].sum(),
            units=self.units[rows],
            donors=None,
            rows=None if self.rows is None else self.rows[rows],
        )
