"""How people write a number, a missing value or a name."""

import re
import unicodedata

# Missing in any column, in any letter case.
MISSING = frozenset(
    {"na", "n/a", "n.a.", "nan", "<na>", "null", "\\n", "#n/a", "#na", "#nv", "#null!"}
    | {"#div/0!", "#value!", "#ref!", "#name?", "#num!"}
)
# Missing among numbers. Among words these may well be levels.
MISSING_NUMBER = MISSING | (
    {"none", "nil", "missing", "unknown", "nd", "n.d.", "n.a", "n/d", "-nan"}
    | {"?", ".", "..", "...", "-", "--", "---", "–", "—"}
)
UNIT_SIGNS = "$€£¥₹%"

_NUMBER = re.compile(
    rf"[-+−({UNIT_SIGNS}\s]*[.,．]?\d[\d.,．'’\s]*(e[-+]?\d+)?[){UNIT_SIGNS}\s]*", re.I
)
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\u200b\u200e\u200f\u2060\ufeff]")


def looks_numeric(cell: str) -> bool:
    """Whether a cell could be a number under some convention."""
    return bool(_NUMBER.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor missing."""
    return bool(cell) and cell.lower() not in MISSING_NUMBER and not looks_numeric(cell)


def tidy(text: str) -> str:
    """Remove differences that nobody can see: spacing, colour codes and how accents are stored."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())
