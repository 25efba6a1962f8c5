"""The outcome, the weights and the clusters: everything that comes one to a row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..errors import TlframeError
from .columns import sorted_codes
from .containers import as_series, is_polars

MAX_CLASSES = 100


@dataclass(frozen=True, eq=False)
class Outcome:
    values: np.ndarray  # (row,): numbers, or the codes of `classes`
    classes: tuple[Any, ...] | None
    weights: np.ndarray  # (row,), mean 1
    weighted: bool
    units: np.ndarray  # (row,): the code of the row's cluster, or of the row itself
    clustered: bool

    def targets(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """What the learner's mean estimates, (row, output): y, or indicators of the classes."""
        values = self.values[rows, None]
        if self.classes is None or len(self.classes) == 2:
            return values
        return (values == np.arange(len(self.classes))).astype(float)


def read_outcome(
    X: Any, y: Any, clusters: Any, sample_weight: Any, classify: bool | None
) -> Outcome:
    """Check and code the per-row arguments. `classify` is None where y alone decides the task."""
    series = _per_row("y", y, X).infer_objects()
    if series.dtype.kind in "mMc":
        raise TlframeError(f"y has dtype {series.dtype}. Convert it to real numbers or labels.")
    numeric = types.is_numeric_dtype(series)
    if numeric and (infinite := int(np.isinf(series.to_numpy(dtype=float)).sum())):
        raise TlframeError(f"y has {infinite} infinite values. Drop those rows or transform y.")
    if (distinct := series.nunique()) < 2:
        raise TlframeError("y has the same value in every row, so nothing can predict it.")
    if classify is None:
        classify = not numeric or distinct == 2
    if classify:
        values, classes = _classes(series, distinct)
    else:
        values, classes = _numbers(series), None

    weights = np.ones(len(series))
    if sample_weight is not None:
        weights = _weights(_per_row("sample_weight", sample_weight, X))
    units = np.arange(len(series))
    if clusters is not None:
        units = pd.factorize(_per_row("clusters", clusters, X))[0]
    return Outcome(values, classes, weights, sample_weight is not None, units, clusters is not None)


def _per_row(argument: str, data: Any, X: Any) -> pd.Series:
    if isinstance(data, str) or np.ndim(data) == 0:
        raise TlframeError(f"{argument} must hold one value for each row of X, not {data!r}.")
    if np.ndim(data) > 1:
        if np.shape(data)[1:] != (1,):
            raise TlframeError(f"{argument} must be one column, but has shape {np.shape(data)}.")
        if isinstance(data, pd.DataFrame):
            data = data.iloc[:, 0]
        else:
            data = data.to_series() if is_polars(data) else np.ravel(data)
    series = as_series(data)
    if len(series) != len(X):
        raise TlframeError(f"X has {len(X)} rows but {argument} has {len(series)}.")
    if (
        isinstance(data, pd.Series)
        and isinstance(X, pd.DataFrame)
        and not X.index.equals(data.index)
    ):
        moved = sum(a != b for a, b in zip(X.index, data.index, strict=True))
        raise TlframeError(
            f"X and {argument} have different indexes in {moved} rows. Align them with "
            f"{argument}.loc[X.index], or pass {argument}.to_numpy() if the order is right."
        )
    if missing := int(series.isna().sum()):
        raise TlframeError(
            f"{argument} is missing (NaN) in {missing} of {len(series)} rows. "
            "Drop those rows from every argument, or fill them in."
        )
    return series


def _classes(series: pd.Series, distinct: int) -> tuple[np.ndarray, tuple[Any, ...]]:
    if distinct > MAX_CLASSES:
        raise TlframeError(
            f"y has {distinct} classes, over the limit of {MAX_CLASSES}. Merge classes or, if y "
            "is a quantity, pass it as numbers with a regression learner and loss."
        )
    codes, labels = sorted_codes(series)
    return codes.astype(float), tuple(labels.tolist())


def _numbers(series: pd.Series) -> np.ndarray:
    try:
        return series.to_numpy(dtype=float)
    except (TypeError, ValueError):
        raise TlframeError(
            "y holds labels, but the learner or the loss is for regression. "
            "Use a classifier with loss='log' or 'brier', or convert y to numbers."
        ) from None


def _weights(series: pd.Series) -> np.ndarray:
    weights = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if bad := int((~np.isfinite(weights) | (weights < 0)).sum()):
        raise TlframeError(f"sample_weight has {bad} values that are not finite numbers ≥ 0.")
    if not weights.any():
        raise TlframeError("sample_weight is 0 in every row.")
    return weights / weights.mean()
