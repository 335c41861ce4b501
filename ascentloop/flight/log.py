"""Reading a flight's log: an MCAP file, which may have been cut short."""

import io
import platform
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from mcap import records
from mcap.exceptions import EndOfFile, McapError
from mcap.opcode import Opcode
from mcap.stream_reader import StreamReader

from ascentloop.errors import InputError
from ascentloop.version import __version__
from interfaces import wire

LOG_NAME = "flight.mcap"
LOG_FORMAT = "2"
WIRE_ENCODING = "msgpack"
_READABLE_FORMATS = ("1", LOG_FORMAT)  # Format 1 has only the wire's channels, timed by the wall clock.
_RECORD_LIMIT_BYTES = 16 * wire.MAX_MESSAGE_BYTES
_MOST_INFLATION = 200
_CHUNK_HEAD = struct.Struct("<B8x8x8x8x4xI8x")  # It holds the opcode and the compression name's length.
_LIBRARIES = ("clarabel", "msgpack", "numba", "numpy", "pydantic", "pyzmq", "scipy", "simpy")
_DAMAGE = (EndOfFile, McapError, ValueError, struct.error)


@dataclass(frozen=True)
class Log:
    scenario_toml: str
    seed: int | None
    versions: dict[str, str]
    messages: tuple[wire.Message, ...]
    complete: bool
    """False if the file was cut short. `messages` then ends at the last whole record."""


class _StrictReader(io.BufferedReader):
    """Refuses short and oversized reads. MCAP's reader would take half a record for a whole one."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and not 0 <= size <= _RECORD_LIMIT_BYTES:
            raise ValueError("a length is damaged")
        data = super().read(size)
        if size is not None and len(data) < size:
            raise EndOfFile
        return data


def whole_records(path: Path) -> Iterator[records.McapRecord | None]:
    """Yield the records up to the first damage, with chunks unpacked, and then None if the file is whole."""
    with _StrictReader(io.FileIO(path)) as file:
        whole_bytes = 0
        with suppress(*_DAMAGE):
            for record in _records(file, skip_magic=False):
                inside = _unpack_chunk(record) if isinstance(record, records.Chunk) else [record]
                whole_bytes = file.tell()
                yield from inside
            yield None
            return
        with suppress(*_DAMAGE):  # MCAP's reader drops all of a chunk that is cut short, so look inside it.
            file.seek(whole_bytes)
            if _CHUNK_HEAD.unpack(file.read(_CHUNK_HEAD.size)) == (Opcode.CHUNK, 0):
                yield from _records(file)


def _records(file: _StrictReader, skip_magic: bool = True) -> Iterator[records.McapRecord]:
    return StreamReader(file, skip_magic, emit_chunks=True, record_size_limit=_RECORD_LIMIT_BYTES).records


def _unpack_chunk(chunk: records.Chunk) -> list[records.McapRecord]:
    data = _decompress(chunk) if chunk.compression else chunk.data
    file, inside = _StrictReader(io.BytesIO(data)), []
    stream = _records(file)
    while file.tell() < len(data) and (record := next(stream, None)):
        inside.append(record)
    return inside


def _decompress(chunk: records.Chunk) -> bytes:
    """Decompress a chunk that another tool wrote, up to a limit. MCAP's reader sets no limit on the size."""
    import lz4.frame  # type: ignore[import-untyped]  # Both come with mcap.
    import zstandard

    most_bytes = min(_MOST_INFLATION * len(chunk.data), _RECORD_LIMIT_BYTES)
    opener: Any = zstandard.open if chunk.compression == "zstd" else lz4.frame.open
    try:
        with opener(io.BytesIO(chunk.data), "rb") as stream:
            data: bytes = stream.read(most_bytes + 1)
    except (RuntimeError, EOFError, zstandard.ZstdError) as error:
        raise ValueError("a chunk is damaged") from error
    if len(data) > most_bytes:
        raise ValueError("a chunk inflates more than any log does")
    return data


def read_log(run: str | Path) -> Log:
    """Read a log, given its file or its flight's folder."""
    path = Path(run, LOG_NAME) if Path(run).is_dir() else Path(run)
    metadata: dict[str, dict[str, str]] = {}
    wire_channels, payloads, complete = set(), [], False
    try:
        for record in whole_records(path):
            complete = record is None
            if isinstance(record, records.Metadata):
                metadata[record.name] = record.metadata
            elif isinstance(record, records.Channel) and record.message_encoding == WIRE_ENCODING:
                wire_channels.add(record.id)
            elif isinstance(record, records.Message) and record.channel_id in wire_channels:
                payloads.append(record.data)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give the folder that `fly` or `simulate` wrote."
        ) from None
    about = metadata.get("flight", {})
    if "format" not in about:
        raise InputError(f"{path}: is not a flight log")
    if about["format"] not in _READABLE_FORMATS:
        readable = " and ".join(_READABLE_FORMATS)
        raise InputError(f"{path}: is a log of format {about['format']!r}; this version reads {readable}")
    try:
        seed = int(about["seed"]) if about.get("seed") else None
        messages = tuple(map(wire.decode, payloads))
    except ValueError as error:
        raise InputError(f"{path}: the log is damaged: {error}") from None
    return Log(about.get("scenario", ""), seed, metadata.get("versions", {}), messages, complete)


def software_versions() -> dict[str, str]:
    """Return the versions that a log records: of ascentloop, the wire, Python and the libraries."""
    versions = {"ascentloop": __version__, "wire": str(wire.VERSION), "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions
