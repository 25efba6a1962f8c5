"""A file's named columns, converted on request so that those left out cannot get in the way."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import TlframeError
from .columns import Converter
from .decoding import as_utf8
from .delimited import split_text
from .layout import find_table, named_columns
from .numerals import evident_mark
from .options import Notify, Options
from .source import is_workbook, read_bytes
from .workbook import split_workbook


@dataclass
class Table:
    columns: dict[str, pa.ChunkedArray]
    converter: Converter

    def take(self, names: Sequence[str], categorical: Collection[str] = ()) -> pd.DataFrame:
        """The named columns with their types, indexed by line. This empties the table."""
        series = {}
        for name in names:
            series[name] = self.converter.convert(name, self.columns.pop(name), name in categorical)
        self.converter.report_missing()
        self.columns.clear()
        pa.default_memory_pool().release_unused()
        frame = pd.DataFrame(series, copy=False)
        frame.index = pd.Index(self.converter.lines)
        return frame


def read_table(path: str, options: Options, notify: Notify) -> Table:
    """Read delimited text, Parquet or a workbook. The content decides which, not the name."""
    if options.decimal and options.decimal == options.thousands:
        raise TlframeError("--decimal and --thousands must differ.")
    data = read_bytes(path)
    if options.sheet and not is_workbook(data):
        raise TlframeError("--sheet is for Excel workbooks, and this file is not one.")
    if data.startswith(b"PAR1") and not data[4:5].isalnum() and data[4:5] not in b",;\t|_ ":
        return _read_parquet(data, options, notify)

    if is_workbook(data):
        grid, sep = split_workbook(data, options, notify), None
    else:
        data = as_utf8(data, options.encoding, notify)
        grid, sep = split_text(data, options.sep)
    del data
    header = find_table(grid, options, notify)
    columns = named_columns(header, grid.columns, notify)
    decimal = options.decimal_mark or evident_mark(columns.values())
    points_may_group = sep not in (",", None)
    return Table(columns, Converter(grid.lines, options, decimal, points_may_group, notify))


def _read_parquet(data: bytes, options: Options, notify: Notify) -> Table:
    from pyarrow import parquet

    try:
        table = parquet.ParquetFile(pa.BufferReader(data)).read()
    except (pa.ArrowException, OSError) as error:
        raise TlframeError(f"The Parquet file is damaged or cut short: {error}") from error
    if not len(table):
        raise TlframeError("The file has no rows of data.")
    columns = named_columns(table.column_names, table.columns, notify)
    lines = np.arange(1, len(table) + 1)
    return Table(columns, Converter(lines, options, options.decimal_mark, False, notify))
