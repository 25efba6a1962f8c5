"""What a check may look at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..data.columns import Column
from ..data.question import Question
from ..data.screening import one_target, screen, standard_ranks
from ..inference.losses import HeldOutLosses
from ..learners.rows import MOST_ROWS
from ..nuisance.crossfit import CrossFit
from ..nuisance.spec import FitSpec

_MOST_CELLS = 5_000_000  # of the design, so that a wide table costs no more than a long one


@dataclass(frozen=True, eq=False)
class Evidence:
    """The table, the question and the held-out fits, with what several checks derive from them."""

    spec: FitSpec
    crossfits: list[CrossFit]
    question: Question
    losses: HeldOutLosses

    @cached_property
    def columns(self) -> list[Column]:
        """Those of X that vary and that the fits for this question use."""
        table, question = self.spec.table, self.question
        used = {*question.fixed, *(j for each in question.features for j in each.columns)}
        return [
            column
            for j, column in enumerate(table.columns)
            if (question.given is None or j in used) and not column.constant
        ]

    @cached_property
    def _positions(self) -> np.ndarray:
        count, width = len(self.crossfits[0].held_out), self.spec.table.design.shape[1]
        most = min(MOST_ROWS, _MOST_CELLS // min(max(width, 1), 1000))
        return np.random.default_rng(0).permutation(count)[:most]

    @cached_property
    def rows(self) -> np.ndarray:
        """The held-out rows of the first split, or a sample of them, in random order."""
        return self.crossfits[0].split.rows[self._positions]

    @cached_property
    def held_out_residuals(self) -> np.ndarray:
        """What the learner leaves at `rows`: of y, or of the commonest class's indicator."""
        outcome, predictions = self.spec.outcome, self.crossfits[0].held_out[self._positions]
        residuals = outcome.targets(self.rows) - predictions
        if self.spec.classes <= 2:
            return residuals[:, 0]
        commonest = outcome.values[self.rows][one_target(outcome, self.rows).argmax()]
        return residuals[:, int(commonest)]

    @cached_property
    def linear_residuals(self) -> np.ndarray:
        """What a linear model leaves at `rows`. Unlike the learner, it cannot memorise subjects."""
        return screen(self.spec.table, self.spec.outcome, self.rows).residuals

    @cached_property
    def held_out_ranks(self) -> np.ndarray:
        return standard_ranks(self.held_out_residuals)

    @cached_property
    def linear_ranks(self) -> np.ndarray:
        return standard_ranks(self.linear_residuals)

    @cached_property
    def fingerprints(self) -> np.ndarray:
        """(row of the table,): equal where rows agree in every column and in y."""
        columns = [*self.spec.table.columns, *self.spec.outcome.recorded]
        total = np.zeros(len(self.spec.table), dtype=np.uint64)
        for position, column in enumerate(columns):
            total += fingerprint(column.values, position)
        return total

    @cached_property
    def copies(self) -> np.ndarray:
        """Which of `rows` equal an earlier one."""
        return pd.Index(self.fingerprints[self.rows]).duplicated()


def fingerprint(values: np.ndarray, position: int) -> np.ndarray:
    """A hash of each cell and its column's position. Their sum is a hash of the row."""
    return pd.util.hash_array(pd.util.hash_array(values + 0.0) + np.uint64(position))
