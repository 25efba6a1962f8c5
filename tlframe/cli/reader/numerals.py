"""Text as numbers, under either decimal mark, exactly."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .spellings import UNIT_SIGNS

OTHER_MARK = {".": ",", ",": "."}
_SAMPLE_ROWS = 1000


def parse(cells: pa.ChunkedArray, decimal: str, thousands: str | None = None) -> np.ndarray:
    """The nearest float to each cell, or NaN where it is null or no number under that mark."""
    if decimal == "." or not pc.any(pc.match_substring(cells, ".")).as_py():
        plain = cells if decimal == "." else pc.replace_substring(cells, ",", ".")
        with suppress(pa.ArrowInvalid):
            pc.cast(plain[:_SAMPLE_ROWS], pa.float64())  # a cast that fails is slow, so fail early
            return pc.cast(plain, pa.float64()).to_numpy()

    group = f"[{OTHER_MARK[decimal]}{re.escape(thousands or '')}' ]"
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}"
    pattern = rf"(?i)^[-+]?((({whole})([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?|inf(inity)?)$"
    valid = pc.if_else(pc.match_substring_regex(cells, pattern), cells, None)
    plain = pc.replace_substring(pc.replace_substring_regex(valid, group, ""), decimal, ".")
    return pc.cast(plain, pa.float64()).to_numpy()


def as_ascii(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Replace typographic minus signs, spaces and apostrophes, and digits of other scripts."""
    odd = pc.unique(cells.filter(pc.invert(pc.string_is_ascii(cells))))
    if not len(odd):
        return cells
    typographic = str.maketrans("−–’", "--'", "\u200b\u200e\u200f")
    plain = [
        re.sub(
            r"\d",
            lambda digit: str(int(digit[0])),
            unicodedata.normalize("NFKC", cell).translate(typographic),
        )
        for cell in odd.to_pylist()
    ]
    return pc.coalesce(pa.array(plain).take(pc.index_in(cells, odd)), cells)


def without_unit(cells: pa.ChunkedArray) -> tuple[pa.ChunkedArray, str | None]:
    """Remove a currency or percent sign that most cells carry, and say which it was.

    A cell without it may be on another scale, as 0.5 is among percentages, and becomes no number.
    """
    sample = cells.drop_null()[:_SAMPLE_ROWS]
    for sign in UNIT_SIGNS:
        if pc.mean(pc.match_substring(sample, sign)).as_py() > 0.5:
            bare = pc.replace_substring_regex(cells, rf"^([-+]?)[{sign}] ?| ?[{sign}]$", r"\1")
            return pc.if_else(pc.match_substring(cells, sign), bare, ""), sign
    return cells, None


def evident_mark(columns: Iterable[pa.ChunkedArray]) -> str | None:
    """The decimal mark, if values such as 1.5 or 1,234,567 show it and all columns agree."""
    marks = set()
    for column in columns:
        cells = column[:_SAMPLE_ROWS]
        read = {mark: int(np.isfinite(parse(cells, mark)).sum()) for mark in OTHER_MARK}
        best = max(read, key=read.__getitem__)
        if read[best] > max(read[OTHER_MARK[best]], len(cells) / 2):
            marks.add(best)
    return marks.pop() if len(marks) == 1 else None
