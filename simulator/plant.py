"""The plant: the part of the true vehicle that turns forces and attitude commands into motion.

`Vehicle` runs the engines, keeps the masses and reads guidance's tables. It hands the results to a plant as a
`Configuration` and an `AttitudeCommand`, and steps the plant through time. Vectors are in the launch frame.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from interfaces.frames import pad_state
from interfaces.messages import Steering
from interfaces.mission import Mission, Phase
from interfaces.profiles import WindProfile
from simulator.aerodynamics import Aerodynamics
from simulator.conditions import InertialTruth, Truth
from simulator.dynamics import Airflow, Motion, World, winds_at
from simulator.motor import Burn
from simulator.vectors import ZERO, Vec, combine, dot, locate, rotated, unit

LIFT_OFF_M = 1e-8
_STILL_AIR_M_S = 1e-3  # below this airspeed the airflow has no direction, so the vertical is used


def platform_turn_rad(errors: InertialTruth, time_s: float) -> Vec:
    """Return the rotation that turns a true vector into the one that the inertial platform reads."""
    degree, drift_deg_h = math.radians(1.0), errors.gyro_drift_deg_h or ZERO
    return combine(degree, errors.alignment_deg or ZERO, degree * time_s / 3600, drift_deg_h)


def pad_motion(mission: Mission, time_s: float) -> Motion:
    """Return the position and velocity of the pad, which turns with the planet."""
    from_axis_m, _, z = pad_state(mission)[0].tolist()
    rate = mission.earth.rotation_rad_s
    x, y = from_axis_m * math.cos(rate * time_s), from_axis_m * math.sin(rate * time_s)
    return x, y, z, -rate * y, rate * x, 0.0


class Rotation(NamedTuple):
    """A rigid body's attitude and the state of its control. The body's x axis runs from tail to nose."""

    quaternion: tuple[float, float, float, float]
    """The rotation from body axes to the launch frame, with the scalar first."""
    body_rates_rad_s: Vec
    """The inertial angular velocity, in body axes."""
    gimbal_deg: float | None = None
    """The largest angle of any gimbal during the last step."""
    gimbal_rate_deg_s: float | None = None
    """The largest rate of any gimbal during the last step."""
    pointing_error_deg: float | None = None
    """The angle from the axis to the command, after the slew limit."""
    gain_margin_dB: float | None = None
    """The least rise or fall of the attitude loop's gain that would make it unstable."""
    delay_margin_s: float | None = None


class Configuration(NamedTuple):
    """What is on board and what is burning. The burns hold from this instant to the end of the next step."""

    mass_kg: float
    """The whole mass, including the payload."""
    masses_kg: Mapping[str, float]
    """The mass of each attached stage with its propellant, and of each inert mass and fairing."""
    payload_kg: float
    """The payload's mass, or zero after its release."""
    burns: Mapping[str, Burn]
    """The thrust and mass flow of each stage that is lit."""
    aerodynamics: Aerodynamics
    stuck_gimbals: frozenset[str] = frozenset()
    """The stages whose gimbals a fault holds where they are."""

    def thrust_N(self, pressure_Pa: float) -> float:
        """Return the total thrust at this instant."""
        return sum([burn.thrust_N(0.0, pressure_Pa) for burn in self.burns.values()])


@dataclass(slots=True)
class AttitudeCommand:
    """Where guidance wants the vehicle's axis to point, as a function of the time and the state."""

    burn: Phase
    """The burn whose steering applies: the current phase or, in a coast, the next burn."""
    table: Steering | None
    start_s: float | None
    """When that burn began. Before then it is None, and the command is the start of the burn's table."""
    in_coast: bool
    held_axis: Vec
    """The direction to keep if neither the table nor the phase gives one."""
    world: World
    assumed_winds: tuple[WindProfile, ...] | None
    """The winds that the autopilot assumes, or None if it senses the true wind."""
    platform: InertialTruth | None
    """The errors of the inertial platform that the autopilot steers by, if there is one."""

    @property
    def is_inertial(self) -> bool:
        """Whether the direction comes from a table that depends on time alone."""
        return self.table is not None and self.table.frame == "inertial"

    def axis(self, time_s: float, motion: Motion, air: Airflow) -> Vec:
        """Return the true direction that the autopilot steers to, at a time since lift-off."""
        if table := self.table:
            phase_time_s = 0.0 if self.start_s is None else time_s - self.start_s
            before, after, weight = locate(table.time_s, phase_time_s)
            vector = combine(1.0 - weight, table.vectors[before], weight, table.vectors[after])
            if table.frame == "inertial":
                if self.platform:  # The autopilot turns until the platform reads the table's vector.
                    vector = rotated(
                        vector, combine(-1.0, platform_turn_rad(self.platform, time_s), 0.0, ZERO)
                    )
                return unit(vector, self.held_axis)
        elif self.burn.steering == "gravity-turn":
            vector = ZERO
        else:
            return unit(air.vertical) if self.burn.steering == "vertical" else self.held_axis
        airflow_m_s = self.assumed_air_velocity(motion, air)
        along = unit(airflow_m_s if math.hypot(*airflow_m_s) > _STILL_AIR_M_S else air.vertical)
        return unit(combine(1.0 - dot(vector, along), along, 1.0, vector), along)

    def assumed_air_velocity(self, motion: Motion, air: Airflow) -> Vec:
        """Return the velocity through the air as the autopilot believes it to be. It never follows gusts."""
        if self.assumed_winds is None:
            return combine(1.0, air.velocity_m_s, 1.0, air.gust_m_s) if air.gust_m_s else air.velocity_m_s
        return self.world.air_velocity(motion, air.vertical, winds_at(self.assumed_winds, air.altitude_m))

    def until_knot_s(self, time_s: float) -> float:
        """Return the time to the table's next knot, where the command's rate may jump."""
        if self.table is None or self.start_s is None:
            return math.inf
        knots_s, phase_time_s = self.table.time_s, time_s - self.start_s
        knot = bisect_right(knots_s, phase_time_s + 1e-6)
        return knots_s[knot] - phase_time_s if knot < len(knots_s) else math.inf


class Plant(Protocol):
    """The vehicle's equations of motion, with its attitude control.

    A plant starts upright on the pad at time zero, and stays there until the thrust lifts it. It is given a
    configuration and a command before it is first stepped or asked for a force. A user's plant may leave out
    `air` and `rotation`.
    """

    @property
    def motion(self) -> Motion:
        """The position and velocity of the centre of mass."""

    @property
    def air(self) -> Airflow:
        """The air around the vehicle."""

    @property
    def axis(self) -> Vec:
        """The unit vector from the tail to the nose."""

    @property
    def failure(self) -> str | None:
        """How the vehicle was lost, such as "hit the ground". It is None while the flight can go on."""

    def configure(self, configuration: Configuration) -> None:
        """Take the masses and burns. This is called whenever a step or an event may have changed them."""

    def steer(self, command: AttitudeCommand) -> None:
        """Follow this command from now on."""

    def thrust_direction(self) -> Vec:
        """Return the unit vector of the total thrust, or zero if nothing burns."""

    def specific_force(self) -> Vec:
        """Return the thrust and the air's forces divided by the mass, in m/s²."""

    def rotation(self) -> Rotation | None:
        """Return the attitude and its rates, or None if the plant has no such state."""

    def longest_step_s(self) -> float:
        """Return the longest step that the plant can take now. Each step leaves one row of the trajectory."""

    def step(self, step_s: float) -> float:
        """Propagate the state, and return the time covered. Only a failure may cut the step short.

        Events fall at any instant, so the step may have any length up to `longest_step_s`.
        """


PlantFactory = Callable[[Mission, Truth, World, Vec], Plant]
"""Builds the plant for one flight. The vector is the unit normal of the plane of the ascent."""
