"""The cells of a text file or a sheet, before any has a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa


@dataclass
class Grid:
    """Every row of a file as text, padded with empty cells to the widest."""

    columns: list[pa.ChunkedArray]
    lines: np.ndarray  # (row,) the line on which each row starts, from 1
    widths: np.ndarray  # (row,) how many cells each row had before padding

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> "Grid":
        widths = np.array([len(row) for row in rows], dtype=int)
        columns = [
            pa.chunked_array([[row[j] if j < len(row) else "" for row in rows]], pa.string())
            for j in range(widths.max(initial=0))
        ]
        return cls(columns, np.array(lines, dtype=int), widths)

    @classmethod
    def stacked(cls, parts: Sequence["Grid"]) -> "Grid":
        columns = []
        for j in range(max(len(part.columns) for part in parts)):
            chunks: list[pa.Array] = []
            for part in parts:
                present = j < len(part.columns)
                chunks += part.columns[j].chunks if present else [pa.repeat("", len(part.lines))]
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
