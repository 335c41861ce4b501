"""The rigid body as a `Plant`: it gathers each step's inputs, and holds the vehicle on the pad."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation as Turn

from interfaces.fields import Floats
from interfaces.mission import PAYLOAD, Mission
from simulator.aerodynamics import Aerodynamics
from simulator.clock import seconds, ticks
from simulator.conditions import StageTruth, Truth
from simulator.dynamics import Airflow, Motion, World
from simulator.plant import LIFT_OFF_M, AttitudeCommand, Configuration, Rotation, pad_motion
from simulator.rigid_body import equations, hardware
from simulator.rigid_body.algebra import NOSE, Quaternion, to_body_axes, to_launch_frame
from simulator.rigid_body.equations import (
    GIMBAL_SIZE,
    GIMBALS,
    QUATERNION,
    RATES,
    REFERENCE,
    STRAYED,
    Constants,
    Inputs,
)
from simulator.vectors import ZERO, Vec, across, combine, cross, unit

_STEP_S = 0.1  # in a burn or in the air
_TUMBLED_RAD = math.pi / 2


class _Observation(NamedTuple):
    specific_force_m_s2: Vec
    thrust_N: Vec
    pointing_error_rad: float
    gain_margin_dB: float
    delay_margin_s: float
    substep_s: float


class RigidBody:
    """Six degrees of freedom, steered by gimbals and jets. At lift-off its y axis is the ascent's normal."""

    refinement = 1.0
    """Every step and substep is divided by this. A subclass may raise it, to check the convergence."""
    _configuration: Configuration
    _command: AttitudeCommand
    _observation: _Observation | None

    def __init__(self, mission: Mission, truth: Truth, world: World, plane_normal: Vec) -> None:
        self._mission, self._world, self._names = mission, world, list(mission.shapes)
        self.bodies = hardware.body_table(list(mission.shapes.values()))
        self._nozzles = {
            name: hardware.nozzle_columns(
                self._names.index(name),
                mission.shapes[name],
                stage.gimbal,
                truth.stages.get(name, StageTruth()).misalignment_deg or (0.0, 0.0),
            )
            for name, stage in mission.stages.items()
        }
        earth, autopilot = mission.earth, mission.autopilot
        self._constants = Constants(
            mu_m3_s2=earth.mu_m3_s2,
            oblateness_m2=1.5 * earth.j2 * earth.radius_m**2,
            rotation_rad_s=earth.rotation_rad_s,
            bandwidth_rad_s=autopilot.bandwidth_rad_s or 0.0,
            jets_rad_s2=math.radians(autopilot.jets_deg_s2 or 0.0),
            slew_rad_s=math.radians(autopilot.slew_rate_deg_s or math.inf),
            refinement=float(self.refinement),
        )
        self._aerodynamics: Aerodynamics | None = None
        self._deflected: set[str] = set()
        self._tick = 0
        self.failure: str | None = None
        pad = world.airflow(0.0, pad_motion(mission, 0.0))
        up = unit(pad.vertical)
        sideways = across(up, plane_normal)
        self._pad_altitude_m = pad.altitude_m
        self._upright = Turn.from_matrix([up, sideways, cross(up, sideways)]).inv()
        self._hold_on_pad()

    def place(self, motion: Motion, quaternion: Quaternion, body_rates_rad_s: Vec) -> None:
        """Put the body in free flight in this state, with its gimbals centred."""
        self._state = np.zeros(GIMBALS + GIMBAL_SIZE * len(self._names))
        self._state[:REFERENCE] = *motion, *quaternion, *body_rates_rad_s
        self._state[REFERENCE : REFERENCE + 3] = to_launch_frame(quaternion, NOSE)
        self._airborne, self._gimbal_peaks = True, (0.0, 0.0)
        self._inputs: Inputs | None = None
        self._read_state()

    def configure(self, configuration: Configuration) -> None:
        self._configuration, self._observation = configuration, None
        # A nozzle returns to the centre once its motor is off, so that a relight does not start with a kick.
        for name in self._deflected.difference(configuration.burns, configuration.stuck_gimbals):
            start = GIMBALS + GIMBAL_SIZE * self._names.index(name)
            self._state[start : start + GIMBAL_SIZE] = 0.0
            self._deflected.remove(name)
        self._deflected.update(configuration.burns)
        if configuration.aerodynamics is not self._aerodynamics:
            self._aerodynamics, self._inputs = configuration.aerodynamics, None
            self._expected = Aerodynamics(configuration.aerodynamics.vehicle, Truth())
        masses_kg = {PAYLOAD: configuration.payload_kg, **configuration.masses_kg}
        self.bodies[:, hardware.MASS] = [masses_kg.get(name, 0.0) for name in self._names]
        rows = [
            hardware.motor_row(burn, self._nozzles[name], name in configuration.stuck_gimbals)
            for name, burn in configuration.burns.items()
        ]
        if not rows:
            self._gimbal_peaks = 0.0, 0.0
        self._motors = np.array(rows, dtype=float).reshape(-1, hardware.MOTOR_COLUMNS)

    def steer(self, command: AttitudeCommand) -> None:
        self._command, self._inputs = command, None

    def thrust_direction(self) -> Vec:
        return unit(self._observe().thrust_N) if self._configuration.burns else ZERO

    def specific_force(self) -> Vec:
        return self._observe().specific_force_m_s2

    def rotation(self) -> Rotation:
        _, _, error_rad, gain_dB, delay_s, _ = self._observe()
        # Without the rounding, a gimbal at its limit would read a last digit over it.
        angle_deg, rate_deg_s = [round(math.degrees(peak), 12) for peak in self._gimbal_peaks]
        return Rotation(
            self._quaternion, self._rates, angle_deg, rate_deg_s, math.degrees(error_rad), gain_dB, delay_s
        )

    def longest_step_s(self) -> float:
        configuration, world = self._configuration, self._world
        step_s = world.longest_step_s(
            self.motion, self.air, configuration.aerodynamics.shape, configuration.mass_kg
        )
        if configuration.burns or not self._command.in_coast or world.is_in_the_air(self.air):
            step_s = min(step_s, _STEP_S)
        return step_s / self.refinement

    def step(self, step_s: float) -> float:
        state, peaks, inputs = self._propagate(step_s)
        if self._airborne and self._altitude_m(state) <= 0:
            self.failure = "hit the ground"
            step_s = seconds(max(ticks(self._time_to_ground(step_s)), 1))
            state, peaks, inputs = self._propagate(step_s)
        self._tick += ticks(step_s)
        if not self._airborne:
            has_risen = self._altitude_m(state) > self._pad_altitude_m + LIFT_OFF_M
            if not (self._configuration.burns and has_risen):
                self._hold_on_pad()
                return step_s
        self._airborne, self._state, self._gimbal_peaks, self._inputs = True, state, peaks, inputs
        self._read_state()
        if state[STRAYED] > _TUMBLED_RAD and not self.failure:
            self.failure = "tumbled"
        return step_s

    def _propagate(self, step_s: float) -> tuple[Floats, tuple[float, float], Inputs]:
        """Return the state after a step, the gimbals' peaks during it, and the inputs at its end."""
        observation, position, velocity = self._observe(), self.motion[:3], self.motion[3:]
        # The inputs change slowly enough that a steady acceleration predicts where to take them.
        acceleration = combine(1.0, self._world.gravity(position), 1.0, observation.specific_force_m_s2)
        final_m_s = combine(1.0, velocity, step_s, acceleration)
        motion = combine(1.0, position, step_s / 2, combine(1.0, velocity, 1.0, final_m_s)) + final_m_s
        air = self._world.airflow(seconds(self._tick) + step_s, motion)
        start, end = self._inputs_now(), self._inputs_at(step_s, motion, air)
        state, substeps = self._state.copy(), math.ceil(step_s / observation.substep_s)
        peaks = equations.propagate(
            state, self.bodies, self._motors, start, end, self._constants, step_s, substeps
        )
        return state, peaks, end

    def _time_to_ground(self, step_s: float) -> float:
        def altitude_m(time_s: float) -> float:
            return self._altitude_m(self._propagate(time_s)[0]) if time_s else self.air.altitude_m

        return float(brentq(altitude_m, 0.0, step_s)) if self.air.altitude_m > 0 else 0.0

    def _altitude_m(self, state: Floats) -> float:
        return self._world.altitude_m(state[:6].tolist())

    def _hold_on_pad(self) -> None:
        time_s, spin_rad_s = seconds(self._tick), (0.0, 0.0, self._world.rotation_rad_s)
        turn = Turn.from_rotvec(time_s * np.array(spin_rad_s)) * self._upright
        quaternion = tuple(turn.as_quat(scalar_first=True).tolist())
        self.place(pad_motion(self._mission, time_s), quaternion, to_body_axes(quaternion, spin_rad_s))
        self._airborne = False

    def _read_state(self) -> None:
        numbers = tuple(self._state[:REFERENCE].tolist())
        self.motion: Motion = numbers[:QUATERNION]
        self._quaternion: Quaternion = numbers[QUATERNION:RATES]
        self._rates: Vec = numbers[RATES:]
        w, x, y, z = self._quaternion
        self.axis: Vec = 1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)
        self.air = self._world.airflow(seconds(self._tick), self.motion)
        self._observation = None

    def _observe(self) -> _Observation:
        if self._observation is None:
            arguments = self._state, self.bodies, self._motors, self._inputs_now(), self._constants
            self._observation = _Observation(*equations.observe(*arguments))
        return self._observation

    def _inputs_now(self) -> Inputs:
        if self._inputs is None:
            self._inputs = self._inputs_at(0.0, self.motion, self.air)
        return self._inputs

    def _inputs_at(self, ahead_s: float, motion: Motion, air: Airflow) -> Inputs:
        configuration, time_s = self._configuration, seconds(self._tick) + ahead_s
        true, expected, half_density = configuration.aerodynamics, self._expected, air.density_kg_m3 / 2
        force_N = ZERO
        if self._world.environment:
            burnt_kg = sum(burn.burnt_kg(ahead_s) for burn in configuration.burns.values())
            force_N = self._world.added_force_N(time_s, motion, configuration.mass_kg - burnt_kg)
        return Inputs(
            self._command.axis(time_s, motion, air),
            combine(1.0, motion[3:], -1.0, air.velocity_m_s),
            force_N,
            air.pressure_Pa,
            half_density * true.drag_area_m2(air.mach),
            half_density * true.normal_area_m2(air.mach),
            true.centre_of_pressure_m(air.mach),
            half_density * expected.normal_area_m2(air.mach),
            expected.centre_of_pressure_m(air.mach),
        )
