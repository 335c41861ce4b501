"""How the true state at the end of a phase will differ from the one that guidance aims for."""

import math
from typing import NamedTuple

import numpy as np

from guidance.dynamics.vehicle import MASS, STATE, THRUST
from guidance.navigation.belief import Belief
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.growth import navigation_covariance, transition
from guidance.navigation.impulse import speed_sigma_m_s
from guidance.navigation.settings import FOOTPRINT
from guidance.navigation.views import MOTION, POSITION, VELOCITY
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.mission import sigma
from interfaces.orbits import orbit_of


class OrbitSigmas(NamedTuple):
    perigee_km: float
    apogee_km: float
    inclination_deg: float


def last_burn_until(trajectory: Propagation, phase: int) -> int | None:
    """The last phase of the mission, up to this one, that has thrust still to give."""
    burns = np.flatnonzero(trajectory.sequence.burning[: phase + 1 - trajectory.first_phase].any(axis=1))
    return trajectory.first_phase + int(burns[-1]) if len(burns) else None


def state_per_m_s(trajectory: Propagation, phase: int) -> Floats:
    """What more speed along the last thrust does to the position and velocity at the end of a phase."""
    burn = last_burn_until(trajectory, phase)
    if burn is None:
        return np.zeros(STATE)
    direction = trajectory.path.thrust_direction[trajectory.end_node(burn)]
    return np.asarray(_coasted(trajectory, burn, phase)[:, VELOCITY] @ direction)


def state_errors(belief: Belief, trajectory: Propagation, phase: int) -> tuple[Floats, float]:
    """At the end of a phase: the covariance of navigation and steering errors, and apart from it the sigma
    of the speed along the last thrust."""
    covariance = navigation_covariance(belief, trajectory, trajectory.end_node(phase))
    burn = last_burn_until(trajectory, phase)
    if burn is None:
        return covariance, 0.0
    coasted = _coasted(trajectory, burn, phase)
    covariance = covariance + coasted @ _steering_covariance(belief, trajectory, burn) @ coasted.T
    return covariance, speed_sigma_m_s(belief, trajectory, burn)


def orbit_sigmas(now: StateEstimate, trajectory: Propagation) -> OrbitSigmas:
    """Root mean square errors of the final orbit. An apsis of a circle moves one way whichever way the state
    does, so they come from the orbits of the covariance's sigma points and not from a gradient."""
    phase = len(trajectory.mission.phases) - 1
    covariance, speed_m_s = state_errors(now.belief, trajectory, phase)
    by_speed = speed_m_s * state_per_m_s(trajectory, phase)
    units = np.repeat([trajectory.scales.time_s, 1.0], 3)
    variances, axes = np.linalg.eigh((covariance + np.outer(by_speed, by_speed)) / np.outer(units, units))
    steps = units * (axes * np.sqrt(np.maximum(variances, 0.0))).T

    def elements(state: Floats) -> Floats:
        orbit = orbit_of(state[POSITION], state[VELOCITY], trajectory.mission.earth)
        return np.array([orbit.perigee_km, orbit.apogee_km, orbit.inclination_deg])

    aimed = elements(trajectory.final_state)
    with np.errstate(invalid="ignore"):  # an escape has no apogee
        misses = np.array([elements(trajectory.final_state + step) - aimed for step in (*steps, *-steps)])
    return OrbitSigmas(*np.sqrt((misses**2).sum(axis=0) / 2).tolist())


def _coasted(trajectory: Propagation, burn: int, phase: int) -> Floats:
    if burn == phase:
        return np.eye(STATE)
    return transition(trajectory, trajectory.end_node(burn), trajectory.end_node(phase))[MOTION, MOTION]


def _steering_covariance(belief: Belief, trajectory: Propagation, burn: int) -> Floats:
    """Across the thrust: re-plans mend all pointing errors but those of the burn's last seconds."""
    priors, path, node = belief.priors, trajectory.path, trajectory.end_node(burn)
    in_burn = path.phase == burn
    time_s, directions = path.time_s[in_burn], path.thrust_direction[in_burn]
    blind_s = min(FOOTPRINT.blind_s, float(time_s[-1] - time_s[0]))
    earlier = [np.interp(time_s[-1] - blind_s, time_s, part) for part in directions.T]
    turn = directions[-1] - earlier
    autopilot = priors.mission.autopilot
    is_ideal = autopilot.slew_rate_deg_s is None and autopilot.lag_s == 0
    straying = FOOTPRINT.tracking_share * (not is_ideal) * turn

    burning = np.flatnonzero(priors.nominal.burning[burn])
    tilt_rad = max(math.radians(sigma(priors.spreads[stage].misalignment_deg)) for stage in burning)
    pointing = tilt_rad**2 * (np.eye(3) - np.outer(directions[-1], directions[-1])) + np.outer(
        straying, straying
    )
    gained_m_s = blind_s * trajectory.ascent.nodes[node, THRUST] / trajectory.ascent.nodes[node, MASS]
    lever = np.array([blind_s / 2, 1.0])
    return np.asarray(gained_m_s**2 * np.kron(np.outer(lever, lever), pointing))
