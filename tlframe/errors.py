"""What tlframe raises and warns with."""

from collections.abc import Iterable
from difflib import get_close_matches


class TlframeError(ValueError):
    """Input that cannot be used, or a part that failed. The message names the cause and the fix."""


class TlframeWarning(UserWarning):
    """A result that should be doubted."""


def unknown(kind: str, name: object, known: Iterable[object]) -> TlframeError:
    """The error for a name that is not among `known`, with the nearest match."""
    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return TlframeError(f"Unknown {kind} {name!r}.{hint} Choose from: {listing(names, 40)}.")


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, and count those beyond the first `most`."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
