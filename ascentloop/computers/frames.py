"""The frames of the serial line: a header, doubles and a CRC-32, delimited by SLIP (RFC 1055)."""

import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

VERSION = 1
NUMBERS = 2**16
"""A frame's number counts modulo this."""

_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_HEADER, _CHECKSUM, _VALUE = struct.Struct("<BBH"), struct.Struct("<I"), struct.Struct("<d")
_LONGEST_BYTES = 2048  # Noise with no delimiter in it must not fill the memory.


class Kind(IntEnum):
    START = 1  # To the device: forget everything, since a flight begins.
    READY = 2
    STATE = 3
    ANSWER = 4
    DAMAGED = 5  # From the device: a frame did not pass its check.


class Frame(NamedTuple):
    kind: int
    number: int
    values: tuple[float, ...] = ()
    version: int = VERSION


def encode(frame: Frame) -> bytes:
    body = _HEADER.pack(frame.version, frame.kind, frame.number) + b"".join(map(_VALUE.pack, frame.values))
    body += _CHECKSUM.pack(zlib.crc32(body))
    # The first delimiter parts the frame from any noise before it.
    return _END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Decoder:
    """Finds the frames in a stream of bytes."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> Iterator[Frame | None]:
        """Return each frame that these bytes complete, or None for one that is damaged."""
        *complete, self._pending = (self._pending + data).split(_END)
        if len(self._pending) > _LONGEST_BYTES:
            complete, self._pending = [*complete, self._pending], b""
        return map(_decode, filter(None, complete))


def _decode(escaped: bytes) -> Frame | None:
    data = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    body, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    if len(body) < _HEADER.size or checksum != _CHECKSUM.pack(zlib.crc32(body)):
        return None
    version, kind, number = _HEADER.unpack_from(body)
    values = body[_HEADER.size :]
    if version != VERSION:  # Another version may lay out the rest differently.
        return Frame(kind, number, (), version)
    if len(values) % _VALUE.size:
        return None
    return Frame(kind, number, tuple(value for (value,) in _VALUE.iter_unpack(values)))
