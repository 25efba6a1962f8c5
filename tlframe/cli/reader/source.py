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

import pyarrow as pa

from ...errors import TlframeError, listing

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
_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
    rb"\x28\xb5\x2f\xfd": lambda data: pa.input_stream(pa.py_buffer(data), "zstd").read(),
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


def is_workbook(data: bytes) -> bool:
    """Whether unpacked bytes are a spreadsheet, in the zipped or the older binary form."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _as_stored(path: str) -> bytes:
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise TlframeError("Nothing is piped to standard input. Name a file, or pipe one in.")
        return sys.stdin.buffer.read()
    file = Path(path).expanduser()
    if file.is_dir():
        raise TlframeError(f"{path!r} is a folder. Name one file.")
    try:
        return file.read_bytes()
    except OSError as error:
        raise TlframeError(f"Cannot read {path!r}: {error.strerror}.") from error


def _unpacked(data: bytes) -> bytes:
    for signature, decompress in _DECOMPRESSORS.items():
        if re.match(signature, data):
            data = decompress(data)
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as zipped:
            if _WORKBOOK_PARTS.isdisjoint(zipped.namelist()):
                names = [each.filename for each in zipped.infolist() if not each.is_dir()]
                return zipped.read(_only_file(names))
    elif data[257:263] == b"ustar\0" or data[257:265] == b"ustar  \0":
        with tarfile.open(fileobj=io.BytesIO(data)) as tar:
            member = tar.extractfile(_only_file([each.name for each in tar if each.isfile()]))
            return member.read() if member else b""
    return data


def _only_file(names: list[str]) -> str:
    visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(visible) != 1:
        raise TlframeError(
            f"The archive holds {len(visible)} files ({listing(visible)}). Unpack it and name one."
        )
    return visible[0]
