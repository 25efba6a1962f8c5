"""A few fixed ways in which y might depend on a feature, each centred given the other columns.

The test of importance and the repair of the learner both work along these.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..data.columns import Column
from ..data.extremes import usual_range
from ..data.table import Feature
from ..learners.inputs import Preprocessor
from ..learners.rows import subsample
from ..learners.terms import Scaling, compressed, waves
from .redraws import Redraws
from .spec import FitSpec

_LINE, _PARABOLA, _WAVE = range(3)
_WAVES = 5  # enough for a step or a hump; each more costs the test a degree of freedom
_LEVELS = 24  # the commonest. Rarer ones are left to the learner.
_INTERACTING = 12  # of the other columns
_ROWS_PER_TERM = 10  # the usual least for a regression
_MOST_TERMS = 100  # each is held at every atom of every row
_LEAST_ROWS = 5  # of a level, or missing: the noise of a rarer one's term drowns its whole block
_SUMMARY_ROWS = 20_000  # enough for a centre, a scale and a correlation

Basis = Callable[[np.ndarray], np.ndarray]  # from coded values (...) to (function, ...)


class Block(NamedTuple):
    """The products of some functions of X with some of Z."""

    name: str
    functions: np.ndarray  # positions in the basis
    modifiers: np.ndarray  # (modifier, row)

    @property
    def width(self) -> int:
        return len(self.functions) * len(self.modifiers)


class Directions:
    """In `blocks`, the simplest first."""

    def __init__(
        self, spec: FitSpec, feature: Feature, redraws: Redraws, level: np.ndarray, count: int
    ) -> None:
        """`level`, (row,), is the outcome's mean given Z, as effects often grow with it.

        `count` rows of the table are in question, which limits the terms alike in every split.
        """
        self._spec, self._x = spec, redraws.x
        room = int(np.clip(count // _ROWS_PER_TERM, 1, _MOST_TERMS))
        self._bases, parts = zip(
            *(_basis(spec.table.columns[j]) for j in feature.columns), strict=True
        )
        every = np.concatenate(parts)
        self._kept = np.argsort(every, kind="stable")[:room]
        kinds = every[self._kept]
        sums = [np.einsum("far,ar->fr", self._at(b), redraws.g[:, b]) for b in self._batches()]
        self._expected = np.hstack(sums)
        self._own = self._at(slice(None), slice(-1, None))[:, 0] - self._expected

        line, parabola, wave = (np.flatnonzero(kinds == kind) for kind in range(3))
        one = np.ones((1, len(level)))
        level = compressed((level - level.mean()) / (level.std() + 1e-300))[None]
        wanted = [
            Block("line", line, one),
            Block("parabola", parabola, one),
            Block("line by level", line, level),
            Block("curve", wave, one),
            Block("curve by level", np.r_[parabola, wave[:1]], level),
        ]
        if len(line) == 1:
            wanted.append(Block("line by column", line, _others(spec, feature, redraws, level[0])))
        ends = np.cumsum([block.width for block in wanted])
        self.blocks = [b for b, end in zip(wanted, ends, strict=True) if b.width and end <= room]

    def observed(self, block: Block) -> np.ndarray:
        """The block's terms at each row's own x: (row, term)."""
        return (self._own[block.functions, None] * block.modifiers).reshape(block.width, -1).T

    def combination(self, coefficients: dict[str, np.ndarray]) -> np.ndarray:
        """At every atom, (atom, row), from each block's coefficients, (row, term)."""
        weights = np.zeros_like(self._own)
        for block in self.blocks:
            by_function = coefficients[block.name].reshape(
                -1, len(block.functions), len(block.modifiers)
            )
            weights[block.functions] += np.einsum("rfm,mr->fr", by_function, block.modifiers)
        sums = [np.einsum("far,fr->ar", self._at(b), weights[:, b]) for b in self._batches()]
        return np.hstack(sums) - (self._expected * weights).sum(0)

    def _at(self, rows: slice, atoms: slice = slice(None)) -> np.ndarray:
        pairs = zip(self._bases, self._x, strict=True)
        return np.concatenate([basis(x[atoms, rows]) for basis, x in pairs])[self._kept]

    def _batches(self) -> list[slice]:
        columns, atoms, count = self._x.shape
        return list(self._spec.batches(count, atoms * columns))


def _basis(column: Column) -> tuple[Basis, np.ndarray]:
    """The functions of one column, and the kind of each."""
    values = column.values[subsample(len(column.values), _SUMMARY_ROWS)]
    if column.categorical or column.distinct <= 2:
        levels, counts = np.unique(np.nan_to_num(values, nan=-1e300), return_counts=True)
        order = np.argsort(-counts, kind="stable")[1 : _LEVELS + 1]  # the first is the reference
        common = levels[order[counts[order] >= _LEAST_ROWS]]
        kinds = np.full(len(common), _LINE)
        return lambda x: np.equal.outer(common, np.nan_to_num(x, nan=-1e300)) * 1.0, kinds
    present = values[~np.isnan(values), None]
    (centre,), (scale,), _ = Scaling.of(present if len(present) else np.zeros((1, 1)))
    (low, high), count = usual_range(column.values), min(_WAVES, column.distinct - 3)
    missing = int(len(values) - len(present) >= _LEAST_ROWS)

    def basis(x: np.ndarray) -> np.ndarray:
        standard = np.nan_to_num(np.clip(x, low, high) - centre) / scale
        flag = np.isnan(x)[None][:missing]
        curves = waves(standard, _WAVES)[:count]
        return np.concatenate([[standard, compressed(standard) ** 2], flag, curves])

    return basis, np.repeat([_LINE, _PARABOLA, _WAVE], [1, 1 + missing, count])


def _others(spec: FitSpec, feature: Feature, redraws: Redraws, level: np.ndarray) -> np.ndarray:
    """The other columns that the outcome follows most closely, (column, row)."""
    rows = redraws.held.rows
    few = subsample(len(rows), _SUMMARY_ROWS)
    z = spec.z(feature, rows[few])
    follows = np.abs(level[few] @ (z - z.mean(0))) / (z.std(0) + 1e-300)
    chosen = np.sort(np.argsort(-follows, kind="stable")[:_INTERACTING])  # as splits add by place
    z = np.concatenate([spec.z(feature, rows[b])[:, chosen] for b in spec.batches(len(rows))])
    z = Preprocessor(z)(z)
    return (z - z.mean(0)).T
