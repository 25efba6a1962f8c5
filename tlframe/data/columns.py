"""One column of the user's table, as numbers."""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from ..errors import TlframeError

MAX_LEVELS = 1000
_FEW_VALUES = 32
_LARGEST = 1e60  # the variance of a squared loss takes fourth powers
_CELL_TYPES: dict[str, type] = {
    "integer": int,
    "decimal": Decimal,
    "floating": float,
    "mixed-integer-float": float,
    "empty": float,
}
_TIMES = ("date", "datetime", "datetime64", "time", "timedelta", "period")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?$")
_DATE_FIX = "holds dates or times (derive numbers such as the month, or use it for clusters)"


@dataclass(frozen=True, eq=False)
class Column:
    """`values` holds the numbers, or the codes of a categorical's sorted levels; NaN is missing."""

    name: str
    values: np.ndarray
    categorical: bool = False
    integer: bool = False
    cell: type = float  # of the numbers, where the container holds Python objects

    @cached_property
    def distinct(self) -> int:
        """The number of distinct values that are not missing."""
        return len(np.unique(self.values[~np.isnan(self.values)]))

    @cached_property
    def missing(self) -> bool:
        return bool(np.isnan(self.values).any())

    @property
    def constant(self) -> bool:
        return self.distinct + self.missing <= 1

    @property
    def discrete(self) -> bool:
        """Whether the column is redrawn among its own values."""
        recurring = max(2, min(_FEW_VALUES, len(self.values) // 10))
        return self.categorical or self.distinct <= recurring

    @property
    def width(self) -> int:
        """The number of columns that `encode` gives."""
        return (self.distinct if self._one_hot else 1) + self.missing

    @property
    def _one_hot(self) -> bool:
        return self.categorical and self.distinct > 2

    @cached_property
    def _centre_and_scale(self) -> tuple[float, float]:
        if self.distinct == 0:
            return 0.0, 1.0
        scale = float(np.nanstd(self.values)) if self.distinct > 1 else 1.0
        return float(np.nanmean(self.values)), scale

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Finite numbers, (row, width): standardised or one-hot, and a flag for missing cells."""
        if self._one_hot:
            encoded = (values[:, None] == np.arange(self.distinct)).astype(float)
        else:
            centre, scale = self._centre_and_scale
            encoded = ((values - centre) / scale)[:, None]
        if not self.missing:
            return encoded
        return np.column_stack([np.nan_to_num(encoded), np.isnan(values)])


def read_column(name: str, series: pd.Series) -> Column:
    """Code a column, or raise an error that says why it cannot be a feature."""
    if series.dtype.kind in "mM" or types.infer_dtype(series) in _TIMES:
        raise TlframeError(f"{name!r} {_DATE_FIX}")
    if types.is_complex_dtype(series):
        raise TlframeError(f"{name!r} holds complex numbers (split it into two real columns)")
    if (cell := number_type(series)) is None:
        return _categorical(name, series)
    values = series.to_numpy(dtype=float, na_value=np.nan)
    if fault := range_fault(values):
        raise TlframeError(f"{name!r} {fault}")
    whole = np.array_equal(values, np.round(values), equal_nan=True)
    return Column(name, values, integer=whole, cell=cell)


def number_type(series: pd.Series) -> type | None:
    """The Python type that holds the series' numbers, or None if it holds anything else."""
    if series.dtype == object:
        return _CELL_TYPES.get(types.infer_dtype(series.dropna()))
    return float if types.is_numeric_dtype(series) and not types.is_bool_dtype(series) else None


def range_fault(values: np.ndarray) -> str | None:
    """What makes these numbers unfit for arithmetic, if anything does."""
    if infinite := int(np.isinf(values).sum()):
        return f"has {infinite} infinite values (make them finite, or drop them)"
    largest = np.nanmax(np.abs(values), initial=0)
    if largest and not 1 / _LARGEST <= largest <= _LARGEST:
        return (
            f"reaches a size of {largest:.3g}, outside {1 / _LARGEST:.0e} to {_LARGEST:.0e} "
            "(rescale it, or replace values that stand for missing)"
        )
    return None


def sorted_codes(series: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes (−1 where missing) and the levels in sorted order; as text if types are mixed."""
    try:
        return pd.factorize(series, sort=True)
    except (TypeError, NotImplementedError):
        for value in series:
            hash(value)  # lists and the like cannot be levels
        return pd.factorize(series.map(str, na_action="ignore"), sort=True)


def _categorical(name: str, series: pd.Series) -> Column:
    try:
        codes, levels = sorted_codes(series)
    except TypeError:
        raise TlframeError(f"{name!r} holds lists or other objects (expand them)") from None
    count, present = len(levels), int((codes >= 0).sum())
    if count > _FEW_VALUES and all(_DATE.match(str(level)) for level in levels[:20]):
        raise TlframeError(f"{name!r} {_DATE_FIX}")
    if count > 10 and count > present / 2:
        raise TlframeError(
            f"{name!r} has {count} different values in {present} rows, like an ID or free text "
            "(if it identifies subjects, use it for clusters; if it holds numbers, convert it)"
        )
    if count > MAX_LEVELS:
        raise TlframeError(
            f"{name!r} has {count} levels, over the limit of {MAX_LEVELS} "
            "(merge the rare ones, or use it for clusters)"
        )
    return Column(name, np.where(codes < 0, np.nan, codes), categorical=True)
