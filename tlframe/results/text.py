"""Keep users' text as text, in a terminal and in a spreadsheet."""

import unicodedata
from collections import Counter
from collections.abc import Iterable

# Controls, surrogates, and line and paragraph separators; then the marks that reorder a line.
_UNSAFE_CATEGORIES = frozenset({"Cc", "Cs", "Zl", "Zp"})
_BIDI_MARKS = frozenset("\u061c\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def for_terminal(text: str) -> str:
    r"""Spell out the characters that would move the cursor, change colours or reorder a line.

    >>> print(for_terminal("\x1b[31mred\n"))
    \x1b[31mred\n
    """
    if text.isprintable():
        return text
    return "".join(
        char.encode("unicode_escape").decode()
        if char in _BIDI_MARKS or unicodedata.category(char) in _UNSAFE_CATEGORIES
        else char
        for char in text
    )


def for_spreadsheet(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    runs = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if runs else text


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def width(text: str) -> int:
    """The number of terminal cells that `text` takes."""
    return sum(
        2 if unicodedata.east_asian_width(char) in "WF" else 1
        for char in text
        if unicodedata.category(char) not in ("Mn", "Me", "Cf")
    )


def as_labels(names: Iterable[str], most: int) -> list[str]:
    """Safe names at most `most` cells wide, except where shortening would make two alike."""
    safe = [for_terminal(name) for name in names]
    short = {name: _shorten(name, most) for name in safe}
    uses = Counter(short.values())
    return [short[name] if uses[short[name]] == 1 else name for name in safe]


def _shorten(text: str, most: int) -> str:
    """Cut the middle out of text wider than `most` cells, since names often differ at the end."""
    if width(text) <= most:
        return text
    head, tail = text[: most // 2], text[-most:]
    while width(head) > most // 2:
        head = head[:-1]
    while width(head + tail) > most - 3:
        tail = tail[1:]
    return f"{head}...{tail}"
