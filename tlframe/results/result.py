"""What `fit` returns."""

import platform
from collections.abc import Sequence
from copy import deepcopy
from functools import cache
from importlib import metadata
from typing import Any

import pandas as pd

from .. import __version__
from ..inference.estimate import Estimate
from . import table


class Result:
    """Estimates with their intervals, and the influence values needed to compare them."""

    def __init__(
        self,
        estimates: Sequence[Estimate],
        *,
        level: float,
        settings: dict[str, Any],
        diagnostics: pd.DataFrame,
        warnings: Sequence[str],
        versions: dict[str, str] | None = None,
    ) -> None:
        self._estimates = tuple(estimates)
        self._level = table.checked_level(level)
        self._settings = deepcopy(settings)
        self._diagnostics = diagnostics.reset_index(drop=True)
        self._warnings = tuple(warnings)
        self._versions = dict(_installed_versions() if versions is None else versions)

    @property
    def level(self) -> float:
        """The confidence level of the intervals."""
        return self._level

    @property
    def settings(self) -> dict[str, Any]:
        """What was fitted and how, including the choices made for "auto"."""
        return deepcopy(self._settings)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """One row per feature, on how far its estimates can be trusted."""
        return self._diagnostics.copy()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the result."""
        return self._warnings

    @property
    def versions(self) -> dict[str, str]:
        """The versions of Python and of the libraries that computed the result."""
        return dict(self._versions)

    @property
    def influence(self) -> pd.DataFrame:
        """Influence values: a row per independent unit, a column per estimate that has them."""
        return table.influence_table(self._estimates)

    @property
    def trace(self) -> pd.DataFrame:
        """One row per round of targeting. Round 0 is the initial law."""
        return table.trace_table(self._estimates)

    def to_frame(self) -> pd.DataFrame:
        """One row per feature, estimand and method."""
        return table.tabulate(self._estimates, table.normal_critical_value(self._level))


@cache
def _installed_versions() -> dict[str, str]:
    versions = {"tlframe": __version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", "jax", "scikit-learn", "xgboost", "pandas"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions
