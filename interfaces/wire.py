"""The messages between the simulator and guidance, and their bytes. docs/wire.md is the specification."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Annotated, Literal

import msgpack
from pydantic import Field, TypeAdapter, ValidationError

from interfaces.fields import Model, NonNegative
from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import Mission
from interfaces.screening import screen
from interfaces.unpacking import SMALL_BYTES, TooManyEntries, unpack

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
