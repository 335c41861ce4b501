"""The predicted footprint: the covariance of a dropped body's impact point, from its release and its fall."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.dynamics.environment import AIR_STEP_M, LOG_DENSITY, World
from guidance.dynamics.vehicle import MASS, STATE, TIME, VELOCITY
from guidance.navigation import state_vector as sv
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.release import state_errors, state_per_m_s
from guidance.navigation.state_vector import Belief
from guidance.navigation.wind import with_levels
from guidance.transcription.descent import ELAPSED, Body, dropped_bodies
from guidance.transcription.trajectory import Propagation, PropagationFailed
from interfaces.fields import Floats
from interfaces.frames import ground_point, wrap_degrees
from interfaces.mission import Mission, sigma

_ELLIPSE_SIGMAS = math.sqrt(-2 * math.log(1 - 0.95))  # This many sigmas hold 95% of a bivariate normal.

# A body's errors are predicted again once their age is this share of the time left until its release.
_RENEWAL_SHARE = 0.25
# A fall's sensitivities to the air are found again once the drag's whole effect has changed by this factor.
_RENEWAL_FACTOR = 1.5

# The error of integrating the ascent and the fall counts as these sigmas of release velocity and of drag.
_MODEL_ERROR_M_S, _MODEL_ERROR_LOG_DRAG = 5e-4, 2e-4
# With perfect sensors, this share of the noise in the wind's estimate is real. The attitude causes it.
_WIND_NOISE_SHARE = 0.15

# The finite-difference steps are about the size of the errors, and far above the integration's error.
_LOG_DENSITY_STEP, _WIND_STEP_M_S = 0.03, 5.0
_TOP_LEVEL = 1.3  # The air above this multiple of the sensible altitude does not brake even a grazing fall.


@dataclass(frozen=True, eq=False)
class ReleaseErrors:
    """The sizes of a body's errors. Unlike the fall's gradients, they hardly change with the steering."""

    covariance: Floats
    """The covariance of the position and velocity at the release, from navigation and pointing."""
    speed_m_s: float
    """The sigma of a further delta-v along the last thrust, which is known too late to correct."""
    log_drag: float
    """The sigma of the logarithm of the falling body's drag over its mass."""
    drift_km2: Floats
    """The covariance, north and east, that the wind and the model's error add to the impact point."""


@dataclass(frozen=True, eq=False)
class _AirSensitivities:
    """How each layer of the air moves an impact point. A field is zero if the scenario has no such error."""

    upper_share: float
    """The share of the drag's whole effect that `upper_density` scales."""
    profile_share: float
    """The root sum square of the shares that the density profile's independent levels scale."""
    km_per_wind_m_s: Floats
    """[(north, east), wind state]"""


class Footprints:
    """Predicts the footprints of one flight, and renews each prediction more often as the release nears."""

    def __init__(self, mission: Mission) -> None:
        stage = mission.splashdown.stage if mission.splashdown else None
        self._splashdown_body = next((body for body in dropped_bodies(mission) if body.name == stage), None)
        self._errors: dict[str, tuple[float, ReleaseErrors]] = {}
        self._sensitivities: dict[str, tuple[float, _AirSensitivities]] = {}
        self._ellipses: dict[str, dict[str, float]] = {}

    def errors(
        self, now: StateEstimate, trajectory: Propagation, body: Body, periods: float = 1.0
    ) -> ReleaseErrors:
        """Return a body's errors, predicted at most this many renewal periods ago.

        `trajectory` starts from `now`. Raise `PropagationFailed` if the body stays in orbit.
        """
        to_go_s = trajectory.ascent.nodes[trajectory.end_node(body.phase), TIME] - now.time_s
        predicted_s, errors = self._errors.get(body.name, (0.0, None))
        if errors is None or now.time_s - predicted_s > periods * _RENEWAL_SHARE * to_go_s:
            errors = _predict_errors(now.belief, trajectory, body, self._air_sensitivities(trajectory, body))
            self._errors[body.name] = now.time_s, errors
            self._ellipses.pop(body.name, None)  # The ellipse's shape is renewed with the errors.
        return errors

    def predictions(
        self, now: StateEstimate, trajectory: Propagation, periods: float = 1.0
    ) -> dict[str, float]:
        """Return the 95% ellipse of the `[splashdown]` stage, or nothing if it has gone or stays in orbit."""
        body = self._splashdown_body
        if body is None or body.phase < trajectory.first_phase:
            return {}
        try:
            latitude_deg, longitude_deg = trajectory.impact(body).angles_deg.tolist()
            errors = self.errors(now, trajectory, body, periods)
            if body.name not in self._ellipses:
                self._ellipses[body.name] = ellipse_of(impact_covariance_km2(errors, trajectory, body))
        except PropagationFailed:
            return {}
        figures = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg} | self._ellipses[body.name]
        is_finite = all(map(math.isfinite, figures.values()))
        return {f"splashdown.{key}": value for key, value in figures.items() if is_finite}

    def _air_sensitivities(self, trajectory: Propagation, body: Body) -> _AirSensitivities:
        effect_km = math.hypot(*_km_per_log_drag(trajectory, body)) + 1e-9
        then_km, sensitivities = self._sensitivities.get(body.name, (effect_km, None))
        if sensitivities is None or max(effect_km / then_km, then_km / effect_km) > _RENEWAL_FACTOR:
            sensitivities = _difference_falls(trajectory, body)
            self._sensitivities[body.name] = effect_km, sensitivities
        return sensitivities


def gradients_km(trajectory: Propagation, body: Body) -> Floats:
    """Return the gradients of an impact point, in kilometres north and east, with respect to the release."""
    impact = trajectory.impact(body, linearise=True)
    return _km_per_degree(trajectory, impact.angles_deg[0])[:, None] * impact.gradients


def fixed_covariance_km2(errors: ReleaseErrors, trajectory: Propagation, body: Body) -> Floats:
    """Return the part of the impact point's covariance that no direction of the last thrust can remove."""
    by_state = gradients_km(trajectory, body)[:, :STATE]
    drag_km = errors.log_drag * _km_per_log_drag(trajectory, body)
    return np.asarray(
        by_state @ errors.covariance @ by_state.T + np.outer(drag_km, drag_km) + errors.drift_km2
    )


def impact_covariance_km2(errors: ReleaseErrors, trajectory: Propagation, body: Body) -> Floats:
    """Return the impact point's whole covariance, north and east."""
    km_per_m_s = gradients_km(trajectory, body)[:, :STATE] @ state_per_m_s(trajectory, body.phase)
    return fixed_covariance_km2(errors, trajectory, body) + errors.speed_m_s**2 * np.outer(
        km_per_m_s, km_per_m_s
    )


def ellipse_of(covariance_km2: Floats) -> dict[str, float]:
    """Return the 95% ellipse. The azimuth is that of the major axis, from north toward east."""
    (north, both), (_, east) = covariance_km2.tolist()
    mean, spread = (north + east) / 2, math.hypot((north - east) / 2, both)
    return {
        "semi_major_km": _ELLIPSE_SIGMAS * math.sqrt(max(mean + spread, 0.0)),
        "semi_minor_km": _ELLIPSE_SIGMAS * math.sqrt(max(mean - spread, 0.0)),
        "azimuth_deg": math.degrees(math.atan2(2 * both, north - east)) / 2 % 180,
    }


def _km_per_degree(trajectory: Propagation, latitude_deg: float) -> Floats:
    """Return the lengths of a degree of latitude and of a degree of longitude."""
    northward_km = math.radians(trajectory.scales.radius_m / 1e3)
    return np.array([northward_km, northward_km * math.cos(math.radians(latitude_deg))])


def _km_per_log_drag(trajectory: Propagation, body: Body) -> Floats:
    """Return the impact point's derivative with respect to the logarithm of the body's drag over its mass."""
    return -body.mass_kg(trajectory.unburnt_kg) * gradients_km(trajectory, body)[:, MASS]


def _predict_errors(
    belief: Belief, trajectory: Propagation, body: Body, air: _AirSensitivities
) -> ReleaseErrors:
    mission, dispersions = trajectory.mission, trajectory.mission.dispersions
    log_drag_gradient = belief.log_gradient([sv.DRAG, sv.DENSITY])
    log_drag_gradient += air.upper_share * belief.log_gradient([sv.UPPER_DENSITY])
    log_variance = _declared_air_variance(belief, log_drag_gradient)
    log_variance += sigma(dispersions.fall_drag) ** 2 + _MODEL_ERROR_LOG_DRAG**2
    log_variance += (air.profile_share * sigma(dispersions.density_profile)) ** 2
    if body.name in mission.stages:
        dry_mass = sv.stage_block(list(mission.stages).index(body.name)) + sv.DRY
        log_variance += belief.covariance[dry_mass, dry_mass]
    by_wind, by_velocity = air.km_per_wind_m_s, gradients_km(trajectory, body)[:, VELOCITY:STATE]
    drift_km2 = by_wind * _declared_wind_variances(belief) @ by_wind.T
    drift_km2 += _MODEL_ERROR_M_S**2 * by_velocity @ by_velocity.T
    return ReleaseErrors(*state_errors(belief, trajectory, body.phase), math.sqrt(log_variance), drift_km2)


def _declared_air_variance(belief: Belief, gradient: Floats) -> float:
    """Return the variance of a function of the air's factors, if the scenario's sigmas are the whole truth.

    The filter's floors slow its learning but add no true error, so P overstates the error. What remains of a
    constant's initial error θ is P P₀⁻¹ θ. The rest of P comes from noise, which is real as far as declared.
    """
    priors, mission = belief.priors, belief.priors.mission
    prior_sigmas = priors.sigmas[sv.CONSTANT_AIR]
    remaining = (belief.covariance @ gradient)[sv.CONSTANT_AIR] / np.maximum(prior_sigmas, 1e-9) ** 2
    from_priors = np.sum((remaining * sv.declared_air_sigmas(mission)) ** 2)
    from_noise = max(belief.variance(gradient) - np.sum((remaining * prior_sigmas) ** 2), 0.0)

    # The density profile, the sensors, the wander and an IMU each blur the filter's view of the drag.
    profile = sigma(mission.dispersions.density_profile) / priors.sigmas[sv.LOCAL_DENSITY]
    wander = max(sigma(stage.thrust_wander) for stage in priors.stage_dispersions) / sv.MIN_BURN_RATE
    declared_share = min(profile**2 + _declared_sensor_share(mission) + wander**2 + priors.model.has_imu, 1.0)
    return float(from_priors + declared_share * from_noise)


def _declared_wind_variances(belief: Belief) -> Floats:
    """Return the wind states' variances without the part due to the gust, which no scenario declares."""
    variances = sv.winds_in(belief.covariance.diagonal()).ravel()
    from_prior = variances**2 / np.maximum(sv.winds_in(belief.priors.sigmas).ravel(), 1e-9) ** 2
    declared_share = min(_WIND_NOISE_SHARE + _declared_sensor_share(belief.priors.mission), 1.0)
    return np.asarray(from_prior + declared_share * (variances - from_prior))


def _declared_sensor_share(mission: Mission) -> float:
    """Return the share of the published velocity's assumed variance that is declared, and not a floor."""
    noise_m_s = mission.sensors.velocity_m_s * (mission.sensors.inertial is None)
    return min(noise_m_s / sv.MIN_VELOCITY_M_S, 1.0) ** 2


def _difference_falls(trajectory: Propagation, body: Body) -> _AirSensitivities:
    """Find the sensitivities by propagating the fall again with each layer of the air changed."""
    world, dispersions = trajectory.world, trajectory.mission.dispersions
    release = trajectory.ascent.nodes[trajectory.end_node(body.phase)]
    mass_kg = body.mass_kg(trajectory.unburnt_kg)

    def impact_deg(changed: World) -> Floats:
        end = body.descent(changed, trajectory.scales, release, mass_kg).path[-1]
        return np.array(ground_point(trajectory.mission, end[:VELOCITY], release[TIME] + end[ELAPSED]))

    nominal_deg = impact_deg(world)

    def shift_km(changed: World) -> Floats:
        return wrap_degrees(impact_deg(changed) - nominal_deg) * _km_per_degree(trajectory, nominal_deg[0])

    factor = math.exp(_LOG_DENSITY_STEP)
    whole_km = shift_km(world._replace(density=factor * world.density))

    def share(changed: World) -> float:
        return float(shift_km(changed) @ whole_km / max(float(whole_km @ whole_km), 1e-12))

    upper_share = profile_share = 0.0
    if sigma(dispersions.upper_density):
        upper_share = share(world._replace(upper_density=factor * world.upper_density))
    if sigma(dispersions.density_profile):
        levels = math.ceil(_TOP_LEVEL * trajectory.scales.sensible_altitude_m / sv.LEVEL_SPACING_M)
        profile_share = math.hypot(*(share(_with_denser_level(world, level)) for level in range(levels)))
    by_wind = np.zeros((2 * sv.WIND_LEVELS, 2))
    if sigma(dispersions.wind_m_s):
        by_wind[:] = [shift_km(_with_more_wind(world, state)) for state in range(len(by_wind))]
    return _AirSensitivities(upper_share, profile_share, by_wind.T / _WIND_STEP_M_S)


def _with_denser_level(world: World, level: int) -> World:
    air = world.air.copy()
    change = _LOG_DENSITY_STEP * sv.level_weight(AIR_STEP_M * np.arange(len(air), dtype=float), level)
    air[:, LOG_DENSITY, 0] += change
    air[:, LOG_DENSITY, 1] += np.gradient(change)
    return world._replace(air=air)


def _with_more_wind(world: World, wind_state: int) -> World:
    wind, (level, component) = with_levels(world.wind), divmod(wind_state, 2)
    wind[1 + component] += _WIND_STEP_M_S * sv.level_weight(wind[0], level + 1)
    return world._replace(wind=wind)
