"""Feeding a flight's recorded states to a law, and comparing its commands with the recorded ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ascentloop.errors import InputError
from ascentloop.flight.laws import load_law
from ascentloop.flight.log import Log, read_log
from guidance.client.loading import BUILT_IN, law_name
from guidance.client.runner import LawFailed, Runner
from guidance.laws import LawFactory
from interfaces.messages import Command, State
from interfaces.wire import Answer, Hello, Observation, Welcome, printable


@dataclass(frozen=True)
class Difference:
    seq: int
    time_s: float
    phase: str
    field: str
    """A dotted path into the command, such as `steering.third-burn.vectors.4.2`."""
    recorded: str
    replayed: str


@dataclass(frozen=True)
class Replay:
    law: str
    matched: int
    """Commands that agreed, before any difference."""
    difference: Difference | None
    log_complete: bool
    versions: dict[str, str]
    """Of the software that made the log."""

    @property
    def identical(self) -> bool:
        return self.difference is None


def replay(run: str | Path, *, guidance: str | LawFactory | None = None, tolerance: float = 0.0) -> Replay:
    """Compare steering and events, not reports, up to the first number off by more than `tolerance`.

    `guidance` left out is the recorded law, if it is one of ours: no code is imported on a log's word.
    """
    if not tolerance >= 0:
        raise InputError(f"--tolerance {tolerance}: must be zero or more")
    log = read_log(run)
    exchanges = list(_exchanges(log))
    if not exchanges:
        raise InputError(f"{run}: the log holds no command to compare")
    if guidance is None:
        guidance = next((message.law for message in log.messages if isinstance(message, Hello)), "")
        if guidance not in BUILT_IN:
            raise InputError(
                f"{run}: was flown by {printable(guidance)!r}. Name the law to run with --guidance."
            )
    law, matched, difference = load_law(guidance), 0, None
    joined, runner = None, None
    with threadpool_limits(1):
        for welcome, state, recorded in exchanges:
            try:
                if runner is None or welcome is not joined:  # guidance was restarted
                    joined, runner = welcome, Runner(law, welcome)
                replayed = _orders(runner.checked_answer(state).command)
                found = next(_differences("", _orders(recorded), replayed, tolerance), None)
            except LawFailed as failure:
                found = "command", "a command", str(failure)
            if found:
                difference = Difference(state.seq, state.time_s, state.phase, *found)
                break
            matched += 1
    return Replay(law_name(guidance), matched, difference, log.complete, log.versions)


def _exchanges(log: Log) -> Iterator[tuple[Welcome, State, Command]]:
    """Only the states that were answered ever reached the law, so a real-time flight replays too."""
    welcome, states = None, {}
    for message in log.messages:
        if isinstance(message, Welcome):
            welcome = message
        elif isinstance(message, Observation):
            states[message.state.seq] = message.state
        elif isinstance(message, Answer) and message.command and welcome and message.seq in states:
            yield welcome, states[message.seq], message.command


def _orders(command: Command | None) -> dict[str, Any]:
    return (command or Command()).model_dump(exclude={"report"})


def _differences(path: str, recorded: Any, replayed: Any, tolerance: float) -> Iterator[tuple[str, str, str]]:
    if recorded == replayed:
        return
    if isinstance(recorded, tuple) and isinstance(replayed, tuple) and len(recorded) == len(replayed):
        recorded, replayed = dict(enumerate(recorded)), dict(enumerate(replayed))
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        for key in recorded | replayed:
            yield from _differences(f"{path}.{key}", recorded.get(key), replayed.get(key), tolerance)
    elif (
        not (isinstance(recorded, float) and isinstance(replayed, float))
        or abs(recorded - replayed) > tolerance
    ):
        yield printable(path[1:]), _in_short(recorded), _in_short(replayed)


def _in_short(value: Any) -> str:
    if isinstance(value, tuple):
        return f"{len(value)} entries"
    return "nothing" if value is None else "a table" if isinstance(value, dict) else repr(value)
