"""A file's named columns, converted on request so that those left out cannot get in the way."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import TlframeError
from ..problems import Problems
from .columns import Converter
from .decoding import as_utf8
from .delimited import split_text
from .layout import find_table, named_columns
from .numerals import evident_mark
from .options import Notify, Options
from .parquet import is_parquet, read_parquet
from .source import is_workbook, read_bytes
from .spellings import tidy
from .statistical import read_statistical, statistical_format
from .workbook import split_workbook


@dataclass
class Table:
    columns: dict[str, pa.ChunkedArray]
    converter: Converter
    index: Collection[str] = ()  # the columns that the file itself calls its index

    def take(
        self, names: Sequence[str], categorical: Collection[str], problems: Problems
    ) -> pd.DataFrame:
        """The named columns that can be typed, indexed by line. This empties the table."""
        series = {}
        for name in names:
            with problems.noted():
                cells = self.columns.pop(name)
                series[name] = self.converter.convert(name, cells, name in categorical)
        self.converter.report_missing()
        self.columns.clear()
        pa.default_memory_pool().release_unused()
        frame = pd.DataFrame(series, index=pd.RangeIndex(len(self.converter.lines)), copy=False)
        frame.index = pd.Index(self.converter.lines)
        return frame


def read_table(path: str, options: Options, notify: Notify) -> Table:
    """Read a table in any known format. The content decides which, not the name."""
    if options.decimal and options.decimal == options.thousands:
        raise TlframeError("--decimal and --thousands must differ.")
    data = read_bytes(path)
    if options.sheet and not is_workbook(data):
        raise TlframeError("--sheet is for Excel workbooks, and this file is not one.")
    if is_parquet(data):
        return _already_typed(*read_parquet(data), options, notify)
    if form := statistical_format(data):
        table = read_statistical(data, form, path, options, notify)
        return _already_typed(table, [], options, notify)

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


def _already_typed(table: pa.Table, index: list[str], options: Options, notify: Notify) -> Table:
    lines = np.arange(1, len(table) + 1)
    if options.skip_rows:
        kept = ~np.isin(lines, options.skip_rows)
        table, lines = table.filter(kept), lines[kept]
    if not len(table):
        raise TlframeError("The file has no rows of data.")
    columns = named_columns(table.column_names, table.columns, notify)
    converter = Converter(lines, options, options.decimal_mark, False, notify)
    return Table(columns, converter, [tidy(name) for name in index])
