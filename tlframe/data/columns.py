"""One column of the user's table, as numbers."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from ..errors import TlframeError

MAX_LEVELS = 1000
_FEW_VALUES = 32
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?$")
_DATE_FIX = "holds dates or times (derive numbers such as the month, or use it for clusters)"


@dataclass(frozen=True, eq=False)
class Column:
    """`values` holds the numbers, or the codes of a categorical's sorted levels; NaN is missing."""

    name: str
    values: np.ndarray
    categorical: bool = False
    integer: bool = False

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
    if series.dtype == object:
        content = types.infer_dtype(series, skipna=True)
        if content in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
            return _numeric(name, series.where(series.notna(), np.nan), content == "integer")
        if content in ("date", "datetime", "datetime64", "time", "timedelta", "period"):
            raise TlframeError(f"{name!r} {_DATE_FIX}")
    elif series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        raise TlframeError(f"{name!r} {_DATE_FIX}")
    elif types.is_complex_dtype(series):
        raise TlframeError(f"{name!r} holds complex numbers (split it into two real columns)")
    elif types.is_numeric_dtype(series) and not types.is_bool_dtype(series):
        return _numeric(name, series, types.is_integer_dtype(series))
    return _categorical(name, series)


def sorted_codes(series: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes (−1 where missing) and the levels in sorted order; as text if types are mixed."""
    try:
        return pd.factorize(series, sort=True)
    except TypeError:
        for value in series:
            hash(value)  # lists and the like cannot be levels
        return pd.factorize(series.map(str, na_action="ignore"), sort=True)


def _numeric(name: str, series: pd.Series, integer: bool) -> Column:
    values = series.to_numpy(dtype=float, na_value=np.nan)
    if infinite := int(np.isinf(values).sum()):
        raise TlframeError(f"{name!r} has {infinite} infinite values (make them NaN or finite)")
    whole = integer or np.array_equal(values, np.round(values), equal_nan=True)
    return Column(name, values, integer=whole)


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
