"""The cells of a text file or a sheet, before any has a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...data.limits import check_cells


@dataclass
class Grid:
    """Every row of a file as text, padded with empty cells up to the last filled column."""

    columns: list[pa.ChunkedArray]
    lines: np.ndarray  # (row,) the line on which each row starts, from 1
    widths: np.ndarray  # (row,) how many cells each row had before padding

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> "Grid":
        widths = np.array([len(row) for row in rows], dtype=int)
        width = max(map(_filled_width, rows), default=0)
        check_cells(len(rows), width)
        columns = [
            pa.chunked_array([[row[j] if j < len(row) else "" for row in rows]], pa.string())
            for j in range(width)
        ]
        return cls(columns, np.array(lines, dtype=int), widths)

    @classmethod
    def stacked(cls, parts: Sequence["Grid"]) -> "Grid":
        columns, width = [], max(len(part.columns) for part in parts)
        check_cells(sum(len(part.lines) for part in parts), width)
        blanks = [pa.repeat("", len(part.lines)) for part in parts]
        for j in range(width):
            chunks: list[pa.Array] = []
            for part, blank in zip(parts, blanks, strict=True):
                chunks += part.columns[j].chunks if j < len(part.columns) else [blank]
            columns.append(pa.chunked_array(chunks, pa.string()))
        lines = np.concatenate([part.lines for part in parts])
        return cls(columns, lines, np.concatenate([part.widths for part in parts]))

    def row(self, i: int) -> list[str]:
        return [column[i].as_py() for column in self.columns]

    def keep(self, rows: np.ndarray) -> None:
        """Keep the rows of a mask, a column at a time so that the grid is never held twice."""
        if not rows.all():
            mask = pa.array(rows)
            for j, column in enumerate(self.columns):
                self.columns[j] = column.filter(mask)
            self.lines, self.widths = self.lines[rows], self.widths[rows]


def _filled_width(row: Sequence[str]) -> int:
    return next((j for j in range(len(row), 0, -1) if row[j - 1]), 0)
