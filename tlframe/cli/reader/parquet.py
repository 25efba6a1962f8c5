"""A Parquet file, with what its metadata say about its size, its index and its periods."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ...data.limits import check_cells
from ...errors import TlframeError
from .source import check_size


def is_parquet(data: bytes) -> bool:
    """Whether the bytes start as Parquet does, and not as a header such as PAR1,PAR2."""
    return data.startswith(b"PAR1") and not data[4:5].isalnum() and data[4:5] not in b",;\t|_ "


def read_parquet(data: bytes) -> tuple[pa.Table, list[str]]:
    """The table, and the names of the columns that pandas saved as its index."""
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_cells(about.num_rows, about.num_columns)
        check_size(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        table = file.read()
        saved = table.schema.pandas_metadata or {}
        for column in saved.get("columns", ()):
            j = table.schema.get_field_index(str(column.get("field_name")))
            if j >= 0 and str(dtype := column.get("numpy_type")).startswith("period["):
                table = table.set_column(j, table.field(j).name, _starts(table[j], dtype))
    except (TlframeError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError) as error:
        raise TlframeError(f"The Parquet file is damaged or cut short: {error}") from error
    return table, [name for name in saved.get("index_columns", ()) if isinstance(name, str)]


def _starts(periods: pa.ChunkedArray, dtype: str) -> pa.Array:
    """When each period starts. They are stored as counts of periods since 1970."""
    counts = pa.chunked_array([getattr(each, "storage", each) for each in periods.chunks])
    ordinals = counts.fill_null(np.iinfo(np.int64).min).to_numpy()  # which pandas reads as NaT
    return pa.array(pd.arrays.PeriodArray(ordinals, dtype=dtype).to_timestamp(), from_pandas=True)
