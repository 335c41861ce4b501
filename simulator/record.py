"""What the simulator knows once a flight is over."""

from dataclasses import dataclass
from typing import NamedTuple

from interfaces.constraints import Measurement
from interfaces.messages import Report
from interfaces.trajectory import Fall, Trajectory
from simulator.conditions import FlightStatus
from simulator.vectors import Vec


class TrueState(NamedTuple):
    """The true state at one instant."""

    time_s: float
    phase: str
    position_m: Vec
    velocity_m_s: Vec
    mass_kg: float
    direction: Vec


@dataclass(frozen=True, slots=True)
class Cycle:
    """One answer from guidance, whether or not the link then delivered it."""

    seq: int
    time_s: float
    """The time of the state that it answers."""
    phase: str
    compute_ms: float
    """The time spent in the law, by guidance's clock."""
    round_trip_ms: float
    """The time from sending the state to receiving the answer, by the simulator's wall clock."""
    report: Report | None


@dataclass(frozen=True)
class Event:
    time_s: float
    kind: str
    """One of ignition, cut-off, burn-out, drop and impact, or the kind of a fault."""
    subject: str = ""
    """The stage or body concerned."""
    duration_s: float | None = None
    """The duration of a fault that has one."""


@dataclass
class Traffic:
    """The counts of messages in one direction."""

    sent: int = 0
    lost: int = 0
    duplicated: int = 0
    stale: int = 0
    """The messages that were ignored because a later one, or a copy, had already arrived."""


@dataclass(frozen=True)
class LinkRecord:
    states: Traffic
    commands: Traffic
    refused: dict[str, int]
    """The count of messages dropped at the socket, and of frames dropped on a serial line, by reason."""
    missed_deadlines: int = 0
    """The states that got no answer within one guidance period, in real time."""
    clock_overruns: int = 0
    """How often the simulator itself fell behind the wall clock, in real time."""
    worst_overrun_ms: float = 0.0


@dataclass(frozen=True, eq=False)
class Record:
    cut_short: FlightStatus | None
    """Why the flight ended early, or None if every phase was flown."""
    cause: str
    trajectory: Trajectory
    falls: dict[str, Fall]
    propellant_left_kg: float
    fairing_on: bool
    limits: dict[str, Measurement]
    """Every path constraint, by name."""
    cycles: tuple[Cycle, ...]
    events: tuple[Event, ...]
    link: LinkRecord
    phase_ends: dict[str, TrueState]
    """The state at the end of each phase that was finished: after any tail-off, and before its drops."""
    stage_propellant_kg: dict[str, float]
    """The propellant left in all the motors of each stage, at its drop or at the end of the flight."""


class FlightEnded(Exception):
    """Raised when the flight ends before its last phase does."""

    def __init__(self, status: FlightStatus, cause: str) -> None:
        super().__init__(status, cause)
        self.status, self.cause = status, cause
