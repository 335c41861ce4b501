"""Where a dropped body may come down, given what guidance knows and what it never will."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.dynamics.vehicle import MASS, STATE, TIME, VELOCITY
from guidance.navigation import filter_layout as layout
from guidance.navigation.belief import Belief
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.fall_air import AirWeights, air_weights, km_per_degree
from guidance.navigation.release import state_errors, state_per_m_s
from guidance.navigation.settings import FOOTPRINT
from guidance.navigation.views import stages_in
from guidance.transcription.descent import Body, dropped_bodies
from guidance.transcription.trajectory import Propagation, PropagationFailed
from interfaces.fields import Floats
from interfaces.mission import Mission, sigma

_SIGMAS = math.sqrt(-2 * math.log(1 - FOOTPRINT.coverage))  # Rayleigh: this far out, that share is inside


@dataclass(frozen=True, eq=False)
class ReleaseErrors:
    """Sizes that hardly change with the steering, kept apart from the geometry, which does."""

    covariance: Floats
    """Of the true position and velocity at the release about those aimed for: navigation and pointing."""
    speed_m_s: float
    """The sigma of a further error along the last thrust, which is known too late to correct."""
    log_drag: float
    """The sigma of the logarithm of the fall's drag over its mass."""
    drift_km2: Floats
    """The covariance, north and east, that the wind and the model's own error add to the impact point."""


class Footprints:
    """One for a flight. It keeps what is slow to find, and finds it again when it is old."""

    def __init__(self, mission: Mission) -> None:
        stage = mission.splashdown.stage if mission.splashdown else None
        self._splashing = next((body for body in dropped_bodies(mission) if body.name == stage), None)
        self._errors: dict[str, tuple[float, ReleaseErrors]] = {}
        self._weights: dict[str, tuple[float, AirWeights]] = {}
        self._shape: dict[str, float] = {}
        self._shaped_by: ReleaseErrors | None = None

    def errors(
        self, now: StateEstimate, trajectory: Propagation, body: Body, lives: float = 1.0
    ) -> ReleaseErrors:
        """At most so many `lives` old. `trajectory` starts from `now`. Raises `PropagationFailed` if it stays in orbit."""
        to_go_s = trajectory.ascent.nodes[trajectory.end_node(body.phase), TIME] - now.time_s
        found_s, errors = self._errors.get(body.name, (0.0, None))
        if errors is None or now.time_s - found_s > lives * FOOTPRINT.life_share * to_go_s:
            errors = self._found_afresh(now.belief, trajectory, body)
            self._errors[body.name] = now.time_s, errors
        return errors

    def predictions(
        self, now: StateEstimate, trajectory: Propagation, lives: float = 1.0
    ) -> dict[str, float]:
        """The 95% ellipse of the `[splashdown]` stage. Empty if it has gone, or stays in orbit."""
        body = self._splashing
        if body is None or body.phase < trajectory.first_phase:
            return {}
        try:
            latitude_deg, longitude_deg = trajectory.impact(body).angles_deg.tolist()
            if (errors := self.errors(now, trajectory, body, lives)) is not self._shaped_by:
                self._shape, self._shaped_by = (
                    ellipse_of(impact_covariance_km2(errors, trajectory, body)),
                    errors,
                )
        except PropagationFailed:
            return {}
        figures = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg} | self._shape
        is_finite = all(map(math.isfinite, figures.values()))
        return {f"splashdown.{key}": value for key, value in figures.items() if is_finite}

    def _found_afresh(self, belief: Belief, trajectory: Propagation, body: Body) -> ReleaseErrors:
        spreads, gradients = trajectory.mission.dispersions, gradients_km(trajectory, body)
        weights = self._air_weights(trajectory, body, gradients)
        log_variance = belief.declared_variance(belief.air_slopes(1.0, weights.upper_share))
        log_variance += sigma(spreads.fall_drag) ** 2 + FOOTPRINT.model_log_drag**2
        log_variance += (weights.profile_share * sigma(spreads.density_profile)) ** 2
        if body.name in trajectory.mission.stages:
            variances = belief.covariance.diagonal()
            log_variance += stages_in(variances)[list(trajectory.mission.stages).index(body.name), layout.DRY]
        by_wind = weights.km_per_wind_m_s
        drift_km2 = by_wind * belief.declared_wind_variances @ by_wind.T
        by_velocity = gradients[:, VELOCITY:STATE]
        drift_km2 += FOOTPRINT.model_m_s**2 * by_velocity @ by_velocity.T
        return ReleaseErrors(
            *state_errors(belief, trajectory, body.phase), math.sqrt(log_variance), drift_km2
        )

    def _air_weights(self, trajectory: Propagation, body: Body, gradients: Floats) -> AirWeights:
        effect_km = body.mass_kg(trajectory.unburnt_kg) * math.hypot(*gradients[:, MASS]) + 1e-9
        then_km, weights = self._weights.get(body.name, (effect_km, None))
        if weights is None or max(effect_km / then_km, then_km / effect_km) > FOOTPRINT.weights_life:
            weights = air_weights(trajectory, body)
            self._weights[body.name] = effect_km, weights
        return weights


def gradients_km(trajectory: Propagation, body: Body) -> Floats:
    """An impact point's gradients, northward and eastward."""
    impact = trajectory.impact(body, linearise=True)
    return km_per_degree(trajectory, impact.angles_deg[0])[:, None] * impact.gradients


def km_per_m_s(trajectory: Propagation, body: Body) -> Floats:
    """How far north and east more speed along the last thrust moves the impact."""
    return gradients_km(trajectory, body)[:, :STATE] @ state_per_m_s(trajectory, body.phase)


def fixed_covariance_km2(errors: ReleaseErrors, trajectory: Propagation, body: Body) -> Floats:
    """The part of the impact's covariance that no direction of the last thrust removes."""
    gradients = gradients_km(trajectory, body)
    by_state, by_log_drag = gradients[:, :STATE], -body.mass_kg(trajectory.unburnt_kg) * gradients[:, MASS]
    of_drag = errors.log_drag**2 * np.outer(by_log_drag, by_log_drag)
    return np.asarray(by_state @ errors.covariance @ by_state.T + of_drag + errors.drift_km2)


def impact_covariance_km2(errors: ReleaseErrors, trajectory: Propagation, body: Body) -> Floats:
    """North and east."""
    by_speed = errors.speed_m_s * km_per_m_s(trajectory, body)
    return fixed_covariance_km2(errors, trajectory, body) + np.outer(by_speed, by_speed)


def ellipse_of(covariance_km2: Floats) -> dict[str, float]:
    """That holds `FOOTPRINT.coverage` of the impacts. The azimuth is the major axis's, from north to east."""
    (north, both), (_, east) = covariance_km2.tolist()
    mean, spread = (north + east) / 2, math.hypot((north - east) / 2, both)
    return {
        "semi_major_km": _SIGMAS * math.sqrt(max(mean + spread, 0.0)),
        "semi_minor_km": _SIGMAS * math.sqrt(max(mean - spread, 0.0)),
        "azimuth_deg": math.degrees(math.atan2(2 * both, north - east)) / 2 % 180,
    }
