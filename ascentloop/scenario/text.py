"""Reading a user's file as text, whatever its encoding and line ends."""

import codecs
import locale
import logging
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ascentloop.errors import InputError

MAX_FILE_BYTES = 4_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # this mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def named_file(name: str, folder: Path) -> Path:
    """Resolve a file name from a scenario in `folder`, accepting Windows' backslashes."""
    return folder / name.replace("\\", "/")


def read_text(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> str:
    """Return the file's text with \\n line ends. A .zip or a .kmz is unpacked."""
    raw = read_bytes(path, limit_bytes + 1)
    check_size(path, len(raw), limit_bytes)
    try:
        text = _decode(raw, path)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save it as plain text (a table as CSV), in UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r\r\n" in text:  # the line ends were converted for Windows twice
        text = re.sub(r"(?<!\r)\r++\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, most: int) -> bytes:
    """Return the start of the file, or of the one file in a .zip or a .kmz."""
    try:
        with _opened(path) as file:
            return file.read(most)
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}") from None


def check_size(path: Path, size_bytes: int, limit_bytes: int = MAX_FILE_BYTES) -> None:
    if size_bytes > limit_bytes:
        raise InputError(f"{path}: is larger than the limit of {limit_bytes // 10**6} MB")


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    suffix = path.suffix.lower()
    if suffix not in (".zip", ".kmz"):
        with path.open("rb") as file:
            yield file
        return
    with zipfile.ZipFile(path) as archive:
        members = [it for it in archive.infolist() if not it.is_dir() and "__MACOSX" not in it.filename]
        if suffix == ".kmz":  # a KMZ holds pictures beside its document
            members = [it for it in members if it.filename.lower().endswith(".kml")]
        if len(members) != 1:
            raise ValueError(f"it must hold one file to read, but holds {len(members)}. Unpack it.")
        if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # Other methods unpack without a bound on the size.
            raise ValueError("it is compressed in an unusual way. Unpack it.")
        with archive.open(members[0]) as member:
            yield member


def _decode(raw: bytes, path: Path) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw.count(0) > len(raw) // 4:  # UTF-16 with no mark has a zero in every other byte
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    with suppress(UnicodeDecodeError):
        return raw.decode("utf-8")
    if len(raw) > MAX_FILE_BYTES:  # decoding line by line would be too slow
        return raw.decode("utf-8", errors="replace")
    return "".join(_decode_line(line, path) for line in raw.splitlines(keepends=True))


def _decode_line(line: bytes, path: Path) -> str:
    """Decode one line as UTF-8, or else in a Windows code page, which can only garble a quoted name."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        code_page = locale.getencoding() if sys.platform == "win32" else "cp1252"
        text = line.decode(code_page, errors="replace")
    if path.suffix == ".toml" and not (content := text.partition("#")[0].strip()).isascii():
        logging.getLogger(__name__).warning(
            "%s: is not UTF-8, so it was read as %s. If this looks wrong, save it as UTF-8: %s",
            *(path, code_page, content[:80]),
        )
    return text
