"""Delimited text, split into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from ...errors import TlframeError
from .grid import Grid

_SEPARATORS = "\t;|, "  # a tie goes to the earlier: commas and spaces also occur inside cells
_SAMPLE_ROWS = 200
_MOST_IRREGULAR_ROWS = 500
_BATCH_ROWS = 20_000


def split_text(data: bytes, sep: str | None) -> tuple[Grid, str]:
    """The cells of UTF-8 text, and the separator between them."""
    csv.field_size_limit(2**31 - 1)
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t ]*(?=\n)', data, re.IGNORECASE):
        sep, data = sep or declared[1].decode(), data[declared.end() :]
    if re.match(rb'\s*(\{\s*"|\[\s*[{\[]|<(\?xml|!doctype|html|table))', data, re.IGNORECASE):
        raise TlframeError("The file holds JSON, XML or HTML. Save it as CSV, Parquet or Excel.")
    sep = sep or _separator(data)
    return _split_quickly(data, sep) or _split_carefully(data, sep), sep


def _records(data: bytes, sep: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, after the number of the line on which it starts."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    lines = (line.strip() + "\n" for line in text) if sep == " " else text
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    line = 1
    for row in reader:
        yield line, row
        line = reader.line_num + 1


def _usual_width(data: bytes, sep: str) -> tuple[int, float]:
    """The commonest number of cells in the first rows, and the share of rows that have it."""
    widths = Counter(len(row) for _, row in islice(_records(data, sep), _SAMPLE_ROWS) if any(row))
    width = max(widths, key=lambda each: (widths[each], each), default=1)
    return width, widths[width] / max(widths.total(), 1)


def _separator(data: bytes) -> str:
    """The separator that splits the first rows most evenly."""
    sample = data[:1_000_000].decode(errors="ignore").encode()
    shapes = {sep: _usual_width(sample, sep) for sep in _SEPARATORS}
    shares = {sep: share for sep, (width, share) in shapes.items() if width > 1}
    if len(shares) > 1 and not re.search(rb"\d,\d+ +-?\d+,\d", sample):
        shares.pop(" ", None)
    return max(shares, key=shares.__getitem__, default=",")


def _split_quickly(data: bytes, sep: str) -> Grid | None:
    """Split with Arrow, which can if each row is one line and nearly all are equally wide."""
    if sep == " " or (b'"' in data and f'{sep} "'.encode() in data) or b'  "' in data:
        return None
    width, _ = _usual_width(data, sep)
    names = [str(j) for j in range(width)]
    irregular: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        irregular[row.number] = row.text
        return "skip" if len(irregular) <= _MOST_IRREGULAR_ROWS else "error"

    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 23),
            arrow_csv.ParseOptions(
                delimiter=sep,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    n_lines = data.count(b"\n") + (not data.endswith(b"\n"))
    if len(table) + len(irregular) != n_lines:
        return None

    parts, previous = [], 0
    for skipped, line in enumerate([*irregular, n_lines + 1]):
        lines = np.arange(previous + 1, line)
        run = table.slice(previous - skipped, len(lines))
        parts.append(Grid(run.columns, lines, np.full(len(lines), width)))
        if line in irregular:
            parts.append(Grid.of_rows(list(csv.reader([irregular[line]], delimiter=sep)), [line]))
        previous = line
    return Grid.stacked(parts)


def _split_carefully(data: bytes, sep: str) -> Grid:
    width, _ = _usual_width(data, sep)
    records, parts = _records(data, sep), [Grid.of_rows([], [])]
    while batch := list(islice(records, _BATCH_ROWS)):
        for line, row in batch:
            if "\n" in "".join(row):
                _refuse_swallowed_rows(line, row, sep, width)
        parts.append(Grid.of_rows([row for _, row in batch], [line for line, _ in batch]))
    return Grid.stacked(parts)


def _refuse_swallowed_rows(line: int, row: list[str], sep: str, width: int) -> None:
    """A cell may span lines, but not if each of those lines would be a whole row."""
    pieces = sep.join(row).rstrip("\n").split("\n")
    whole = sum(piece.count(sep) >= max(width - 1, 1) for piece in pieces)
    if whole >= max(2, 0.8 * len(pieces)):
        raise TlframeError(
            f'Line {line} opens a quote (") that runs over the rows below: {pieces[0][:60]!r}.'
            " Close the quote or remove it."
        )
