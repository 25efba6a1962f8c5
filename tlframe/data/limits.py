"""How large a table may be, and how much this process can hold."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ..errors import TlframeError

MAX_ROWS = 8_400_000  # beyond this, the law of one continuous feature is over its own limit
MAX_CELLS = 500_000_000  # 4 GB of floats


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is too large, before any work is spent on it."""
    if rows > MAX_ROWS:
        raise TlframeError(
            f"The table has {rows:,} rows, over the limit of {MAX_ROWS:,}. Use a random sample: "
            "a million rows already give very short intervals."
        )
    check_cells(rows, columns)


def check_cells(rows: int, columns: int, counting: str = "") -> None:
    """Refuse more cells than the limit, or than half the memory holds as floats."""
    if rows * columns > (limit := min(MAX_CELLS, available_memory() // 16)):
        raise TlframeError(
            f"The table has {rows:,} rows and {columns:,} columns{counting}, over the limit of "
            f"{limit:,} cells. Use fewer of either."
        )


def available_memory() -> int:
    """In bytes: the least that the machine, the container and the process's limits allow."""
    if sys.platform == "win32":
        return sys.maxsize
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([machine, *_process_limits(), *container_limits(Path("/"))])


def _process_limits() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave. Libraries take a good part of both as they load."""
    import resource

    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError):
                pages = int(Path("/proc/self/statm").read_text().split()[field])
                limit -= pages * resource.getpagesize()
            yield max(limit, 0)


def container_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's control group and those above it, in both versions."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int((root / "sys/fs/cgroup" / controllers / folder / name).read_text())
