"""What the estimator assumes before it has seen anything: the scenario's sigmas, with floors."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.dynamics.scales import Scales, scales_of
from guidance.dynamics.vehicle import PhaseSequence, burn_times_s, sequence_of
from guidance.navigation import filter_layout as layout
from guidance.navigation import views
from guidance.navigation.filter_layout import FilterModel
from guidance.navigation.settings import FILTER
from guidance.navigation.views import stages_in, winds_in
from interfaces.fields import Floats
from interfaces.mission import PROFILE_STEP_KM, WANDER_POINTS, Mission, StageDispersions, sigma

LEVEL_SPACING_M = 1e3 * PROFILE_STEP_KM
_SECONDS_PER_HOUR = 3600


@dataclass(frozen=True, eq=False)
class Priors:
    mission: Mission
    scales: Scales
    nominal: PhaseSequence
    burn_times_s: Floats
    spreads: tuple[StageDispersions, ...]
    mean: Floats
    sigmas: Floats
    """Shaped like the state vector."""
    model: FilterModel


def priors_of(mission: Mission) -> Priors:
    scales, nominal, times_s = scales_of(mission), sequence_of(mission), burn_times_s(mission)
    spreads = tuple(mission.dispersions.stages.get(name, StageDispersions()) for name in mission.stages)
    wander_s = FILTER.wander_correlation * times_s / (WANDER_POINTS - 1)
    size = layout.FIRST_STAGE + layout.STAGE_WIDTH * len(spreads)

    mean, sigmas = np.zeros(size), np.zeros(size)
    mean[views.MOTION], mean[views.AIR], stages_in(mean)[:, views.FACTORS] = nominal.start, 1.0, 1.0
    _fill_air(mission, scales, sigmas)
    _fill_sensors(mission, sigmas)
    for block, spread, correlation_s in zip(stages_in(sigmas), spreads, wander_s, strict=True):
        _fill_stage(mission, spread, correlation_s, block)

    sizes = [
        (stage.count * stage.dry_kg, stage.count * stage.propellant_kg, stage.count * stage.nozzle_area_m2)
        for stage in mission.stages.values()
    ]
    model = FilterModel(
        curves=nominal.curves,
        curve_starts=nominal.curve_starts,
        stages=np.column_stack([sizes, wander_s]),
        priors=np.array([sigmas, *_bounds(size)]),
        reading_variances=_reading_sigmas(mission) ** 2,
        has_unit=mission.sensors.inertial is not None,
        level_spacing_m=LEVEL_SPACING_M,
        gust_depth_m=FILTER.gust_depth * LEVEL_SPACING_M,
        longest_step_s=FILTER.longest_step_rad * scales.time_s,
        longest_rise_m=FILTER.longest_rise * scales.scale_height_m,
        air_top_m=float(scales.sensible_altitude_m),
        motor_walk_per_s=FILTER.motor_walk_per_s,
        stray_m2_s3=FILTER.stray_m2_s3,
        drag_noise=FILTER.drag_noise,
        thrust_noise=FILTER.thrust_noise,
        underweighting=FILTER.underweighting,
    )
    return Priors(mission, scales, nominal, times_s, spreads, mean, sigmas, model)


def empty_mass_slopes(priors: Priors, phase: int, spent: Floats) -> Floats:
    """Partial derivatives by the state of the mass in a phase, once the `spent` stages (1 or 0) are empty."""
    slopes, sizes, aboard = np.zeros(len(priors.mean)), priors.model.stages, priors.nominal.aboard[phase]
    stages_in(slopes)[:, layout.DRY] = aboard * sizes[:, layout.DRY_KG]
    stages_in(slopes)[:, layout.PROPELLANT] = aboard * (1 - spent) * sizes[:, layout.PROPELLANT_KG]
    return slopes


def sensor_sigmas(mission: Mission) -> Floats:
    """The white noise on a position and velocity that no inertial unit has integrated."""
    sensors = mission.sensors
    position_m = max(sensors.position_m, FILTER.least_position_m)
    return np.repeat([position_m, max(sensors.velocity_m_s, FILTER.least_velocity_m_s)], 3)


def declared_air_sigmas(mission: Mission) -> Floats:
    """Of the drag, the density and the upper density, with no floor."""
    spreads = mission.dispersions
    return np.array([sigma(spreads.drag), sigma(spreads.density), sigma(spreads.upper_density)])


def declared_sensor_share(mission: Mission) -> float:
    """Of the variance that the filter gives the published velocity, how much is declared and not a floor."""
    noise_m_s = mission.sensors.velocity_m_s * (mission.sensors.inertial is None)
    return min(noise_m_s / FILTER.least_velocity_m_s, 1.0) ** 2


def declared_noise_share(priors: Priors) -> float:
    """Of the variance of what blurs the filter's view of the drag, how much is declared and not a floor."""
    mission, unit = priors.mission, priors.mission.sensors.inertial
    of_air = sigma(mission.dispersions.density_profile) / priors.sigmas[layout.LOCAL_DENSITY]
    of_motors = max(sigma(spread.thrust_wander) for spread in priors.spreads) / FILTER.least_burn_rate
    return float(min(of_air**2 + declared_sensor_share(mission) + of_motors**2 + (unit is not None), 1.0))


def _fill_air(mission: Mission, scales: Scales, sigmas: Floats) -> None:
    spreads = mission.dispersions
    sigmas[layout.DRAG : layout.UPPER_DENSITY + 1] = declared_air_sigmas(mission)
    sigmas[layout.DRAG] = max(sigmas[layout.DRAG], FILTER.least_drag)
    sigmas[layout.LOCAL_DENSITY] = math.hypot(sigma(spreads.density_profile), FILTER.least_local_density)
    if scales.sensible_altitude_m > 0:
        sigmas[views.GUST] = FILTER.gust_share * sigma(spreads.wind_m_s)
        winds_in(sigmas)[:] = sigma(spreads.wind_m_s)


def _fill_sensors(mission: Mission, sigmas: Floats) -> None:
    sensors, unit = mission.sensors, mission.sensors.inertial
    if unit is None or unit.gnss_period_s is not None:
        sigmas[views.POSITION_BIAS] = sensors.position_bias_m
        sigmas[views.VELOCITY_BIAS] = sensors.velocity_bias_m_s
    sigmas[views.ACCELERATION_BIAS] = sensors.acceleration_bias_m_s2 * sensors.accelerometer
    if unit is not None:
        drift_rad_s = math.radians(unit.gyro_drift_deg_h) / _SECONDS_PER_HOUR
        sigmas[views.UNIT] = np.repeat(
            [unit.bias_m_s2, unit.scale, math.radians(unit.alignment_deg), drift_rad_s], 3
        )


def _fill_stage(mission: Mission, spread: StageDispersions, correlation_s: float, block: Floats) -> None:
    block[layout.BURN_RATE] = max(sigma(spread.burn_rate), FILTER.least_burn_rate)
    block[layout.ISP] = max(sigma(spread.isp), FILTER.least_isp)
    block[layout.PROPELLANT] = sigma(spread.propellant_mass)
    block[layout.DRY] = max(sigma(spread.dry_mass), FILTER.least_dry_mass * mission.sensors.publish_mass)
    block[layout.WANDER] = math.sqrt(FILTER.wander_variance_share) * sigma(spread.thrust_wander)
    block[layout.WANDER_SLOPE] = block[layout.WANDER] / correlation_s


def _bounds(size: int) -> tuple[Floats, Floats]:
    lowest, highest = np.full(size, -np.inf), np.full(size, np.inf)
    for bounds, air, stage in zip((lowest, highest), FILTER.air_bounds, FILTER.stage_bounds, strict=True):
        bounds[views.AIR], stages_in(bounds)[:, views.FACTORS] = air, stage
        stages_in(bounds)[:, layout.WANDER] = stage - 1
    return lowest, highest


def _reading_sigmas(mission: Mission) -> Floats:
    sensors, sigmas = mission.sensors, np.zeros(layout.READINGS)
    sigmas[views.MOTION] = sigmas[views.READ_FIX] = sensor_sigmas(mission)
    if sensors.inertial is not None:  # its errors are states
        sigmas[views.POSITION], sigmas[views.VELOCITY] = FILTER.least_position_m, FILTER.least_velocity_m_s
    sigmas[views.READ_ACCELERATION] = max(sensors.acceleration_m_s2, FILTER.least_acceleration_m_s2)
    sigmas[layout.READ_MASS] = max(sensors.mass_kg, FILTER.least_mass_kg)
    return sigmas
