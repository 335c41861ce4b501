"""The messages between the simulator and guidance, and their bytes. docs/wire.md is the specification."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, NoReturn

import msgpack
from pydantic import Field, TypeAdapter, ValidationError

from interfaces.fields import Model, NonNegative
from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import Mission
from interfaces.screening import screen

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


VERSION = 1
MAX_MESSAGE_BYTES = 4 * 2**20

Text = Annotated[str, Field(max_length=2000)]
Reason = Literal["malformed", "oversize", "non-finite", "wrong-version", "stale", "unexpected", "busy"]


class _Envelope(Model):
    time_s: NonNegative = 0.0
    """The simulated time of the newest state or, in an answer, of the state that it answers."""


class Hello(_Envelope):
    type: Literal["hello"] = "hello"
    law: Text
    """A label for the records. It is never imported."""


class Welcome(_Envelope):
    type: Literal["welcome"] = "welcome"
    mission: Mission
    nominal: FlightPlan
    lockstep: bool = Field(strict=True)


class Ready(_Envelope):
    type: Literal["ready"] = "ready"


class Observation(_Envelope):
    type: Literal["state"] = "state"
    state: State


class Answer(_Envelope):
    type: Literal["command"] = "command"
    seq: int = Field(ge=0, strict=True)
    command: Command | None
    """The command, or None to pass over a stale state."""
    compute_ms: NonNegative = 0.0


class Ping(_Envelope):
    type: Literal["ping"] = "ping"


class Refusal(_Envelope):
    type: Literal["refusal"] = "refusal"
    reason: Reason
    detail: Text


class Bye(_Envelope):
    type: Literal["bye"] = "bye"
    status: Text
    cause: Text = ""


Message = Hello | Welcome | Ready | Observation | Answer | Ping | Refusal | Bye
_BY_TYPE = Annotated[Message, Field(discriminator="type")]

RESTART = "restart"
"""The status of a `bye` that asks guidance to start afresh and join again."""


class WireError(ValueError):
    """A message that cannot be used."""

    def __init__(self, reason: Reason, detail: str) -> None:
        self.reason, self.detail = reason, printable(detail)
        super().__init__(reason, self.detail)

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"


def printable(text: str) -> str:
    """Cut text from a peer or a law to fit a message, and make it safe to show on a terminal."""
    return "".join(character if character.isprintable() else " " for character in text[:1000])


def encode(message: Message) -> bytes:
    # Only a welcome holds a date. JSON mode turns it into text, but would also hide a NaN as null.
    fields = message.model_dump(mode="json" if isinstance(message, Welcome) else "python", warnings=False)
    return bytes(msgpack.packb({"version": VERSION, **fields}))


def decode(data: bytes) -> Message:
    """Return a valid message or raise `WireError`, whatever the bytes are."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise WireError("oversize", f"{len(data)} bytes, where the limit is {MAX_MESSAGE_BYTES}")
    try:
        fields = unpack(data)
    except ValueError as error:
        raise WireError(
            "oversize" if isinstance(error, TooManyEntries) else "malformed", str(error)
        ) from None
    if not isinstance(fields, dict):
        raise WireError("malformed", "not a map")
    version = fields.pop("version", None)
    if type(version) is not int or version != VERSION:
        theirs = f"version {version}" if type(version) is int else "no version"
        raise WireError("wrong-version", f"the message has {theirs}, and this side speaks version {VERSION}")
    if not isinstance(fields.get("type"), str):
        raise WireError("malformed", "type: must be a string")
    try:
        if len(data) > SMALL_BYTES:
            screen(_BY_TYPE, fields)
        return _messages().validate_python(fields)
    except ValidationError as error:
        first = error.errors(include_input=False, include_url=False)[0]
        place = ".".join(map(str, first["loc"][1:])) or "type"
        reason: Reason = "non-finite" if first["type"] == "finite_number" else "malformed"
        raise WireError(reason, f"{place}: {first['msg']}") from None


def check_answer(answer: Answer, phases: Mapping[str, Collection[str]]) -> None:
    """Check that a command names only the mission's phases, and the stages that burn in them.

    `phases` maps the name of each phase to its stages.
    """
    if (command := answer.command) is None:
        return
    for name in (*command.steering, *command.phase_ends_s, *command.throttle):
        if name not in phases:
            raise WireError("malformed", f"command: the mission has no phase named {name!r}")
    for name, tables in command.throttle.items():
        for stage in tables:
            if stage not in phases[name]:
                raise WireError("malformed", f"command.throttle: no stage named {stage!r} burns in {name}")


@cache
def _messages() -> TypeAdapter[Message]:
    return TypeAdapter(_BY_TYPE)
