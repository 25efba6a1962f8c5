"""The `tlframe` command. Nothing heavy is imported until a command needs it."""

from .entry import main

__all__ = ["main"]
