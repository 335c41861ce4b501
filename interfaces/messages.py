"""What a guidance law is told and answers. Vectors are in the launch frame; times count from lift-off."""

import operator
from typing import Literal, Self

from pydantic import Field, model_validator

from interfaces.fields import Model, NonNegative, Number, Positive, Vector, added
from interfaces.profiles import WindProfile


class Fix(Model):
    """A satellite fix, of the instant of the state that carries it."""

    position_m: Vector
    velocity_m_s: Vector


class State(Model):
    """The vehicle as its sensors and its sequencer report it."""

    seq: int = Field(ge=0, strict=True)
    time_s: NonNegative
    phase: str
    phase_start_s: NonNegative
    position_m: Vector
    velocity_m_s: Vector
    mass_kg: Positive | None
    """None when `sensors.publish_mass` is off."""
    acceleration_m_s2: Vector | None = None
    """What an accelerometer feels: thrust and drag, without gravity."""
    attitude: Vector
    """The unit vector of the vehicle's axis. The thrust follows it, but for any misalignment."""
    burning: tuple[str, ...]
    """The stages that give thrust now."""
    burned_s: dict[str, NonNegative]
    """For how long each stage has given thrust so far. Stages that never lit are left out."""
    fairing_on: bool
    answered_seq: int | None = None
    """The state whose answer is the command in force."""
    answer_delay_s: NonNegative = 0.0
    """From that state's instant until its answer took effect."""
    solver_fault: bool = False
    """Fault injection: the law must treat its solver as failed in this cycle."""
    throttle: dict[str, NonNegative] = added({})
    """The level now of each stage that can throttle; zero while it does not burn."""
    full_throttle_s: dict[str, NonNegative] = added({})
    """For each stage that can throttle, the integral of its commanded level over its burning time."""
    fix: Fix | None = added(None)
    """Once every `sensors.inertial.gnss_period_s`."""


def _check_table(time_s: tuple[float, ...], values: tuple[object, ...], kind: str) -> None:
    if len(values) != len(time_s):
        raise ValueError(f"there must be one {kind} for each time")
    if any(map(operator.le, time_s[1:], time_s)):
        raise ValueError("the times must rise")


class Steering(Model):
    """Vectors against time in one phase, joined by straight lines and held beyond the ends."""

    frame: Literal["inertial", "airflow"] = "inertial"
    """inertial: thrust along the vector. airflow: thrust along the unit air-relative velocity plus the part
    of the vector that is across it, so a zero vector is a zero-lift gravity turn."""
    time_s: tuple[Number, ...] = Field(min_length=1)
    """Since the start of the phase, rising."""
    vectors: tuple[Vector, ...]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        _check_table(self.time_s, self.vectors, "vector")
        if self.frame == "inertial" and not all(map(any, self.vectors)):
            raise ValueError("an inertial direction cannot be zero")
        return self


class Throttle(Model):
    """One stage's level against time in one phase, joined by straight lines and held beyond the ends."""

    time_s: tuple[Number, ...] = Field(min_length=1)
    """Since the start of the phase, rising."""
    levels: tuple[Number, ...]
    """Each is clipped to between the stage's `min_throttle` and 1."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        _check_table(self.time_s, self.levels, "level")
        return self


class Report(Model):
    """What a law says of itself. It is recorded and shown, and never moves the vehicle."""

    solve: Literal["accepted", "rejected"] | None = None
    """The fate of this cycle's re-plan, if there was one."""
    plan_age_s: NonNegative | None = None
    notices: tuple[str, ...] = ()
    """What the law has given up, in words."""
    estimates: dict[str, Number] = Field(default_factory=dict)
    """Under the dotted keys of `[truth]`."""
    predictions: dict[str, Number] = Field(default_factory=dict)
    """Under the dotted keys of a flight's summary: `orbit.perigee_km`, `splashdown.latitude_deg`, ..."""


class Command(Model):
    """The tables are by phase name. An entry stays in force until a later command replaces it."""

    steering: dict[str, Steering] = Field(default_factory=dict)
    """A burn with no entry rises or follows the airflow if its phase says so, or else holds its attitude."""
    phase_ends_s: dict[str, NonNegative] = Field(default_factory=dict)
    """Engine and fairing events: ending a burn is a cut-off, ending a coast an ignition, and ending a phase
    that drops the fairing its release. An instant already past means now."""
    report: Report | None = None
    throttle: dict[str, dict[str, Throttle]] = added({})
    """By phase, then by stage. With no entry the level is 1. A level that the phase fixes always wins."""
    assumed_wind_m_s: WindProfile | None = added(None)
    """The whole wind that airflow steering follows if the autopilot senses none. At first, the forecast."""


class FlightPlan(Model):
    """A nominal ascent, as it is stored and as it is handed to a guidance law."""

    format: Literal[1] = 1
    payload_kg: NonNegative
    durations_s: dict[str, NonNegative]
    """Of every phase."""
    steering: dict[str, Steering]
    """Of every burn: dense enough to be flown as it is."""
    plane_normal: Vector
    """With the local vertical it makes the frame of `knots`."""
    knots: dict[str, tuple[Vector, ...]]
    """The optimiser's warm start: for each optimally steered phase, the thrust direction as
    (up, along-track, cross-track) at its Lobatto points."""
    throttle: dict[str, dict[str, Throttle]] = added({})
    """As in a command."""
