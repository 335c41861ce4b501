"""What a guidance law is told and answers. Vectors are in the launch frame; times count from lift-off."""

import operator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from interfaces.fields import Model, NonNegative, Number, Positive, Vector, added
from interfaces.profiles import WindProfile


class Fix(Model):
    """A satellite fix, taken at the instant of the state that carries it."""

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
    """The measured mass, or None if `sensors.publish_mass` is off."""
    acceleration_m_s2: Vector | None = None
    """The specific force that an accelerometer measures: thrust and drag, without gravity."""
    attitude: Vector
    """The unit vector of the vehicle's axis, as the inertial unit reads it if there is one.
    The thrust is along the true axis, apart from any misalignment."""
    burning: tuple[str, ...]
    """The stages that give thrust now."""
    burned_s: dict[str, NonNegative]
    """How long each stage has given thrust so far. Stages that never lit are left out."""
    fairing_on: bool
    answered_seq: int | None = None
    """The state whose answer is the command in force."""
    answer_delay_s: NonNegative = 0.0
    """The time from that state's instant until its answer took effect."""
    solver_fault: bool = False
    """Whether a scripted fault tells the law to treat its solver as failed in this cycle."""
    throttle: dict[str, NonNegative] = added({})
    """The current level of each stage that can throttle, or zero while it does not burn."""
    full_throttle_s: dict[str, NonNegative] = added({})
    """The integral of the commanded level over the burning time, for each stage that can throttle."""
    fix: Fix | None = added(None)
    """A satellite fix, which comes once every `sensors.inertial.gnss_period_s`."""


def _check_table(time_s: tuple[float, ...], values: tuple[object, ...], kind: str) -> None:
    if len(values) != len(time_s):
        raise ValueError(f"there must be one {kind} for each time")
    if any(map(operator.le, time_s[1:], time_s)):
        raise ValueError("the times must rise")


class Steering(Model):
    """Vectors against time in one phase, joined by straight lines and held beyond the ends."""

    frame: Literal["inertial", "airflow"] = "inertial"
    """With "inertial", the axis points along the vector. With "airflow", it points along the unit velocity
    through the air plus the part of the vector across it, so a zero vector is a zero-lift gravity turn."""
    time_s: tuple[Number, ...] = Field(min_length=1)
    """The times since the start of the phase, in rising order."""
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
    """The times since the start of the phase, in rising order."""
    levels: tuple[Number, ...]
    """The level at each time. It is clipped to between the stage's `min_throttle` and 1."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        _check_table(self.time_s, self.levels, "level")
        return self


class Report(Model):
    """A law's diagnostics. They are recorded and shown, and never move the vehicle."""

    solve: Literal["accepted", "rejected"] | None = None
    """The outcome of this cycle's re-plan, if there was one."""
    plan_age_s: NonNegative | None = None
    notices: tuple[str, ...] = ()
    """What the law has given up, in words."""
    estimates: dict[str, Number] = Field(default_factory=dict)
    """The law's estimates, under the dotted keys of `[truth]`."""
    predictions: dict[str, Number] = Field(default_factory=dict)
    """The law's predictions, under the dotted keys of a flight's summary, such as `orbit.perigee_km`."""
    dropped: dict[Literal["damaged", "late"], Annotated[int, Field(ge=0, strict=True)]] = added({})
    """The frames that were damaged or late on the law's own line to a device, since its last command."""


class Command(Model):
    """A law's orders, keyed by phase name. An entry stays in force until a later command replaces it."""

    steering: dict[str, Steering] = Field(default_factory=dict)
    """A burn with no entry rises or follows the airflow if its phase says so, or else holds its attitude."""
    phase_ends_s: dict[str, NonNegative] = Field(default_factory=dict)
    """Engine and fairing events: ending a burn is a cut-off, ending a coast an ignition, and ending a phase
    that drops the fairing its release. An instant already past means now."""
    report: Report | None = None
    throttle: dict[str, dict[str, Throttle]] = added({})
    """Throttle tables by phase and stage. With no entry the level is 1. A level fixed by the phase wins."""
    assumed_wind_m_s: WindProfile | None = added(None)
    """The wind that airflow steering follows if the autopilot senses none. It defaults to the forecast."""


class FlightPlan(Model):
    """A nominal ascent, as it is stored and as it is handed to a guidance law."""

    format: Literal[1] = 1
    payload_kg: NonNegative
    durations_s: dict[str, NonNegative]
    """The duration of every phase."""
    steering: dict[str, Steering]
    """The steering of every burn, dense enough to be flown as it is."""
    plane_normal: Vector
    """The normal of the plane of the ascent. With the local vertical it defines the frame of `knots`."""
    knots: dict[str, tuple[Vector, ...]]
    """The optimiser's warm start: for each optimally steered phase, the thrust direction as
    (up, along-track, cross-track) at its Lobatto points."""
    throttle: dict[str, dict[str, Throttle]] = added({})
    """The planned throttle tables, in the same form as a command's."""
