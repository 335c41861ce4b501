"""Feeding a flight's recorded states to a law, and comparing its commands with the recorded ones."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ascentloop.errors import InputError
from ascentloop.flight.hosting import checked_network
from ascentloop.flight.log import Log, read_log, software_versions
from ascentloop.output.stored import read_json
from ascentloop.parts import TIMEOUT_S, LimitsLike, checked_parts
from guidance.client.loading import BUILT_IN, law_name
from guidance.client.runner import LawFailed, Runner
from guidance.laws import LawFactory
from interfaces.limits import constraints_of
from interfaces.messages import Command, State
from interfaces.wire import Answer, Hello, Observation, Welcome, printable

_ROUNDING_TOLERANCE = 1e-6  # This is a microsecond of a phase's end, or a microradian of steering.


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
    """The number of commands that agreed before any difference."""
    difference: Difference | None
    log_complete: bool
    versions: dict[str, str]
    """The versions of the software that made the log."""
    changed_versions: dict[str, str] = field(default_factory=dict)
    """The version installed here, for each entry of `versions` that differs."""
    tolerance: float = 0.0
    """How far a number was allowed to differ."""
    largest_gap: float = 0.0
    """The largest difference of any number, among the commands that agreed."""
    missing_limits: tuple[str, ...] = ()
    """The names of the user's limits that the flight had and the replay was not given."""

    @property
    def identical(self) -> bool:
        return self.difference is None


def replay(
    run: str | Path,
    *,
    guidance: str | LawFactory | None = None,
    limits: LimitsLike = (),
    tolerance: float | None = None,
    timeout_s: float = TIMEOUT_S,
) -> Replay:
    """Feed a log's states to a law, and compare its commands with the recorded ones.

    The comparison leaves out reports, and stops at the first number that differs by more than `tolerance`.
    That defaults to 0, or to 1e-6 if the log was made with other versions of the software, which may round
    differently. `guidance` defaults to the recorded law if it is built in: no code is imported because a log
    names it. For that reason a flight's `limits` must be given again.
    """
    if tolerance is not None and not tolerance >= 0:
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
    changed = {
        name: here for name, here in software_versions().items() if log.versions.get(name, here) != here
    }
    if tolerance is None:
        tolerance = _ROUNDING_TOLERANCE if changed else 0.0
    mission = exchanges[0][0].mission
    parts = checked_parts(mission, limits)
    law = parts.load_law(guidance, checked_network(timeout_s).timeout_s)
    known = {constraint.name for constraint in constraints_of(mission, parts.load_limits())}
    missing = tuple(printable(name) for name in _judged_limits(Path(run)) if name not in known)
    matched, difference, largest_gap, joined, runner = 0, None, 0.0, None, None
    with threadpool_limits(1), ExitStack() as running:
        for welcome, state, recorded in exchanges:
            try:
                if runner is None or welcome is not joined:  # Guidance was restarted.
                    running.close()
                    # Every state now waits for its answer, however the flight was paced.
                    in_lockstep = welcome.model_copy(update={"lockstep": True})
                    joined, runner = welcome, running.enter_context(Runner(law, in_lockstep))
                gaps = list(_gaps("", _fields(recorded), _fields(runner.checked_answer(state).command)))
                found = next((gap.words for gap in gaps if gap.size is None or gap.size > tolerance), None)
            except LawFailed as failure:
                found = "command", "a command", str(failure)
            if found:
                difference = Difference(state.seq, state.time_s, state.phase, *found)
                break
            matched, largest_gap = matched + 1, max([largest_gap, *(gap.size or 0.0 for gap in gaps)])
    return Replay(
        law=law_name(guidance),
        matched=matched,
        difference=difference,
        log_complete=log.complete,
        versions=log.versions,
        changed_versions=changed,
        tolerance=tolerance,
        largest_gap=largest_gap,
        missing_limits=missing,
    )


def _judged_limits(run: Path) -> list[str]:
    """Return the names of the limits in the flight's summary, if the log has one beside it."""
    try:
        limits = read_json((run if run.is_dir() else run.parent) / "summary.json").get("limits")
    except InputError:
        return []
    return list(limits) if isinstance(limits, dict) else []


def _exchanges(log: Log) -> Iterator[tuple[Welcome, State, Command]]:
    """Yield each answered state with its command. No other state reached the law, even in real time."""
    welcome, states = None, {}
    for message in log.messages:
        if isinstance(message, Welcome):
            welcome = message
        elif isinstance(message, Observation):
            states[message.state.seq] = message.state
        elif isinstance(message, Answer) and message.command and welcome and message.seq in states:
            yield welcome, states[message.seq], message.command


def _fields(command: Command | None) -> dict[str, Any]:
    return (command or Command()).model_dump(exclude={"report"})


class _Gap(NamedTuple):
    size: float | None
    """None unless both values are numbers."""
    words: tuple[str, str, str]
    """The field, its recorded value and its replayed value."""


def _gaps(path: str, recorded: Any, replayed: Any) -> Iterator[_Gap]:
    """Yield each place where two commands' fields differ."""
    if recorded == replayed:
        return
    if isinstance(recorded, tuple) and isinstance(replayed, tuple) and len(recorded) == len(replayed):
        recorded, replayed = dict(enumerate(recorded)), dict(enumerate(replayed))
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        for key in recorded | replayed:
            yield from _gaps(f"{path}.{key}", recorded.get(key), replayed.get(key))
    else:
        size = (
            abs(recorded - replayed) if isinstance(recorded, float) and isinstance(replayed, float) else None
        )
        yield _Gap(size, (printable(path[1:]), _describe(recorded), _describe(replayed)))


def _describe(value: Any) -> str:
    if isinstance(value, tuple):
        return f"{len(value)} entries"
    return "nothing" if value is None else "a table" if isinstance(value, dict) else repr(value)
