"""Run a command, and turn whatever stops it into one message and an exit status."""

import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import TlframeError
from .arguments import parser
from .interrupts import INTERRUPTED, prompt_exit

_BROKEN_PIPE = 141  # what a shell reports for SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    try:
        status = _run(argv)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout again as it exits, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE


def _run(argv: Sequence[str] | None) -> int:
    command_line = parser()
    try:
        args = command_line.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        command_line.print_help()
        return 0

    from . import commands, terminal

    try:
        with prompt_exit(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: terminal.warning(str(message))
            commands.COMMANDS[args.command](args)
        return 0
    except BrokenPipeError:
        raise
    except Exception as error:
        if os.environ.get("TLFRAME_TRACEBACK"):
            raise
        terminal.error(_explained(error))
        return 1


def _explained(error: Exception) -> str:
    if isinstance(error, TlframeError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer rows or columns, or a smaller --n-jobs."
    return f"{type(error).__name__}: {error}. Set TLFRAME_TRACEBACK=1 to see where it arose."
