"""One column of the user's table, as numbers."""

from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from ..errors import TlframeError
from .times import UnclearDates, as_days
from .units import typed_with_unit

MAX_LEVELS = 1000
_ALWAYS_LEVELS = 10  # so few are never taken for an ID, however short the table
_FEW_VALUES = 32  # each is an atom. Hours and days of the month are still among them.
ROWS_PER_TERM = 10  # the usual least for a parameter of a regression
_LARGEST = 1e60  # the variance of a squared loss takes fourth powers
_CELL_TYPES: dict[str, type] = {
    "integer": int,
    "decimal": Decimal,
    "floating": float,
    "mixed-integer-float": float,
    "empty": float,
}


class OpaqueColumn(TlframeError):
    """A column that is neither numbers nor levels, though a user's own model may read it."""

    def __init__(self, name: str, reason: str, fix: str) -> None:
        super().__init__(f"{name!r} {reason} ({fix})")
        self.reason = reason


class NumbersWithUnit(OpaqueColumn):
    """Text such as 12.5 mm, with too many values to be levels."""

    def __init__(self, name: str, example: str) -> None:
        reason = f"holds numbers typed with a unit, such as {example!r}"
        super().__init__(name, reason, "remove the unit, and convert it to numbers")


@dataclass(frozen=True, eq=False)
class Column:
    """`values` holds the numbers, or the codes of a categorical's sorted levels; NaN is missing."""

    name: str
    values: np.ndarray
    categorical: bool = False
    integer: bool = False
    cell: type = float  # of the numbers, where the container holds Python objects
    temporal: bool = False  # whether the numbers are days, which the container holds as times
    opaque: str = ""  # why only the user's model can read it. Its values are then all 0.
    remark: str = ""  # what was doubtful in reading it
    levels: tuple[str, ...] = ()  # of a categorical, as text, in the order of their codes

    @cached_property
    def distinct(self) -> int:
        """The number of distinct values that are not missing."""
        return len(np.unique(self.values[~np.isnan(self.values)]))

    @cached_property
    def first_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values in order, with any NaN last, and the first row that holds each."""
        return np.unique(self.values, return_index=True)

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
        if self.opaque:
            return 0
        return (self.distinct if self._one_hot else 1) + self.missing

    @cached_property
    def rare_levels(self) -> int:
        """How many of the columns that `encode` gives are of a level with few rows."""
        if not self._one_hot:
            return 0
        counts = np.bincount(self.values[~np.isnan(self.values)].astype(int))
        return int((counts < ROWS_PER_TERM).sum())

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
        if self.opaque:
            return np.empty((len(values), 0))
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
    try:
        return _coded(name, series)
    except (TlframeError, MemoryError):
        raise
    except Exception as error:  # containers have many dtypes, and each fails in its own way
        reason = f"has the dtype {series.dtype}, which cannot be read"
        raise OpaqueColumn(name, reason, "convert it to numbers or text") from error


def _coded(name: str, series: pd.Series) -> Column:
    if types.is_complex_dtype(series):
        raise OpaqueColumn(name, "holds complex numbers", "split it into two real columns")
    if (cell := number_type(series)) is None:
        return _times_or_levels(name, series)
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


def most_levels(rows: int) -> int:
    """How many levels a column may have. With under two rows to each, few are seen in training."""
    return min(max(rows // 2, _ALWAYS_LEVELS), MAX_LEVELS)


def sorted_codes(series: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes (−1 where missing) and the levels in sorted order; as text if types are mixed."""
    try:
        return pd.factorize(series, sort=True)
    except (TypeError, NotImplementedError):
        for value in series:
            hash(value)  # lists and the like cannot be levels
        return pd.factorize(series.map(str, na_action="ignore"), sort=True)


def labelled_codes(series: pd.Series) -> tuple[np.ndarray, list[str]]:
    """`sorted_codes`, with each level as a message would spell it."""
    codes, levels = sorted_codes(series)
    return codes, list(map(str, levels) if number_type(series) is None else map(spelt, levels))


def _times_or_levels(name: str, series: pd.Series) -> Column:
    try:
        days = as_days(series)
    except UnclearDates as doubt:
        if series.nunique() > _FEW_VALUES:
            raise OpaqueColumn(name, str(doubt), "convert it with pandas.to_datetime") from None
        return replace(_categorical(name, series), remark=f"Read {name!r} as levels: it {doubt}.")
    return _categorical(name, series) if days is None else Column(name, days, temporal=True)


def _categorical(name: str, series: pd.Series) -> Column:
    try:
        codes, levels = sorted_codes(series)
    except TypeError:
        raise OpaqueColumn(name, "holds lists or other objects", "expand them") from None
    count, present = len(levels), int((codes >= 0).sum())
    if count > most_levels(present):
        if example := typed_with_unit(levels):
            raise NumbersWithUnit(name, example)
        if count > present / 2:
            reason = f"has {count} different values in {present} rows, like an ID or free text"
            fix = "if it identifies subjects, use it for clusters; if it holds numbers, convert it"
        else:
            reason = f"has {count} levels, over the limit of {MAX_LEVELS}"
            fix = "merge the rare ones, or use it for clusters"
        raise OpaqueColumn(name, reason, fix)
    values = np.where(codes < 0, np.nan, codes)
    return Column(name, values, categorical=True, levels=tuple(map(str, levels)))


def spelt(number: float) -> str:
    """As it would be typed: 3 and −99.9, though it be stored as 3.0 or in single precision."""
    if number == round(number) and abs(number) < 2**53:
        return str(int(number))
    single = abs(number) < float(np.finfo(np.float32).max) and float(np.float32(number)) == number
    return str(np.float32(number) if single else float(number))
