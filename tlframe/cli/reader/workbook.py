"""One sheet of an Excel or OpenDocument workbook, as cells."""

import io
from datetime import timedelta

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...errors import TlframeError, listing, unknown
from .grid import Grid
from .options import Notify, Options
from .xlsx import made_safe


def split_workbook(data: bytes, options: Options, notify: Notify) -> Grid:
    """The cells of the chosen sheet, or of the first visible one that looks like a table."""
    faults: list[str] = []
    try:
        if data.startswith(b"PK"):
            data, faults = made_safe(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _named(book, options.sheet) if options.sheet else _first_table(book, notify)
        return _grid(book.get_sheet_by_name(name), options.decimal_mark or ".")
    except (TlframeError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        if faults:
            raise TlframeError(
                f"{faults[0]}. Delete the stray cells beyond the table, or save it as CSV."
            ) from error
        raise TlframeError(
            f"The workbook cannot be opened ({error}). Save it again, without a password."
        ) from error


def _grid(sheet: CalamineSheet, decimal: str) -> Grid:
    """Blank rows and columns are passed over, as one stray cell can make a million of them."""
    rows, lines = [], []
    for line, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        if row.count("") < len(row):
            rows.append(row)
            lines.append(line)
    used = [j for j in range(len(rows[0]) if rows else 0) if any(row[j] != "" for row in rows)]
    return Grid.of_rows([[_as_text(row[j], decimal) for j in used] for row in rows], lines)


def _named(book: CalamineWorkbook, sheet: str) -> str:
    numbered = {str(i): name for i, name in enumerate(book.sheet_names, 1)}
    if sheet not in book.sheet_names and sheet not in numbered:
        raise unknown("--sheet", sheet, book.sheet_names)
    return sheet if sheet in book.sheet_names else numbered[sheet]


def _first_table(book: CalamineWorkbook, notify: Notify) -> str:
    if len(book.sheet_names) == 1:
        return book.sheet_names[0]
    visible = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]
    sheets = map(book.get_sheet_by_name, visible)
    name = next((s.name for s in sheets if s.width > 1 and s.height > 1), book.sheet_names[0])
    others = [each for each in book.sheet_names if each != name]
    notify(f"Read the sheet {name!r}. --sheet chooses another: {listing(others)}.")
    return name


def _as_text(cell: object, decimal: str) -> str:
    """Numbers are written so that they read back exactly, beside any that were typed as text."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        if text[-4:-3] == "." and "e" not in text:
            text += "0"  # 1.234 could be taken for thousands, and 1.2340 cannot
        return text.replace(".", decimal)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
