"""The messages between the simulator and guidance, and their bytes. docs/wire.md is the specification."""

from collections.abc import Collection
from functools import cache
from typing import Annotated, Any, Literal

import msgpack
from pydantic import Field, TypeAdapter, ValidationError

from interfaces.fields import Model, NonNegative
from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import Mission

VERSION = 1
MAX_MESSAGE_BYTES = 4 * 2**20

Text = Annotated[str, Field(max_length=2000)]
Reason = Literal["malformed", "oversize", "non-finite", "wrong-version", "stale", "unexpected", "busy"]


class _Envelope(Model):
    time_s: NonNegative = 0.0
    """Simulated time: of the newest state, or in an answer of the state answered."""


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
    """None passes over a stale state."""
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

RESTART = "restart"
"""The status of a `bye` that asks guidance to start afresh and join again."""


class WireError(ValueError):
    """A message that cannot be used."""

    def __init__(self, reason: Reason, detail: str) -> None:
        self.reason, self.detail = reason, printable(detail)
        super().__init__(f"{reason}: {self.detail}")


def printable(text: str) -> str:
    """Text from a peer or a law, cut to fit a message and safe to show on a terminal."""
    return "".join(character if character.isprintable() else " " for character in text[:1000])


def encode(message: Message) -> bytes:
    # Only a welcome holds a date. JSON mode turns it into text, but would also hide a NaN as null.
    fields = message.model_dump(mode="json" if isinstance(message, Welcome) else "python", warnings=False)
    return bytes(msgpack.packb({"version": VERSION, **fields}))


def decode(data: bytes) -> Message:
    """Any bytes give either a valid message or a `WireError`."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise WireError("oversize", f"{len(data)} bytes, where the limit is {MAX_MESSAGE_BYTES}")
    try:
        fields = msgpack.unpackb(data, use_list=False, object_pairs_hook=_without_repeats)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise WireError("malformed", f"not one MessagePack value: {error or type(error).__name__}") from None
    if not isinstance(fields, dict):
        raise WireError("malformed", "not a map")
    version = fields.pop("version", None)
    if type(version) is not int or version != VERSION:
        theirs = f"version {version}" if type(version) is int else "no version"
        raise WireError("wrong-version", f"the message has {theirs}, and this side speaks version {VERSION}")
    if not isinstance(fields.get("type"), str):
        raise WireError("malformed", "type: must be a string")
    try:
        return _messages().validate_python(fields)
    except ValidationError as error:
        first = error.errors(include_input=False, include_url=False)[0]
        place = ".".join(map(str, first["loc"][1:])) or "type"
        reason: Reason = "non-finite" if first["type"] == "finite_number" else "malformed"
        raise WireError(reason, f"{place}: {first['msg']}") from None


def check_answer(answer: Answer, phases: Collection[str]) -> None:
    """What the types cannot say: a command names only the mission's phases."""
    for name in (*answer.command.steering, *answer.command.phase_ends_s) if answer.command else ():
        if name not in phases:
            raise WireError("malformed", f"command: the mission has no phase named {name!r}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("a map repeats a key")
    return fields


@cache
def _messages() -> TypeAdapter[Message]:
    return TypeAdapter(Annotated[Message, Field(discriminator="type")])
