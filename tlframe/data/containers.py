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
    if isinstance(X, pd.Series) or (is_polars(X) and not hasattr(X, "columns")):
        return X.to_frame()
    if isinstance(X, pd.DataFrame) or is_polars(X):
        return X
    if isinstance(X, dict):
        return pd.DataFrame(X)
    array = np.asarray(X)
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        array = np.asarray(X, dtype=object)  # keep the numbers of mixed rows as numbers
    if array.ndim not in (1, 2):
        raise TlframeError(f"X must be a table of rows and columns, but has shape {array.shape}.")
    return array[:, None] if array.ndim == 1 else array


def as_series(data: Any) -> pd.Series:
    """One column of any container as a pandas series."""
    if isinstance(data, pd.Series):
        return data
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
            copy[:, position] = values if source is None else container[source, position]
        elif isinstance(container, pd.DataFrame):
            old = container.iloc[:, position]
            new = pd.Series(values).astype(old.dtype) if source is None else old.take(source)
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


def _rows_holding(column: Column, codes: np.ndarray) -> np.ndarray:
    row_of = np.zeros(column.distinct + 1, dtype=int)
    row_of[np.nan_to_num(column.values, nan=-1).astype(int)] = np.arange(len(column.values))
    return row_of[np.nan_to_num(codes, nan=-1).astype(int)]
