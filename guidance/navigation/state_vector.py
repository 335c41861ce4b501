"""The EKF's state vector and measurement vector, and their priors: the scenario's sigmas, with floors."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from guidance.dynamics.aerodynamics import has_normal_force
from guidance.dynamics.scales import Scales, scales_of
from guidance.dynamics.vehicle import PhaseSequence, burn_times_s, sequence_of
from interfaces.fields import Floats
from interfaces.jit import Floats1, Floats2, Ints1, inner
from interfaces.mission import PROFILE_STEP_KM, WANDER_POINTS, Mission, StageDispersions, sigma

# These are the indices at which the states start. A factor is nominally 1, and an error is nominally 0.
POSITION, VELOCITY = 0, 3  # The inertial navigation solution, which is the true motion plus INS_ERROR.
NORMAL_FORCE, DRAG, DENSITY, UPPER_DENSITY = 6, 7, 8, 9  # The factors of the same names in [truth].
LOCAL_DENSITY = 10  # A further factor on the density at the vehicle's altitude.
GUST = 11  # The wind at the vehicle, east and north, that the wind's levels do not explain.
MISALIGNMENT = 13  # The thrust's tilt toward `Interval.side`, and at right angles to that.
POSITION_BIAS, VELOCITY_BIAS, ACCELERATION_BIAS = 15, 18, 21  # The biases in [sensors].
INS_ERROR = 24  # The inertial solution's error in position and velocity. It is zero without an IMU.
IMU_BIAS, IMU_SCALE, IMU_ALIGNMENT, IMU_DRIFT = 30, 33, 36, 39  # The errors in [sensors.inertial].
WIND = 42  # The forecast's error, east and north, at each level above the ground.
WIND_LEVELS = 9
FIRST_STAGE = WIND + 2 * WIND_LEVELS

# Each stage then has a block of these states.
PROGRESS = 0  # How far the motor is along its nominal curves, in seconds at full throttle.
BURN_RATE, ISP, PROPELLANT, DRY = 1, 2, 3, 4  # The factors in [truth.stages].
WANDER, WANDER_SLOPE = 5, 6  # The burn rate is multiplied by 1 + WANDER. The slope is per full-throttle s.
STAGE_WIDTH = 7

MOTION = slice(POSITION, VELOCITY + 3)
AIR = slice(NORMAL_FORCE, LOCAL_DENSITY + 1)
CONSTANT_AIR = slice(DRAG, UPPER_DENSITY + 1)
MOTION_BIAS = slice(POSITION_BIAS, ACCELERATION_BIAS)
IMU_ERRORS = slice(IMU_BIAS, WIND)
STAGE_FACTORS = slice(BURN_RATE, DRY + 1)

# The measurement vector holds the published position and velocity, and then these. An absent one is NaN.
# READ_MAGNITUDE is the length of the accelerometer's vector, which is read in its place under a gimbal.
READ_ACCELERATION, READ_MAGNITUDE, READ_MASS, READ_FIX, READINGS = 6, 9, 10, 11, 17

# These are the columns of FilterModel.stages. WANDER_S is the wander's correlation time.
DRY_KG, PROPELLANT_KG, NOZZLE_M2, WANDER_S = range(4)

LEVEL_SPACING_M = 1e3 * PROFILE_STEP_KM
GUST_DEPTH_M = 0.2 * LEVEL_SPACING_M  # The gust is correlated over this much altitude.

# The prior sigmas have floors, so that the filter still finds an error that the scenario did not declare.
MIN_DRAG, MIN_BURN_RATE = 0.03, 0.01
_MIN_LOCAL_DENSITY, _MIN_ISP = 0.015, 0.002
_MIN_NORMAL_FORCE = 0.05
_MIN_GUST_M_S = 2.0  # This floor needs a normal force, since the drag alone hardly shows a wind.
_MIN_DRY_MASS = 1e-3  # This floor needs a mass gauge, since nothing else tells the mass from the thrust.

# The measurements' sigmas have floors too, or perfect sensors would measure the integrator's own error.
MIN_VELOCITY_M_S = 2e-4
_MIN_POSITION_M, _MIN_ACCELERATION_M_S2, _MIN_MASS_KG = 0.02, 1e-3, 0.005

# No measurement moves a factor past these bounds, beyond which the model makes no sense.
_AIR_BOUNDS, _STAGE_BOUNDS = (0.1, 10.0), (0.05, 3.0)

# A drawn wander is straight lines between independent points. A smooth process has the same power at low
# frequencies if it has this share of their variance, and this share of their spacing as its correlation time.
_WANDER_VARIANCE_SHARE, _WANDER_CORRELATION = 0.75, 1 / 3

# Real winds vary between the levels and blow at the ground, so the gust has this share of the wind's sigma.
_GUST_SHARE = 0.25

# An integration step covers at most this angle of a surface orbit, and this many scale heights of the air.
_MAX_STEP_RAD, _MAX_STEP_SCALE_HEIGHTS = 0.0125, 0.4


def span(first: int, count: int = 3) -> slice:
    return slice(first, first + count)


def stages_in(vector: NDArray[Any]) -> NDArray[Any]:
    """Return a view, as [stage, state], of any array that is shaped like the state vector."""
    return vector[FIRST_STAGE:].reshape(-1, STAGE_WIDTH)


def winds_in(vector: NDArray[Any]) -> NDArray[Any]:
    """Return a view, as [level, (east, north)], of any array that is shaped like the state vector."""
    return vector[WIND:FIRST_STAGE].reshape(-1, 2)


@inner
def stage_block(stage: int) -> int:
    """Return the index at which a stage's states start."""
    return FIRST_STAGE + STAGE_WIDTH * stage


@inner
def level_weight(altitude_m: float | Floats, level: int | NDArray[np.int64]) -> Any:
    """Return a level's weight in linear interpolation. Level 0 is the ground, which has no wind state."""
    return np.maximum(1 - np.abs(altitude_m / LEVEL_SPACING_M - level), 0.0)


class FilterModel(NamedTuple):
    """The constants of one flight that the filter's kernel reads."""

    curves: Floats2
    """The nominal motors, laid out with `curve_starts` as in a `PhaseSequence`."""
    curve_starts: Ints1
    stages: Floats2
    """[stage, column]"""
    prior_sigmas: Floats1
    bounds: Floats2
    """[(lowest, highest), state]"""
    reading_variances: Floats1
    has_imu: bool
    max_step_s: float
    max_climb_m: float
    """The most altitude that one integration step covers below `air_top_m`."""
    air_top_m: float
    turbulence_m_s: float
    motor_walk_per_s: float = 1e-11
    """The variance that a burning motor's factors gain, which keeps their Kalman gain above zero."""
    acceleration_noise_m2_s3: float = 1e-9
    """The spectral density of the accelerations that the model lacks."""
    drag_noise: float = 0.004
    """The drag's relative sigma. The air changes between two states, and the tables have corners."""
    normal_force_noise: float = 0.05
    """The normal force's relative sigma, for the same reasons."""
    gust_noise: float = 0.2
    """The share of the gust's sigma by which it changes within a step, where its state stands still."""
    thrust_noise: float = 1e-4
    """The thrust's relative sigma at the instant of an accelerometer's reading."""
    underweighting: float = 0.02
    """The share of an innovation that is added to its sigma, to allow for the linearisation's error."""


@dataclass(frozen=True, eq=False)
class Priors:
    """What the filter knows before its first measurement."""

    mission: Mission
    scales: Scales
    nominal: PhaseSequence
    burn_times_s: Floats
    stage_dispersions: tuple[StageDispersions, ...]
    mean: Floats
    sigmas: Floats
    model: FilterModel

    def empty_mass_gradient(self, phase: int, is_empty: NDArray[np.bool_]) -> Floats:
        """Return the gradient of the vehicle's mass in a phase, once the marked stages have burnt out."""
        gradient, sizes, aboard = np.zeros(len(self.mean)), self.model.stages, self.nominal.aboard[phase]
        stages_in(gradient)[:, DRY] = aboard * sizes[:, DRY_KG]
        stages_in(gradient)[:, PROPELLANT] = aboard * ~is_empty * sizes[:, PROPELLANT_KG]
        return gradient


@dataclass(eq=False, slots=True)
class Belief:
    """The filter's mean and covariance. An estimate keeps a reference to them, so change only a copy."""

    priors: Priors
    mean: Floats
    covariance: Floats

    def copy(self) -> "Belief":
        return Belief(self.priors, self.mean.copy(), self.covariance.copy())

    def variance(self, gradient: Floats) -> float:
        """Return the variance of a function of the state that has this gradient."""
        return max(float(gradient @ self.covariance @ gradient), 0.0)

    def log_gradient(self, factors: list[int]) -> Floats:
        """Return the gradient of the logarithm of these states' product."""
        gradient = np.zeros(len(self.mean))
        gradient[factors] = 1 / self.mean[factors]
        return gradient

    @property
    def navigation_covariance(self) -> Floats:
        """The covariance of the true position and velocity, followed by the IMU's twelve constant errors."""
        states = np.eye(len(self.mean))
        rows = np.vstack([states[MOTION] - states[span(INS_ERROR, 6)], states[IMU_ERRORS]])
        return rows @ self.covariance @ rows.T


def priors_of(mission: Mission) -> Priors:
    scales, nominal, times_s = scales_of(mission), sequence_of(mission), burn_times_s(mission)
    dispersions = tuple(mission.dispersions.stages.get(name, StageDispersions()) for name in mission.stages)
    wander_s = _WANDER_CORRELATION * times_s / (WANDER_POINTS - 1)
    size = stage_block(len(dispersions))

    mean, sigmas = np.zeros(size), np.zeros(size)
    mean[MOTION], mean[AIR], stages_in(mean)[:, STAGE_FACTORS] = nominal.start, 1.0, 1.0
    _fill_air_sigmas(mission, scales, sigmas)
    _fill_sensor_sigmas(mission, sigmas)
    for block, stage, correlation_s in zip(stages_in(sigmas), dispersions, wander_s, strict=True):
        block[BURN_RATE] = max(sigma(stage.burn_rate), MIN_BURN_RATE)
        block[ISP] = max(sigma(stage.isp), _MIN_ISP)
        block[PROPELLANT] = sigma(stage.propellant_mass)
        block[DRY] = max(sigma(stage.dry_mass), _MIN_DRY_MASS * mission.sensors.publish_mass)
        block[WANDER] = math.sqrt(_WANDER_VARIANCE_SHARE) * sigma(stage.thrust_wander)
        block[WANDER_SLOPE] = block[WANDER] / correlation_s

    bounds = np.array([np.full(size, -np.inf), np.full(size, np.inf)])
    for row, air, factor in zip(bounds, _AIR_BOUNDS, _STAGE_BOUNDS, strict=True):
        row[AIR], stages_in(row)[:, STAGE_FACTORS], stages_in(row)[:, WANDER] = air, factor, factor - 1

    sizes = [
        (stage.count * stage.dry_kg, stage.count * stage.propellant_kg, stage.count * stage.nozzle_area_m2)
        for stage in mission.stages.values()
    ]
    model = FilterModel(
        curves=nominal.curves,
        curve_starts=nominal.curve_starts,
        stages=np.column_stack([sizes, wander_s]),
        prior_sigmas=sigmas,
        bounds=bounds,
        reading_variances=_reading_sigmas(mission) ** 2,
        has_imu=mission.sensors.inertial is not None,
        max_step_s=_MAX_STEP_RAD * scales.time_s,
        max_climb_m=_MAX_STEP_SCALE_HEIGHTS * scales.scale_height_m,
        air_top_m=float(scales.sensible_altitude_m),
        turbulence_m_s=float(mission.dispersions.turbulence_m_s),
    )
    return Priors(mission, scales, nominal, times_s, dispersions, mean, sigmas, model)


def fix_sigmas(mission: Mission) -> Floats:
    """Return the white noise on a direct measurement of position and velocity, such as a satellite fix."""
    sensors = mission.sensors
    position_m = max(sensors.position_m, _MIN_POSITION_M)
    return np.repeat([position_m, max(sensors.velocity_m_s, MIN_VELOCITY_M_S)], 3)


def declared_air_sigmas(mission: Mission) -> Floats:
    """Return the scenario's sigmas of the drag, the density and the upper density, with no floor."""
    dispersions = mission.dispersions
    return np.array([sigma(dispersions.drag), sigma(dispersions.density), sigma(dispersions.upper_density)])


def _fill_air_sigmas(mission: Mission, scales: Scales, sigmas: Floats) -> None:
    dispersions = mission.dispersions
    sigmas[CONSTANT_AIR] = declared_air_sigmas(mission)
    sigmas[DRAG] = max(sigmas[DRAG], MIN_DRAG)
    sigmas[LOCAL_DENSITY] = math.hypot(sigma(dispersions.density_profile), _MIN_LOCAL_DENSITY)
    if scales.sensible_altitude_m > 0:
        sigmas[span(GUST, 2)] = _GUST_SHARE * sigma(dispersions.wind_m_s)
        winds_in(sigmas)[:] = sigma(dispersions.wind_m_s)
        if has_normal_force(mission):
            sigmas[NORMAL_FORCE] = max(sigma(dispersions.normal_force), _MIN_NORMAL_FORCE)
            sigmas[span(GUST, 2)] = max(sigmas[GUST], _MIN_GUST_M_S)


def _fill_sensor_sigmas(mission: Mission, sigmas: Floats) -> None:
    sensors, imu = mission.sensors, mission.sensors.inertial
    if imu is None or imu.gnss_period_s is not None:
        sigmas[MOTION_BIAS] = np.repeat([sensors.position_bias_m, sensors.velocity_bias_m_s], 3)
    sigmas[span(ACCELERATION_BIAS)] = sensors.acceleration_bias_m_s2 * sensors.accelerometer
    if imu is not None:
        alignment_rad, drift_rad_s = (
            math.radians(imu.alignment_deg),
            math.radians(imu.gyro_drift_deg_h) / 3600,
        )
        sigmas[IMU_ERRORS] = np.repeat([imu.bias_m_s2, imu.scale, alignment_rad, drift_rad_s], 3)


def _reading_sigmas(mission: Mission) -> Floats:
    sensors, sigmas = mission.sensors, np.zeros(READINGS)
    sigmas[MOTION] = sigmas[READ_FIX:] = fix_sigmas(mission)
    if sensors.inertial is not None:  # The inertial solution's errors are states, so it has no noise.
        sigmas[MOTION] = np.repeat([_MIN_POSITION_M, MIN_VELOCITY_M_S], 3)
    sigmas[READ_ACCELERATION:READ_MASS] = max(sensors.acceleration_m_s2, _MIN_ACCELERATION_M_S2)
    sigmas[READ_MASS] = max(sensors.mass_kg, _MIN_MASS_KG)
    return sigmas
