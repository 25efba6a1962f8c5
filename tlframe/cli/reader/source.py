"""The bytes of a file or of standard input, unpacked."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from ...data.limits import available_memory
from ...errors import TlframeError, listing

MAX_BYTES = 4 << 30  # the most rows that can be fitted, by twenty columns of 17 digits, take 3 GB
_COPIES = 4  # of the file's size, held at once while it is decoded and split
_CHUNK_BYTES = 1 << 24
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,  # a zip archive with a password
    ValueError,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda packed: pa.input_stream(packed, "zstd"),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def read_bytes(path: str) -> bytes:
    """The contents of `path`, or of standard input for "-", decompressed if need be."""
    data = _as_stored(path)
    try:
        return _unpacked(data)
    except TlframeError:
        raise
    except _DAMAGE as error:
        raise TlframeError(f"The file is damaged, cut short or locked: {error}") from error


def check_size(unpacked: int) -> None:
    """Refuse a file of this many bytes, if that is over the limit or too much for the memory."""
    if unpacked > (limit := min(MAX_BYTES, available_memory() // _COPIES)):
        raise TlframeError(
            f"Unpacked, the file is over the limit of {limit / 2**30:.2g} GiB. Save a sample of its"
            " rows, or only the columns that you need."
        )


def _read_within_limit(stream: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        check_size(content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()


def is_workbook(data: bytes) -> bool:
    """Whether unpacked bytes are a spreadsheet, in the zipped or the older binary form."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _as_stored(path: str) -> bytes:
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise TlframeError("Nothing is piped to standard input. Name a file, or pipe one in.")
        return _read_within_limit(sys.stdin.buffer)
    file = Path(path).expanduser()
    if file.is_dir():
        raise TlframeError(f"{path!r} is a folder. Name one file.")
    try:
        check_size(file.stat().st_size)
        with file.open("rb") as stream:
            return _read_within_limit(stream)
    except OSError as error:
        raise TlframeError(f"Cannot read {path!r}: {error.strerror}.") from error


def _unpacked(data: bytes) -> bytes:
    for signature, decompress in _DECOMPRESSORS.items():
        if re.match(signature, data):
            data = _read_within_limit(decompress(io.BytesIO(data)))
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as zipped:
            check_size(sum(each.file_size for each in zipped.infolist()))
            if _WORKBOOK_PARTS.isdisjoint(zipped.namelist()):
                names = [each.filename for each in zipped.infolist() if not each.is_dir()]
                return zipped.read(_only_file(names))
    elif data[257:263] == b"ustar\0" or data[257:265] == b"ustar  \0":
        with tarfile.open(fileobj=io.BytesIO(data)) as tar:
            member = tar.extractfile(_only_file([each.name for each in tar if each.isfile()]))
            return _read_within_limit(member) if member else b""
    return data


def _only_file(names: list[str]) -> str:
    visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(visible) != 1:
        raise TlframeError(
            f"The archive holds {len(visible)} files ({listing(visible)}). Unpack it and name one."
        )
    return visible[0]
