"""A linear model for the mean of x, with the shape of its residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import tlframe

from .levels import on_levels
from .location import locate


@tlframe.density("linear")
@dataclass(frozen=True)
class Linear:
    """Linear regression and its residuals; logistic regression for levels."""

    def __call__(self, sample: tlframe.Sample) -> tlframe.Conditional:
        return self.cross_fit(sample.with_folds())[-1]

    def cross_fit(self, sample: tlframe.Sample) -> Sequence[tlframe.Conditional]:
        if sample.levels is not None:
            return on_levels(sample, self.cross_fit, flexible=False)
        located = locate(sample, flexible=False)
        return [located.law(k) for k in range(sample.folds)]
