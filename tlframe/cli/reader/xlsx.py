"""Two things that calamine cannot be trusted with in an xlsx file: error cells and far cells."""

import io
import re
import zipfile

from ...data.limits import available_memory

MAX_SHEET_CELLS = 100_000_000
_CELL_BYTES = 64  # calamine holds each cell of a sheet's rectangle twice, filled or not
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>\s*<(?!/)')
_ERROR_TYPE = re.compile(rb'(<(?:\w+:)?c\s[^>]*\bt=")e"')
_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml")


def made_safe(data: bytes) -> tuple[bytes, list[str]]:
    """The workbook with errors such as #DIV/0! as text, which calamine would read as blank.

    A sheet that reaches too far would abort the process. It is removed, so that only reading that
    sheet fails, and the reason is returned.
    """
    faults, changed = [], {}
    limit = min(MAX_SHEET_CELLS, available_memory() // _CELL_BYTES)
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        for name in filter(_SHEET.fullmatch, book.namelist()):
            xml = book.read(name)
            corner, cells = _extent(xml)
            if cells > limit:
                changed[name] = b""
                faults.append(
                    f"A sheet reaches to cell {corner}, over the limit of {limit:,} cells"
                )
            elif b't="e"' in xml:
                changed[name] = _ERROR_TYPE.sub(rb'\1str"', xml)
        if not changed:
            return data, faults
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as safe:
            for name in book.namelist():
                if content := changed[name] if name in changed else book.read(name):
                    safe.writestr(name, content)
    return copy.getvalue(), faults


def _extent(xml: bytes) -> tuple[str, int]:
    """The far corner of the filled cells, and the number of cells from A1 to there."""
    columns, rows = {b"A"}, 0
    for cell in _FILLED_CELL.finditer(xml):
        columns.add(cell[1])
        rows = max(rows, int(cell[2]))
    last = max(columns, key=lambda letters: (len(letters), letters))
    width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(last)))
    return f"{last.decode()}{rows}", rows * width
