"""What the vehicle measures of itself: the truth, with noise, bias and the scripted sensor faults."""

from typing import NamedTuple

from interfaces.messages import Fix
from interfaces.mission import Sensors
from simulator.clock import NEVER, seconds, ticks
from simulator.conditions import Fault, InertialTruth, Truth
from simulator.dynamics import Motion, World
from simulator.faults import Schedule
from simulator.plant import Plant, platform_turn_rad
from simulator.truth import stream
from simulator.vectors import ZERO, Vec, combine, rotated

_LEAST_MASS_KG = 1e-3  # noise must not make a published mass negative


class InertialUnit:
    """A stable platform on the launch frame's axes, with the navigation that integrates it.

    It integrates only its error from the true path, so a perfect unit gives the truth exactly.
    """

    def __init__(self, errors: InertialTruth, world: World) -> None:
        self._errors, self._world = errors, world
        self._bias_m_s2 = errors.bias_m_s2 or ZERO
        self._scale = errors.scale or ZERO
        self.position_error_m = self.velocity_error_m_s = ZERO
        self._last: tuple[float, Motion] | None = None

    def on_platform(self, vector: Vec, time_s: float) -> Vec:
        """Return a true vector's components on the platform's axes."""
        return rotated(vector, platform_turn_rad(self._errors, time_s))

    def sense(self, specific_force_m_s2: Vec, time_s: float) -> Vec:
        """Return what the accelerometers read."""
        (x, y, z), scale, bias = self.on_platform(specific_force_m_s2, time_s), self._scale, self._bias_m_s2
        return (1.0 + scale[0]) * x + bias[0], (1.0 + scale[1]) * y + bias[1], (1.0 + scale[2]) * z + bias[2]

    def follow(self, time_s: float, motion: Motion) -> None:
        """Integrate the navigation error up to this next point of the true path."""
        if self._last and time_s > self._last[0]:
            self._step(*self._last, motion, time_s - self._last[0])
        self._last = time_s, motion

    def _step(self, start_s: float, start: Motion, end: Motion, step_s: float) -> None:
        """Take a velocity Verlet step. The unit senses all that gravity does not explain, even the pad."""
        gravity = self._world.gravity
        (gx, gy, gz), (hx, hy, hz) = start_gravity, end_gravity = gravity(start), gravity(end)
        force = (
            (end[3] - start[3]) / step_s - (gx + hx) / 2,
            (end[4] - start[4]) / step_s - (gy + hy) / 2,
            (end[5] - start[5]) / step_s - (gz + hz) / 2,
        )
        error_m_s2 = combine(1.0, self.sense(force, start_s + step_s / 2), -1.0, force)
        self._kick(step_s / 2, error_m_s2, start, start_gravity)
        self.position_error_m = combine(1.0, self.position_error_m, step_s, self.velocity_error_m_s)
        self._kick(step_s / 2, error_m_s2, end, end_gravity)

    def _kick(self, span_s: float, error_m_s2: Vec, motion: Motion, true_gravity: Vec) -> None:
        (x, y, z), (vx, vy, vz) = self.position_error_m, self.velocity_error_m_s
        gx, gy, gz = self._world.gravity((motion[0] + x, motion[1] + y, motion[2] + z))
        self.velocity_error_m_s = (
            vx + span_s * (error_m_s2[0] + (gx - true_gravity[0])),
            vy + span_s * (error_m_s2[1] + (gy - true_gravity[1])),
            vz + span_s * (error_m_s2[2] + (gz - true_gravity[2])),
        )


class Reading(NamedTuple):
    position_m: Vec
    velocity_m_s: Vec
    mass_kg: float | None
    acceleration_m_s2: Vec | None
    attitude: Vec
    fix: Fix | None


class _Triad:
    """The three axes of one instrument, with a fixed bias and white noise."""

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
    """All the sensors that a published state comes from."""

    def __init__(
        self, plant: Plant, world: World, sensors: Sensors, truth: Truth, faults: Schedule, seed: int | None
    ) -> None:
        self._plant, self._sensors, self._faults = plant, sensors, faults
        self._unit = None if truth.inertial is None else InertialUnit(truth.inertial, world)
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

    def follow(self, time_s: float, motion: Motion) -> None:
        """Show the inertial unit, if there is one, the end of each step."""
        if self._unit:
            self._unit.follow(time_s, motion)

    def read(self, now: int, true_mass_kg: float) -> Reading:
        if self._last is None or not self._faults.active("sensor-freeze", now):
            reading = self._last = self._measure(now, true_mass_kg)
        else:
            reading = self._last._replace(fix=None)  # an old fix is never repeated
        spikes, self._single_spikes = self._single_spikes, []
        for spike in spikes + self._faults.active("sensor-spike", now):
            reading = reading._replace(
                position_m=combine(1.0, reading.position_m, 1.0, spike.position_m or ZERO),
                velocity_m_s=combine(1.0, reading.velocity_m_s, 1.0, spike.velocity_m_s or ZERO),
            )
        return reading

    def _measure(self, now: int, true_mass_kg: float) -> Reading:
        motion, sensors, unit = self._plant.motion, self._sensors, self._unit
        mass_kg = acceleration = None
        if sensors.publish_mass:
            noise_kg = self._mass_noise.normalvariate(0.0, sensors.mass_kg) if sensors.mass_kg else 0.0
            mass_kg = max(true_mass_kg + noise_kg, _LEAST_MASS_KG)
        if sensors.accelerometer:
            force = self._plant.specific_force()
            acceleration = self._accelerometer.measure(unit.sense(force, seconds(now)) if unit else force)
        if unit is None:
            return Reading(*self._position_and_velocity(), mass_kg, acceleration, self._plant.axis, None)
        position = combine(1.0, motion[:3], 1.0, unit.position_error_m)
        velocity = combine(1.0, motion[3:], 1.0, unit.velocity_error_m_s)
        attitude = unit.on_platform(self._plant.axis, seconds(now))
        return Reading(position, velocity, mass_kg, acceleration, attitude, self._fix(now))

    def _position_and_velocity(self) -> tuple[Vec, Vec]:
        motion = self._plant.motion
        return self._position.measure(motion[:3]), self._velocity.measure(motion[3:])

    def _fix(self, now: int) -> Fix | None:
        if now < self._next_fix:
            return None
        self._next_fix = (now // self._fix_period + 1) * self._fix_period
        # The errors are drawn even in an outage, so that later fixes are those of a flight with none.
        position, velocity = self._position_and_velocity()
        if self._faults.active("gnss-outage", now):
            return None
        return Fix(position_m=position, velocity_m_s=velocity)
