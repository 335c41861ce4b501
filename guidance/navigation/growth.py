"""How navigation errors grow along the path that is still to be flown."""

from functools import reduce

import numpy as np

from guidance.dynamics.vehicle import STATE
from guidance.navigation import views
from guidance.navigation.belief import Belief
from guidance.navigation.priors import sensor_sigmas
from guidance.navigation.settings import FILTER, FOOTPRINT
from guidance.navigation.views import MOTION, POSITION, VELOCITY
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats

# Of `Belief.navigation_covariance`, after the position and velocity.
_BIAS, _SCALE, _ALIGNMENT, _DRIFT = (slice(first, first + 3) for first in range(STATE, STATE + 12, 3))


def transition(trajectory: Propagation, first: int, last: int) -> Floats:
    """From one node to a later one, for a position and velocity error and the inertial unit's twelve errors.

    The unit feels thrust and drag, so of all the forces only gravity answers an error in the position.
    """
    path, nodes, size = trajectory.path, slice(first, last + 1), _DRIFT.stop
    step_s = np.diff(path.time_s[nodes])[:, None, None]
    time_s, specific_force = (
        _middles(path.time_s[nodes])[:, None, None],
        _middles(path.felt_acceleration_m_s2[nodes]),
    )
    radii_m = np.linalg.norm(path.position_m[nodes], axis=1)[:, None, None]
    up = path.position_m[nodes, :, None] / radii_m
    tides = trajectory.world.mu_m3_s2 / radii_m**3 * (3 * up * up.transpose(0, 2, 1) - np.eye(3))

    rates = np.zeros((len(step_s), size, size))
    rates[:, POSITION, VELOCITY], rates[:, VELOCITY, POSITION] = np.eye(3), _middles(tides)
    turned = np.cross(np.eye(3), specific_force[:, None]).transpose(0, 2, 1)
    # The truth is the unit's solution less what it has misread.
    rates[:, VELOCITY, _BIAS], rates[:, VELOCITY, _SCALE] = -np.eye(3), -specific_force[:, None] * np.eye(3)
    rates[:, VELOCITY, _ALIGNMENT], rates[:, VELOCITY, _DRIFT] = -turned, -time_s * turned
    change, steps = rates * step_s, np.eye(size)
    for order in (4, 3, 2, 1):  # the exponential's series
        steps = np.eye(size) + change @ steps / order
    return reduce(np.matmul, steps[::-1], np.eye(size))


def navigation_covariance(belief: Belief, trajectory: Propagation, node: int) -> Floats:
    """Of the true position and velocity about the estimate, as it will be at a node."""
    mission, covariance = belief.priors.mission, belief.navigation_covariance
    unit, noise = mission.sensors.inertial, sensor_sigmas(mission) ** 2
    if unit is None:  # Under thrust the filter can average positions, but hardly velocities.
        noise[POSITION] /= FOOTPRINT.most_fixes
        return np.asarray(covariance[MOTION, MOTION] + np.diag(noise))

    grown = transition(trajectory, 0, node)
    covariance = grown @ covariance @ grown.T
    path = trajectory.path
    steps_s, phases = np.diff(path.time_s[: node + 1]), path.phase[:node] - trajectory.first_phase
    is_weightless = ~trajectory.sequence.burning[phases].any(axis=1)
    is_weightless &= path.altitude_m[:node] > trajectory.scales.sensible_altitude_m
    if (weightless_s := steps_s @ is_weightless) >= FOOTPRINT.calibrating_s:
        covariance = _after_reading(covariance, _BIAS, np.full(3, FILTER.stray_m2_s3 / weightless_s))
    if unit.gnss_period_s is not None and (fixes := steps_s.sum() // unit.gnss_period_s):
        biases = belief.covariance.diagonal()[views.MOTION_BIAS]
        covariance = _after_reading(covariance, MOTION, noise / min(fixes, FOOTPRINT.most_fixes) + biases)
    return covariance[MOTION, MOTION]


def _after_reading(covariance: Floats, states: slice, variances: Floats) -> Floats:
    innovation = covariance[states, states] + np.diag(variances)
    return np.asarray(covariance - covariance[:, states] @ np.linalg.solve(innovation, covariance[states]))


def _middles(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2
