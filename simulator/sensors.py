"""What the vehicle measures of itself: the truth, with noise, bias and the scripted sensor faults."""

from typing import NamedTuple

from interfaces.messages import Fix
from interfaces.mission import Sensors
from simulator.clock import NEVER, seconds, ticks
from simulator.conditions import Fault, Truth
from simulator.faults import Schedule
from simulator.inertial import InertialUnit
from simulator.truth import stream
from simulator.vectors import ZERO, Vec, combine
from simulator.vehicle import Vehicle

_LEAST_MASS_KG = 1e-3  # noise must not make a published mass negative


class Reading(NamedTuple):
    position_m: Vec
    velocity_m_s: Vec
    mass_kg: float | None
    acceleration_m_s2: Vec | None
    fix: Fix | None


class _Triad:
    """Three axes of one instrument."""

    def __init__(self, seed: int | None, name: str, noise: float, bias: float) -> None:
        self._random, self._noise = stream(seed, f"sensors.{name}"), noise
        self._bias = self._errors(bias)

    def _errors(self, sigma: float) -> Vec:
        normal = self._random.normalvariate
        return normal(0.0, sigma), normal(0.0, sigma), normal(0.0, sigma)

    def measure(self, true: Vec) -> Vec:
        biased = combine(1.0, true, 1.0, self._bias)
        return combine(1.0, biased, 1.0, self._errors(self._noise)) if self._noise else biased


class Instruments:
    def __init__(
        self, vehicle: Vehicle, sensors: Sensors, truth: Truth, faults: Schedule, seed: int | None
    ) -> None:
        self._vehicle, self._sensors, self._faults = vehicle, sensors, faults
        self._unit = None if truth.inertial is None else InertialUnit(truth.inertial, vehicle.world)
        fix_period_s = sensors.inertial.gnss_period_s if sensors.inertial else None
        self._fix_period = max(ticks(fix_period_s or 0.0), 1)
        self._next_fix = 0 if fix_period_s else NEVER
        self._position = _Triad(seed, "position", sensors.position_m, sensors.position_bias_m)
        self._velocity = _Triad(seed, "velocity", sensors.velocity_m_s, sensors.velocity_bias_m_s)
        self._accelerometer = _Triad(
            seed, "acceleration", sensors.acceleration_m_s2, sensors.acceleration_bias_m_s2
        )
        self._mass_noise = stream(seed, "sensors.mass")
        self._last: Reading | None = None
        self._single_spikes: list[Fault] = []

    def spike_once(self, fault: Fault) -> None:
        self._single_spikes.append(fault)

    def read(self) -> Reading:
        now = self._vehicle.tick
        if self._last is None or not self._faults.active("sensor-freeze", now):
            reading = self._last = self._measure()
        else:
            reading = self._last._replace(fix=None)  # a fix is of its own instant, or there is none
        spikes, self._single_spikes = self._single_spikes, []
        for spike in spikes + self._faults.active("sensor-spike", now):
            reading = reading._replace(
                position_m=combine(1.0, reading.position_m, 1.0, spike.position_m or ZERO),
                velocity_m_s=combine(1.0, reading.velocity_m_s, 1.0, spike.velocity_m_s or ZERO),
            )
        return reading

    def _measure(self) -> Reading:
        vehicle, sensors, unit = self._vehicle, self._sensors, self._unit
        mass_kg = acceleration = None
        if sensors.publish_mass:
            noise_kg = self._mass_noise.normalvariate(0.0, sensors.mass_kg) if sensors.mass_kg else 0.0
            mass_kg = max(vehicle.mass_kg + noise_kg, _LEAST_MASS_KG)
        if sensors.accelerometer:
            felt = vehicle.felt_acceleration()
            acceleration = self._accelerometer.measure(
                unit.sensed(felt, seconds(vehicle.tick)) if unit else felt
            )
        if unit is None:
            return Reading(*self._position_and_velocity(), mass_kg, acceleration, None)
        unit.follow(vehicle.rows)
        position = combine(1.0, vehicle.motion[:3], 1.0, unit.position_error_m)
        velocity = combine(1.0, vehicle.motion[3:], 1.0, unit.velocity_error_m_s)
        return Reading(position, velocity, mass_kg, acceleration, self._fix())

    def _position_and_velocity(self) -> tuple[Vec, Vec]:
        motion = self._vehicle.motion
        return self._position.measure(motion[:3]), self._velocity.measure(motion[3:])

    def _fix(self) -> Fix | None:
        now = self._vehicle.tick
        if now < self._next_fix:
            return None
        self._next_fix = (now // self._fix_period + 1) * self._fix_period
        position, velocity = self._position_and_velocity()
        return Fix(position_m=position, velocity_m_s=velocity)
