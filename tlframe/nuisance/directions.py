"""A basis for the ways in which y might depend on a feature: φ = (a(X) − E[a(X) | Z]) · b(Z).

The terms are in order of roughness, so the first k of them are a sieve that can grow with the rows.
"""

from collections.abc import Sequence
from copy import copy
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..data.columns import ROWS_PER_TERM
from ..data.table import Feature
from ..law.atoms import TINY
from ..learners.rows import MOST_ROWS, subsample
from ..learners.terms import compressed
from .bases import basis_of, interleaved
from .spec import FitSpec

_BLOCKS = {"simple": 6, "rough": 14}  # terms after the line. Each costs an evaluation of Ψ.
_MOST_LINES = 24  # the commonest levels. Rarer ones come later in the sieve.
_LEAST_SEEN = 0.1  # of the information that the law expects. Chance seldom leaves less.
_EXACT_ROWS = 1000  # a sample of atoms would miss the cells of a level that has only a few rows


def sieve_size(rows: int) -> int:
    """k terms add √(2k) / n to the standard error, which then still falls faster than 1 / √n."""
    rows = min(rows, MOST_ROWS)  # as its cost is quadratic in the terms
    return int(min(rows / 30, 3 * np.sqrt(rows)))


class Function(NamedTuple):
    """a(X) − E[a(X) | Z], in less memory than its values would take."""

    table: np.ndarray  # of a(x)
    codes: np.ndarray  # (atom, row): places in the table
    mean: np.ndarray  # (row,)

    def values(self) -> np.ndarray:
        values = self.table.take(self.codes)
        values -= self.mean
        return values


class Directions:
    """`blocks` names the first few terms, and `sieve` lists all of them."""

    def __init__(
        self,
        spec: FitSpec,
        feature: Feature,
        rows: np.ndarray,
        x: np.ndarray,  # (column, atom, row)
        g: np.ndarray | None,  # with no density, terms are centred over all the rows
        level: np.ndarray,  # (row,): the outcome's mean given Z, as effects often grow with it
        others: list[int],  # the columns that may modify the effect, `by_relevance`
        count: int,  # of the table's rows in question, which limits the terms alike in every split
    ) -> None:
        own = [spec.table.columns[j] for j in feature.columns]
        self._codes = {c: basis_of(c).codes(each) for c, each in zip(own, x, strict=True)}
        self._rows, self._g, self._level = rows, g, level
        self.forget()

        self._of_x, room = list(interleaved(own)), max(count // ROWS_PER_TERM, 1)
        lines = [j for j, (c, degree) in enumerate(self._of_x) if c.categorical or not degree]
        lines = lines[: min(_MOST_LINES, room)]
        ends = np.minimum(np.cumsum([0, len(lines), *_BLOCKS.values()]), room)
        # Every class but one has a sieve of its own, so they share the room.
        size = max(sieve_size(count) // max(spec.classes - 1, 1), ends[-1])
        self._of_z = list(islice(interleaved([spec.table.columns[j] for j in others]), size))
        shape = min(len(self._of_x), size), min(len(self._of_z) + 2, size)
        j, m = np.indices(shape).reshape(2, -1)
        roughness = np.where((m == 0) & np.isin(j, lines), 0, (j + 1) * (m + 1))
        self.sieve = np.column_stack([j, m])[np.lexsort([m, roughness])[:size]]
        spans = zip(["line", *_BLOCKS], ends, ends[1:], strict=False)
        self.blocks = {name: self.sieve[a:b] for name, a, b in spans if len(self.sieve[a:b])}

    def take(self, index: np.ndarray) -> "Directions":
        """The same terms at those of the rows."""
        part = copy(self)
        # These are read often, and NumPy would widen them at every reading.
        part._codes = {c: each.take(index, -1).astype(np.intp) for c, each in self._codes.items()}
        part._g = None if self._g is None else self._g.take(index, -1)
        part._rows, part._level = self._rows[index], self._level[index]
        part.forget()
        return part

    def forget(self) -> None:
        """Free the functions and modifiers, which are kept once they have been computed."""
        self._functions: dict[int, Function] = {}
        self._modifiers: dict[int, np.ndarray] = {}

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The mean given Z of values (atom, row), and their standard deviation about it."""
        if self._g is None:
            return np.full(len(self._rows), values.mean()), float(values.std())
        mean = np.einsum("ar,ar->r", values, self._g)
        return mean, float(np.sqrt(np.einsum("ar,ar->r", (values - mean) ** 2, self._g).mean()))

    def standard(self, values: np.ndarray) -> np.ndarray:
        mean, size = self.moments(values)
        return (values - mean) / (size + 1e-300)

    def function(self, j: int) -> Function:
        if j not in self._functions:
            column, degree = self._of_x[j]
            table, codes = basis_of(column).table(degree), self._codes[column]
            mean, size = self.moments(table.take(codes))
            scale = 1 / size if size > 1e-9 else 0.0
            self._functions[j] = Function(table * scale, codes, mean * scale)
        return self._functions[j]

    def modifier(self, m: int) -> np.ndarray:
        """b(Z): 1, the outcome's level, and then the other columns' functions."""
        if m < 2:
            return compressed(_standard(self._level)) if m else np.ones(len(self._rows))
        if m not in self._modifiers:
            column, degree = self._of_z[m - 2]
            basis = basis_of(column)
            places = basis.codes(column.values[self._rows])
            self._modifiers[m] = _standard(basis.table(degree)[places])
        return self._modifiers[m]


class Terms(NamedTuple):
    """Some terms at some rows: the products of `pairs`, and then the `learned` ones."""

    functions: Sequence[Function]
    modifiers: np.ndarray  # (modifier, row)
    pairs: np.ndarray  # (term, 2): positions in those two
    learned: np.ndarray  # (term, atom, row)

    @classmethod
    def of(cls, directions: Directions, pairs: np.ndarray, learned: np.ndarray) -> "Terms":
        (js, j), (ms, m) = (np.unique(each, return_inverse=True) for each in pairs.T)
        functions = list(map(directions.function, js.tolist()))
        modifiers = np.reshape(list(map(directions.modifier, ms.tolist())), (-1, learned.shape[2]))
        return cls(functions, modifiers, np.column_stack([j, m]), learned)

    @property
    def size(self) -> int:
        return len(self.pairs) + len(self.learned)

    def at(self, atoms: np.ndarray | int = -1, rows: np.ndarray | None = None) -> np.ndarray:
        """At one atom of each row, by default its own x: (row, term)."""
        rows = np.arange(self.learned.shape[2]) if rows is None else rows
        cells = atoms % self.learned.shape[1] * self.learned.shape[2] + rows
        values = [f.table.take(f.codes.take(cells)) - f.mean.take(rows) for f in self.functions]
        found, modifiers = np.empty((self.size, len(rows))), self.modifiers.take(rows, 1)
        for k, (j, m) in enumerate(self.pairs.tolist()):
            np.multiply(values[j], modifiers[m], out=found[k])
        found[len(self.pairs) :] = self.learned[:, atoms, rows]
        return found.T

    def squares(
        self, weights: np.ndarray, atoms: np.ndarray | int = -1, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """The weighted sums of squares and products of what `at` gives."""
        weighted = self.at(atoms, rows)
        weighted *= np.sqrt(weights)[:, None]
        return weighted.T @ weighted

    def gram(self, g: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Under the law: exact in the rows of the rarest Z, and from two atoms of the others."""
        order = np.argsort(-np.abs(self.modifiers).max(0, initial=0), kind="stable")
        rare, rest = order[:_EXACT_ROWS], np.sort(order[_EXACT_ROWS:])
        live = np.flatnonzero(g[:-1].max(1) > 2 * TINY)
        pair = live[(rest + np.array([[0], [len(live) // 2]])) % len(live)]
        atoms = np.append(np.repeat(live, len(rare)), pair)
        rows = np.append(np.tile(rare, len(live)), np.tile(rest, 2))
        masses = g[atoms, rows] * weights[atoms, rows]
        masses[len(live) * len(rare) :] *= len(live) / 2
        parts = (slice(k, k + MOST_ROWS) for k in range(0, len(rows), MOST_ROWS))
        return reduce(np.add, (self.squares(masses[k], atoms[k], rows[k]) for k in parts))

    def unseen(self, g: np.ndarray, weights: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """A penalty on the directions that the law reaches and these rows hardly do, or else 0.

        Such is a level that a subgroup lacks. Its coefficient would be all noise, and Ψ with it.
        """
        expected = self.gram(g, np.broadcast_to(weights, g.shape))
        sizes, axes = np.linalg.eigh(_LEAST_SEEN * expected - squares)
        return axes * np.maximum(sizes, 0) @ axes.T

    def combination(self, coefficients: np.ndarray) -> np.ndarray:
        """Σ θφ at every atom: (atom, row)."""
        total = np.tensordot(coefficients[len(self.pairs) :], self.learned, 1)
        weights = np.zeros((len(self.functions), len(self.modifiers)))
        weights[tuple(self.pairs.T)] = coefficients[: len(self.pairs)]
        for function, each in zip(self.functions, weights, strict=True):
            if each.any():
                total += function.values() * (each @ self.modifiers)
        return total

    def products(self, field: np.ndarray) -> np.ndarray:
        """The sum of each term times `field`, (atom, row): the transpose of `combination`."""
        sums = [np.einsum("ar,ar->r", function.values(), field) for function in self.functions]
        fixed = np.reshape(sums, (-1, field.shape[1])) @ self.modifiers.T
        return np.r_[fixed[tuple(self.pairs.T)], np.tensordot(self.learned, field, 2)]


def by_relevance(spec: FitSpec, feature: Feature, rows: np.ndarray, level: np.ndarray) -> list[int]:
    """The other columns that vary, those first that the outcome follows most closely."""
    few, table = subsample(len(rows), MOST_ROWS), spec.table
    z = table.design[rows[few]]
    follows = np.abs(_standard(level[few]) @ z) / (z.std(0) + 1e-9)
    others = (j for j in range(len(table.columns)) if j not in feature.columns + spec.hidden)
    varying = (j for j in others if not table.columns[j].constant)
    return sorted(varying, key=lambda j: -follows[table.spans[j]].max())


def _standard(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean()
    size = np.sqrt(centred @ centred / len(values))
    return centred / size if size > 1e-12 * np.abs(values).max() else 0 * values
