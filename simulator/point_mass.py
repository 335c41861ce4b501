"""The point-mass plant: gravity, the air and thrust, along an axis that may lag behind its command."""

import math
from collections.abc import Callable

from interfaces.mission import Autopilot, Mission
from simulator.clock import seconds, ticks
from simulator.conditions import Truth
from simulator.dynamics import Acceleration, Airflow, Motion, World, runge_kutta, time_to_ground
from simulator.plant import LIFT_OFF_M, AttitudeCommand, Configuration, pad_motion
from simulator.vectors import ZERO, Vec, across, angle_between, combine, cross, unit

_FINE_STEP_S = 0.1
_FINE_BELOW_M_S = 150.0  # the airflow swings fast at low speed
_FINE_ABOVE_RAD_S = math.radians(1.0)

_Pointing = Callable[[float, Motion, Airflow], Vec]
"""The axis within a step, given the seconds since the step began, and the motion and airflow then."""


class PointMass:
    """The default `Plant`. Its axis follows the command through the lag and slew limit of `[autopilot]`."""

    _configuration: Configuration
    _command: AttitudeCommand

    def __init__(self, mission: Mission, truth: Truth, world: World, plane_normal: Vec) -> None:
        self._world, self._plane_normal, self._autopilot = world, plane_normal, mission.autopilot
        self._is_ideal = mission.autopilot.slew_rate_deg_s is None and mission.autopilot.lag_s == 0
        self._misalignments = {
            name: [math.tan(math.radians(angle_deg)) for angle_deg in stage.misalignment_deg]
            for name, stage in truth.stages.items()
            if stage.misalignment_deg and any(stage.misalignment_deg)
        }
        self._misalignment: tuple[float, float] | None = None
        self._mission = mission
        self._tick, self._airborne, self._turn_rad_s = 0, False, 0.0
        self.motion = pad_motion(mission, 0.0)
        self.air = world.airflow(0.0, self.motion)
        self.axis = unit(self.air.vertical)
        self.failure: str | None = None
        self._pad_altitude_m = self.air.altitude_m

    def configure(self, configuration: Configuration) -> None:
        self._configuration = configuration
        self._misalignment = self._mean_misalignment()

    def steer(self, command: AttitudeCommand) -> None:
        self._command = command
        if self._is_ideal or command.in_coast:
            self.axis = command.axis(seconds(self._tick), self.motion, self.air)

    def thrust_direction(self) -> Vec:
        return self._thrust_line(self.axis) if self._configuration.burns else ZERO

    def specific_force(self) -> Vec:
        configuration, air = self._configuration, self.air
        mass_kg = configuration.mass_kg
        thrust_m_s2 = configuration.thrust_N(air.pressure_Pa) / mass_kg
        braking_per_s = self._world.braking_per_s(air, configuration.aerodynamics.shape, mass_kg)
        force = combine(thrust_m_s2, self.thrust_direction(), -braking_per_s, air.velocity_m_s)
        if self._feels_normal_force():
            normal_N = configuration.aerodynamics.normal_force_N(air, self.axis)
            force = combine(1.0, force, 1 / mass_kg, normal_N)
        if self._world.environment:
            added_N = self._world.added_force_N(seconds(self._tick), self.motion, mass_kg)
            force = combine(1.0, force, 1 / mass_kg, added_N)
        return force

    def rotation(self) -> None:
        return None

    def longest_step_s(self) -> float:
        shape, mass_kg = self._configuration.aerodynamics.shape, self._configuration.mass_kg
        step_s = self._world.longest_step_s(self.motion, self.air, shape, mass_kg)
        turns_fast = self.air.speed_m_s < _FINE_BELOW_M_S or self._turn_rad_s > _FINE_ABOVE_RAD_S
        return min(step_s, _FINE_STEP_S) if turns_fast and self._configuration.burns else step_s

    def step(self, step_s: float) -> float:
        world, pointing, now_s = self._world, self._pointing(step_s), seconds(self._tick)
        acceleration = self._equations_of_motion(pointing)
        motion = runge_kutta(acceleration, self.motion, step_s)
        air = world.airflow(now_s + step_s, motion)
        if not self._airborne:
            self._airborne = (
                bool(self._configuration.burns) and air.altitude_m > self._pad_altitude_m + LIFT_OFF_M
            )
            if not self._airborne:
                motion = pad_motion(self._mission, seconds(self._tick + ticks(step_s)))
                air = world.airflow(now_s + step_s, motion)
        elif air.altitude_m <= 0:
            self.failure = "hit the ground"
            step_s = seconds(ticks(time_to_ground(acceleration, self.motion, step_s, world)))
            motion = runge_kutta(acceleration, self.motion, step_s)
            air = world.airflow(now_s + step_s, motion)
        axis = pointing(step_s, motion, air)
        self._turn_rad_s = math.dist(axis, self.axis) / step_s if step_s else 0.0
        self._tick += ticks(step_s)
        self.motion, self.air, self.axis = motion, air, axis
        return step_s

    def _equations_of_motion(self, pointing: _Pointing) -> Acceleration:
        world, now_s, start, start_air = self._world, seconds(self._tick), self.motion, self.air
        aerodynamics, feels_normal_force = self._configuration.aerodynamics, self._feels_normal_force()
        start_kg, burns = self._configuration.mass_kg, self._configuration.burns.values()

        def acceleration(time_s: float, motion: Motion) -> Vec:
            air = start_air if motion is start else world.airflow(now_s + time_s, motion)
            mass_kg, thrust_N = start_kg, 0.0
            for burn in burns:
                mass_kg -= burn.burnt_kg(time_s)
                thrust_N += burn.thrust_N(time_s, air.pressure_Pa)
            total = world.gravity_and_drag(motion, air, aerodynamics.shape, mass_kg)
            if world.environment:
                total = combine(1.0, total, 1 / mass_kg, world.added_force_N(now_s + time_s, motion, mass_kg))
            if not (thrust_N or feels_normal_force):
                return total
            axis = pointing(time_s, motion, air)
            if feels_normal_force:
                total = combine(1.0, total, 1 / mass_kg, aerodynamics.normal_force_N(air, axis))
            return combine(1.0, total, thrust_N / mass_kg, self._thrust_line(axis))

        return acceleration

    def _feels_normal_force(self) -> bool:
        # In a coast the axis jumps to the next burn's direction, which says nothing of the true attitude.
        slope = self._configuration.aerodynamics.vehicle.normal_force_per_rad
        return bool(slope) and not self._command.in_coast

    def _pointing(self, step_s: float) -> _Pointing:
        command, now_s, before = self._command, seconds(self._tick), self.axis
        if self._is_ideal or command.in_coast:
            return lambda time_s, motion, air: command.axis(now_s + time_s, motion, air)
        at_end = (self.motion, self.air) if command.is_inertial else self._predict(step_s)
        commands = command.axis(now_s, self.motion, self.air), command.axis(now_s + step_s, *at_end)
        after = _follow(self._autopilot, before, *commands, step_s)
        return lambda time_s, *_: unit(combine(step_s - time_s, before, time_s, after), otherwise=after)

    def _predict(self, step_s: float) -> tuple[Motion, Airflow]:
        """Predict the step's end by Euler's method, which is enough to aim a command along the airflow."""
        if not self._airborne:
            return self.motion, self.air
        position, velocity = self.motion[:3], self.motion[3:]
        acceleration = combine(1.0, self._world.gravity(position), 1.0, self.specific_force())
        motion = combine(1.0, position, step_s, velocity) + combine(1.0, velocity, step_s, acceleration)
        return motion, self._world.airflow(seconds(self._tick) + step_s, motion)

    def _mean_misalignment(self) -> tuple[float, float] | None:
        """Return the tangents of the misalignment in pitch and yaw, averaged over the lit stages' thrust."""
        burns = self._configuration.burns
        if self._misalignments.keys().isdisjoint(burns):
            return None
        total_N = pitch = yaw = 0.0
        for name, burn in burns.items():
            thrust_N = max(burn.vacuum_thrust_N[0], 1e-9)
            stage_pitch, stage_yaw = self._misalignments.get(name, (0.0, 0.0))
            total_N += thrust_N
            pitch += thrust_N * stage_pitch
            yaw += thrust_N * stage_yaw
        return pitch / total_N, yaw / total_N

    def _thrust_line(self, axis: Vec) -> Vec:
        """Turn the axis by the misalignment. A point mass is taken not to roll about its axis."""
        if self._misalignment is None:
            return axis
        (pitch, yaw), sideways = self._misalignment, across(axis, self._plane_normal)
        return unit(combine(1.0, axis, 1.0, combine(pitch, cross(sideways, axis), yaw, sideways)))


def _follow(autopilot: Autopilot, axis: Vec, command_before: Vec, command_after: Vec, step_s: float) -> Vec:
    """Return the axis after a step through which the command moves at a steady rate."""
    target = command_after
    if autopilot.lag_s > 0:
        # This is the lag's exact response to a ramp, so no time constant is too short for the step.
        lags = step_s / autopilot.lag_s
        left, trailing = math.exp(-lags), -math.expm1(-lags) / lags
        drive = combine(1.0 - trailing, command_after, trailing - left, command_before)
        target = unit(combine(1.0, drive, left, axis), otherwise=command_after)
    if autopilot.slew_rate_deg_s is not None:
        reach = math.radians(autopilot.slew_rate_deg_s) * step_s
        if angle_between(axis, target) > reach:
            return combine(math.cos(reach), axis, math.sin(reach), across(axis, target))
    return target
