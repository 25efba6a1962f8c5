"""One sheet of an Excel or OpenDocument workbook, as cells."""

import io

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from ...errors import TlframeError, listing, unknown
from .grid import Grid
from .options import Notify, Options


def split_workbook(data: bytes, options: Options, notify: Notify) -> Grid:
    """The cells of the chosen sheet, or of the first visible one that looks like a table."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _named(book, options.sheet) if options.sheet else _first_table(book, notify)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise TlframeError(
            f"The workbook cannot be opened ({error}). Save it again, without a password."
        ) from error
    decimal = options.decimal_mark or "."
    for i, row in enumerate(rows):
        rows[i] = [_as_text(cell, decimal) for cell in row]
    return Grid.of_rows(rows, range(1, len(rows) + 1))  # type: ignore[arg-type]


def _named(book: CalamineWorkbook, sheet: str) -> str:
    numbered = {str(i): name for i, name in enumerate(book.sheet_names, 1)}
    if sheet not in book.sheet_names and sheet not in numbered:
        raise unknown("--sheet", sheet, book.sheet_names)
    return sheet if sheet in book.sheet_names else numbered[sheet]


def _first_table(book: CalamineWorkbook, notify: Notify) -> str:
    if len(book.sheet_names) == 1:
        return book.sheet_names[0]
    visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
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
    return str(cell)
