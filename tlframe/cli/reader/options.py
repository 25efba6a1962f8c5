"""What the user can say about a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

# Receives a sentence for each choice that the reader makes on the user's behalf.
Notify = Callable[[str], None]


@dataclass(frozen=True)
class Options:
    """The flags of the same names. What is None is worked out from the file."""

    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    skip_rows: Sequence[int] = ()
    pad_rows: bool = False
    na: Sequence[str] = ()
    not_na: Sequence[str] = ()

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark, as stated or as the thousands separator implies."""
        return self.decimal or {",": ".", ".": ","}.get(self.thousands or "")
