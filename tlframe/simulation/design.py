"""A way to draw data sets, together with the right answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from zlib import crc32

import numpy as np

Name = str | tuple[str, Any]  # a feature, or a feature and a subgroup
# Values by estimand, then by feature. An estimand of the whole model has a single number.
ByEstimand = Mapping[str, Mapping[Any, float] | float]


@dataclass(frozen=True)
class Design:
    """A law to simulate from, with the true value of each estimand.

    Attributes:
        name: Names the design in tables and files, and enters the seed of its data sets.
        sample: Takes a NumPy generator and n. Returns `X, y`, or `X, y, arguments` where
            `arguments` is a dict for `tlframe.fit`, such as `{"clusters": ...}`.
        truth: `{estimand: {feature: value}}`, or `{estimand: value}` for an estimand that does
            not depend on the feature. With `by`, each key is `(feature, subgroup)`.
        efficient_sd: The standard deviation of the efficient influence function, laid out like
            `truth`, wherever it is known.
        groups: The columns of each name in `truth` that stands for a group.
        labels: Further columns for the tables, such as `{"rho": 0.5}`.
    """

    name: str
    sample: Callable[[np.random.Generator, int], tuple[Any, ...]]
    truth: ByEstimand
    efficient_sd: ByEstimand = field(default_factory=dict)
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    labels: Mapping[str, str | float] = field(default_factory=dict)

    def draw(self, replicate: int, n: int = 1000, seed: int = 0) -> tuple[Any, Any, dict[str, Any]]:
        """Data set number `replicate`, as `X, y, arguments`. Nothing else affects its values."""
        rng = np.random.default_rng([seed, replicate, crc32(self.name.encode())])
        X, y, *arguments = self.sample(rng, n)
        return X, y, dict(*arguments)
