"""The vehicle as a wind vane: in a gravity turn, an autopilot that senses the wind points into it.

The published attitude, less the commanded angle of attack, is then a reading of the airflow. It shows a
crosswind at once, where the air's forces show it only after the turn has magnified its effect.
"""

import math

import numpy as np

from guidance.navigation import state_vector as sv
from guidance.navigation.state_vector import Belief
from guidance.numerics.vectors import Vec, unit_rows
from interfaces.messages import State
from interfaces.mission import Mission, sigma

_TRACKING_RAD = math.radians(0.1)
"""The sigma by which even an ideal autopilot is off the last table sent, since that may not have arrived."""
_UNFORESEEN_RAD_S = math.radians(0.3)
"""The sigma of the airflow's rate of turn that the tables do not lead. A lagging vehicle trails by it."""
_SETTLING_S, _SETTLING_LAGS = 1.0, 3.0
_GATE = 25.0
"""A reading with a larger normalised innovation squared is of a vehicle that is not on its steering."""
_LEVELS = np.arange(1, sv.WIND_LEVELS + 1)


def is_a_vane(mission: Mission, state: State, phase: int) -> bool:
    """Return whether the vehicle has settled into a gravity turn through an uncertain wind that it senses."""
    autopilot = mission.autopilot
    return (
        autopilot.senses_wind
        and mission.phases[phase].steering == "gravity-turn"
        and sigma(mission.dispersions.wind_m_s) > 0
        and state.time_s - state.phase_start_s >= _SETTLING_S + _SETTLING_LAGS * autopilot.lag_s
    )


def after_reading(
    belief: Belief, attitude: Vec, expected: Vec, altitude_m: float, airspeed_m_s: float
) -> Belief:
    """Return the belief after a Kalman update on the attitude, given the one that its wind would give."""
    mission, covariance = belief.priors.mission, belief.covariance
    up = unit_rows(belief.mean[sv.span(sv.POSITION)])
    east = unit_rows(np.array([-up[1], up[0], 1e-12]))
    # A wind turns the airflow by its part across the axis, divided by the airspeed.
    by_wind = (np.outer(expected, expected) - np.eye(3)) @ np.column_stack([east, np.cross(up, east)])
    weights = np.zeros((2, len(belief.mean)))
    weights[:, sv.span(sv.GUST, 2)] = np.eye(2)
    weights[:, sv.WIND : sv.FIRST_STAGE] = np.kron(sv.level_weight(altitude_m, _LEVELS), np.eye(2))
    jacobian = by_wind @ weights / airspeed_m_s

    gust_m_s = math.hypot(mission.dispersions.turbulence_m_s, mission.sensors.velocity_m_s)
    noise_rad = math.hypot(
        _TRACKING_RAD, _UNFORESEEN_RAD_S * mission.autopilot.lag_s, gust_m_s / airspeed_m_s
    )
    innovation, cross_covariance = np.subtract(attitude, expected), jacobian @ covariance
    inverse = np.linalg.inv(cross_covariance @ jacobian.T + noise_rad**2 * np.eye(3))
    if not innovation @ inverse @ innovation < _GATE:
        return belief
    gain = cross_covariance.T @ inverse
    mean = np.clip(belief.mean + gain @ innovation, *belief.priors.model.bounds)
    return Belief(belief.priors, mean, covariance - gain @ cross_covariance)
