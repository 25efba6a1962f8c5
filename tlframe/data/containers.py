"""The user's own container, rebuilt with its names, order and dtypes for the user's learner."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from ..errors import TlframeError
from .columns import Column


def is_polars(data: object) -> bool:
    return type(data).__module__.partition(".")[0] == "polars"


def as_container(X: Any) -> Any:
    """`X` as a pandas frame, a Polars frame or a two-dimensional array."""
    if issparse(X):
        raise TlframeError("X is a sparse matrix. Pass X.toarray().")
    if is_polars(X) and hasattr(X, "collect"):
        raise TlframeError("X is a lazy frame. Pass X.collect().")
    try:
        container = _converted(X)
    except ValueError as error:
        raise TlframeError(f"X must be a table of rows and columns ({error}).") from None
    if len(container.shape) != 2:
        raise TlframeError(
            f"X must be a table of rows and columns, but has shape {container.shape}."
        )
    rows, width = container.shape
    if rows == 0 or width == 0:
        raise TlframeError(f"X is empty: it has {rows} rows and {width} columns.")
    return container


def _converted(X: Any) -> Any:
    if isinstance(X, pd.Series) or (is_polars(X) and not hasattr(X, "columns")):
        return X.to_frame()
    if isinstance(X, pd.DataFrame) or is_polars(X):
        return X
    if hasattr(X, "to_pandas"):  # such as an Arrow table
        return _converted(X.to_pandas())
    records = isinstance(X, list) and all(isinstance(row, dict) for row in X)
    if records or isinstance(X, dict) or (isinstance(X, np.ndarray) and X.dtype.names):
        return pd.DataFrame(X)
    array = np.asarray(_unmasked(X))
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        array = np.asarray(X, dtype=object)  # keep the numbers of mixed rows as numbers
    return array[:, None] if array.ndim == 1 else array


def _unmasked(data: Any) -> Any:
    """With NaN in any masked cells."""
    if not np.ma.is_masked(data):
        return data
    return data.astype(float if data.dtype.kind in "iuf" else object).filled(np.nan)


def as_series(data: Any) -> pd.Series:
    """One column of any container as a pandas series."""
    if isinstance(data, pd.Series):
        return data
    if isinstance(data, pd.MultiIndex):
        return pd.Series(data.to_flat_index())
    if not is_polars(data):
        return pd.Series(data, copy=False)
    if data.dtype.is_float() or data.dtype.is_integer() or data.dtype.is_temporal():
        return pd.Series(data.to_numpy(), copy=False)
    return pd.Series(data.to_list(), dtype=object)


def named_columns(container: Any) -> list[tuple[str, pd.Series]]:
    """Every column with its name. An array's columns are x0, x1 and so on."""
    if isinstance(container, np.ndarray):
        return [(f"x{j}", as_series(column)) for j, column in enumerate(container.T)]
    if is_polars(container):
        return [(column.name, as_series(column)) for column in container.get_columns()]
    return [(str(name), column) for name, column in container.items()]


def rebuild(
    container: Any, rows: np.ndarray, replaced: Mapping[int, tuple[Column, np.ndarray]]
) -> Any:
    """A copy of `rows`, with new coded values in the columns at the positions in `replaced`."""
    if isinstance(container, pd.DataFrame):
        copy = container.take(rows).reset_index(drop=True)
    else:
        copy = container[rows]
    for position, (column, values) in replaced.items():
        # A level is copied from a row that has it, which keeps any dtype exactly.
        source = _rows_holding(column, values) if column.categorical else None
        if isinstance(container, np.ndarray):
            old = container[:, position]
            copy[:, position] = _cells(column, values, old) if source is None else old[source]
        elif isinstance(container, pd.DataFrame):
            old = container.iloc[:, position]
            if source is None:
                new = pd.Series(_cells(column, values, old)).astype(old.dtype)
            else:
                new = old.take(source)
            copy.isetitem(position, new.reset_index(drop=True))
        else:
            old = container.to_series(position)
            if source is None:
                nulls = old.null_count() > 0
                new = type(old)(old.name, values, nan_to_null=nulls).cast(old.dtype)
            else:
                new = old.gather(source)
            copy = copy.with_columns(new)
    return copy


def _cells(column: Column, values: np.ndarray, old: np.ndarray | pd.Series) -> np.ndarray:
    """Among Python objects, numbers keep their type and missing cells their marker."""
    if old.dtype != object:
        return values
    present = ~np.isnan(values)
    cells = np.full(len(values), np.asarray(old)[np.isnan(column.values).argmax()], dtype=object)
    cells[present] = list(map(column.cell, values[present]))
    return cells


def _rows_holding(column: Column, codes: np.ndarray) -> np.ndarray:
    row_of = np.zeros(column.distinct + 1, dtype=int)
    row_of[np.nan_to_num(column.values, nan=-1).astype(int)] = np.arange(len(column.values))
    return row_of[np.nan_to_num(codes, nan=-1).astype(int)]
