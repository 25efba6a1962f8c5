"""Results to stdout and all else to stderr, whatever their encodings."""

import sys
from typing import TextIO

from ..results.text import for_terminal


def note(message: str) -> None:
    _write(sys.stderr, message + "\n")


def warning(message: str) -> None:
    note(f"Warning: {message}")


def error(message: str) -> None:
    note(f"Error: {message}")


def show(text: str) -> None:
    """Print text for people, in stdout's encoding."""
    _write(sys.stdout, text)


def emit(text: str) -> None:
    """Print text for programs: unchanged and as UTF-8, unless it goes to a terminal."""
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        show(text)
    else:
        sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace"))
        sys.stdout.buffer.flush()


def _write(stream: TextIO, text: str) -> None:
    text = "\n".join(map(for_terminal, text.replace("\r\n", "\n").split("\n")))
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
    stream.flush()
