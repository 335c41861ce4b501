"""What the vehicle measures of itself: the truth, with noise, bias and the scripted sensor faults."""

from typing import NamedTuple

from interfaces.mission import Sensors
from simulator.conditions import Fault
from simulator.faults import Schedule
from simulator.truth import stream
from simulator.vectors import ZERO, Vec, combine
from simulator.vehicle import Vehicle

_LEAST_MASS_KG = 1e-3  # noise must not make a published mass negative


class Reading(NamedTuple):
    position_m: Vec
    velocity_m_s: Vec
    mass_kg: float | None
    acceleration_m_s2: Vec | None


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
    def __init__(self, sensors: Sensors, faults: Schedule, seed: int | None) -> None:
        self._sensors, self._faults = sensors, faults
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

    def read(self, vehicle: Vehicle) -> Reading:
        if self._last is None or not self._faults.active("sensor-freeze", vehicle.tick):
            self._last = self._measure(vehicle)
        reading = self._last
        spikes, self._single_spikes = self._single_spikes, []
        for spike in spikes + self._faults.active("sensor-spike", vehicle.tick):
            reading = reading._replace(
                position_m=combine(1.0, reading.position_m, 1.0, spike.position_m or ZERO),
                velocity_m_s=combine(1.0, reading.velocity_m_s, 1.0, spike.velocity_m_s or ZERO),
            )
        return reading

    def _measure(self, vehicle: Vehicle) -> Reading:
        sensors, mass_kg, acceleration = self._sensors, None, None
        if sensors.publish_mass:
            mass_kg = max(self._mass_noise.normalvariate(vehicle.mass_kg, sensors.mass_kg), _LEAST_MASS_KG)
        if sensors.accelerometer:
            acceleration = self._accelerometer.measure(vehicle.felt_acceleration())
        position, velocity = vehicle.motion[:3], vehicle.motion[3:]
        return Reading(
            self._position.measure(position), self._velocity.measure(velocity), mass_kg, acceleration
        )
