"""The one place where a user's file becomes text."""

import codecs
import locale
import logging
import re
import sys
from pathlib import Path

from ascentloop.errors import InputError

MAX_FILE_BYTES = 4_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def named_file(name: str, folder: Path) -> Path:
    """The file that a scenario in `folder` means, even if it was written on Windows."""
    return folder / name.replace("\\", "/")


def read_text(path: Path) -> str:
    """The file's text with \\n line ends, whatever its encoding."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
    try:
        text = _decode(raw, path)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save it as plain text (a table as CSV), in UTF-8.")
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _decode(raw: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw.count(0) > len(raw) // 4:  # UTF-16 with no mark: the high bytes of Latin text are zero
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    return "".join(_decode_line(line, path) for line in raw.splitlines(keepends=True))


def _decode_line(line: bytes, path: Path) -> str:
    """Keys and numbers are the same in every Windows code page, so only a quoted name can be misread."""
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
