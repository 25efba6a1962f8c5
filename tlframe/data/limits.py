"""How much the machine can hold."""

import os
import sys


def available_memory() -> int:
    """In bytes."""
    if not hasattr(os, "sysconf"):
        return sys.maxsize
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
