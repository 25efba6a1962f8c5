"""The finished data sets of one cell, kept on disk so that a study can resume."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import TlframeError

Record = dict[str, Any]


class Journal:
    """Records by replicate number, as lines of JSON. Without a path they stay in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.records: dict[int, Record] = {}
        if path is None:
            return
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
            lines = path.read_bytes().splitlines()
        except OSError as error:
            raise TlframeError(
                f"Cannot keep results in {str(path.parent)!r}: {error.strerror}. "
                "Choose another output folder."
            ) from error
        for line in lines:
            with suppress(ValueError):  # torn by an interruption, so its data set runs again
                record = json.loads(line)
                self.records[record["replicate"]] = record

    def holds(self, replicate: int) -> bool:
        """Whether that data set is done. A failure may have had a passing cause, so it is not."""
        return replicate in self.records and not self.records[replicate]["error"]

    def append(self, record: Record) -> None:
        self.records[record["replicate"]] = record
        if self.path is not None:
            with self.path.open("ab") as stream:
                # The newline goes first, so that no record continues a torn one.
                stream.write(b"\n" + json.dumps(record).encode())
