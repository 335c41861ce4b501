"""Reading a flight's log: an MCAP file, which may have been cut short."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mcap import records
from mcap.exceptions import EndOfFile, McapError
from mcap.opcode import Opcode
from mcap.stream_reader import MAGIC_SIZE, StreamReader, breakup_chunk

from ascentloop.errors import InputError
from interfaces import wire

LOG_NAME = "flight.mcap"
LOG_FORMAT = "2"
WIRE_ENCODING = "msgpack"
_READABLE_FORMATS = ("1", LOG_FORMAT)  # the first has the wire's channels alone, on the wall clock
_RECORD_LIMIT_BYTES = 16 * wire.MAX_MESSAGE_BYTES
_MOST_INFLATION = 200
_CHUNK_HEAD = struct.Struct("<B8x8x8x8x4xI8x")  # its opcode, and the length of its compression's name
_RECORD_HEAD = struct.Struct("<BQ")  # its opcode and its length
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # its channel and its log time
_DAMAGE = (EndOfFile, McapError, ValueError, struct.error)


@dataclass(frozen=True)
class Log:
    scenario_toml: str
    seed: int | None
    versions: dict[str, str]
    messages: tuple[wire.Message, ...]
    complete: bool
    """False if the file was cut short. `messages` then runs to its last whole record."""


class _WholeReads(io.BufferedReader):
    """The MCAP reader would take the first half of a record for a record."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and not 0 <= size <= _RECORD_LIMIT_BYTES:
            raise ValueError("a length is damaged")
        data = super().read(size)
        if size is not None and len(data) < size:
            raise EndOfFile
        return data


def whole_records(path: Path) -> Iterator[records.McapRecord | None]:
    """Up to the end of the file, or the first damage. None then follows, if the file was whole."""
    with _WholeReads(io.FileIO(path)) as file:
        whole_bytes = 0
        with suppress(*_DAMAGE):
            for record in StreamReader(file, emit_chunks=True, record_size_limit=_RECORD_LIMIT_BYTES).records:
                inside = breakup_chunk(_inflated(record)) if isinstance(record, records.Chunk) else [record]
                whole_bytes = file.tell()
                yield from inside
            yield None
            return
        with suppress(*_DAMAGE):  # the reader gives nothing of a chunk that is cut short
            file.seek(whole_bytes)
            if _CHUNK_HEAD.unpack(file.read(_CHUNK_HEAD.size)) == (Opcode.CHUNK, 0):
                rest = StreamReader(
                    file, skip_magic=True, emit_chunks=True, record_size_limit=_RECORD_LIMIT_BYTES
                )
                yield from rest.records


def unchunked_messages(path: Path) -> Iterator[tuple[int, int, bytes]]:
    """Channel, log time and data, from a log that we have just written. The MCAP reader is far slower."""
    with path.open("rb") as file:
        file.seek(MAGIC_SIZE)
        while len(head := file.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size:
            opcode, length = _RECORD_HEAD.unpack(head)
            if len(body := file.read(length)) == length and opcode == Opcode.MESSAGE:
                channel, time_ns = _MESSAGE_HEAD.unpack_from(body)
                yield channel, time_ns, body[_MESSAGE_HEAD.size :]


def _inflated(chunk: records.Chunk) -> records.Chunk:
    """Another tool may have compressed the log, and the MCAP reader would inflate a chunk to any size."""
    if not chunk.compression:
        return chunk
    import lz4.frame  # type: ignore[import-untyped]  # both come with mcap
    import zstandard

    most_bytes = min(_MOST_INFLATION * len(chunk.data), _RECORD_LIMIT_BYTES)
    opener: Any = zstandard.open if chunk.compression == "zstd" else lz4.frame.open
    try:
        with opener(io.BytesIO(chunk.data), "rb") as stream:
            data = stream.read(most_bytes + 1)
    except (RuntimeError, EOFError, zstandard.ZstdError) as error:
        raise ValueError("a chunk is damaged") from error
    if len(data) > most_bytes:
        raise ValueError("a chunk inflates more than any log does")
    return replace(chunk, compression="", data=data)


def read_log(run: str | Path) -> Log:
    """The log in a flight's folder, or the file itself."""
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
