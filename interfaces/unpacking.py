"""Reads MessagePack from a peer at a bounded cost in time and memory."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

import msgpack

MAX_ARRAY_ITEMS = 200_000
MAX_MAP_KEYS = 2000
MAX_MAPS = 20_000
MAX_VALUES = 1_000_000
"""A byte can stand for a value that costs a hundred in memory, so size alone bounds too little."""
SMALL_BYTES = 8192  # even if every byte of such a message is an error, it costs little

_CUT_SHORT = "it ends too soon"
_CAUSES = {  # msgpack raises these with no message
    msgpack.FormatError: "it holds a byte that starts no value",
    msgpack.StackError: "its arrays or maps are nested too deeply",
    msgpack.OutOfData: _CUT_SHORT,
    msgpack.ExtraData: "more bytes follow the first",
}


class TooManyEntries(ValueError):
    """Raised for a message with more entries than a limit allows."""


def unpack(data: bytes) -> Any:
    """Unpack one value, with arrays as tuples. Raise `TooManyEntries`, or `ValueError` if it is malformed."""
    try:
        if len(data) <= SMALL_BYTES:
            return msgpack.unpackb(data, use_list=False, object_pairs_hook=_without_repeats)
        # The unpacker allocates whatever an array's header claims, so first check that the items are there.
        skimmer = msgpack.Unpacker(max_buffer_size=len(data))
        skimmer.feed(data)
        skimmer.skip()
        tally = _Tally()
        return msgpack.unpackb(
            data,
            use_list=False,
            list_hook=tally.array,
            object_pairs_hook=tally.table,
            max_array_len=MAX_ARRAY_ITEMS,
            max_map_len=MAX_MAP_KEYS,
            max_ext_len=0,
            ext_hook=_no_extension,
        )
    except TooManyEntries:
        raise
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        # Only the text tells a length limit from other errors. If it changes, the message is still refused.
        match = re.fullmatch(r"(\d+) exceeds max_(array|map)_len\((\d+)\)", str(error))
        if match and len(data) > SMALL_BYTES:
            count, kind, limit = match.groups()
            raise TooManyEntries(f"{count} entries in one {kind}, where the limit is {limit}") from None
        cause = _CUT_SHORT if match else _CAUSES.get(type(error)) or str(error) or type(error).__name__
        raise ValueError(f"not one MessagePack value: {cause}") from None


@dataclass
class _Tally:
    values: int = 0
    maps: int = 0

    def array(self, items: Any) -> Any:
        self.values += len(items)
        if self.values > MAX_VALUES:
            raise TooManyEntries(f"more values than the limit of {MAX_VALUES}")
        return items

    def table(self, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
        self.maps += 1
        if self.maps > MAX_MAPS:
            raise TooManyEntries(f"more maps than the limit of {MAX_MAPS}")
        return _without_repeats(self.array(list(pairs)))


def _no_extension(code: int, data: bytes) -> NoReturn:
    raise ValueError("it holds an extension type")


def _without_repeats(given: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    pairs = list(given)  # a msgpack without its C extension gives a generator
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("a map repeats a key")
    return fields
