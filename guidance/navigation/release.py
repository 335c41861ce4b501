"""A covariance analysis of the error in the true state at a phase's end: at a release, or in orbit.

The error has three parts: navigation, pointing in the last burn's last seconds, and delta-v along that burn.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from guidance.dynamics.aerodynamics import DRAG_AREA
from guidance.dynamics.vehicle import (
    CURVE_BURNT,
    CURVE_FLOW,
    CURVE_THRUST,
    CURVE_TIME,
    MASS,
    STATE,
    THRUST,
    stage_curve,
)
from guidance.navigation import state_vector as sv
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.state_vector import MOTION, Belief, Priors
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.mission import WANDER_POINTS, sigma
from interfaces.orbits import orbit_of
from interfaces.sequence import Ending, phase_ends

_BLIND_S = 5.0  # What the filter learns in this last part of a burn comes too late to steer by.
_CALIBRATION_S = 10.0  # A coast this long above the air shows the accelerometers' bias.
_MAX_AVERAGED_FIXES = 10  # The filter averages about this many fixes before the IMU's errors have moved on.
_TRACKING_ERROR = 0.002  # A lagging vehicle strays by this share of the angle turned in the blind seconds.
_EMPTY_SHARE = (
    1e-3  # A stage that is to be dropped with less than this share of its load counts as burnt out.
)
_WANDER_UNEVENNESS = 0.3  # Within one piece of a burn, the wander varies by this share of its sigma.
_MIN_ACCELERATION_SIGMA = 2e-5  # No sensor gives a smaller relative error in the acceleration.

# These are the parts of `Belief.navigation_covariance`.
_POSITION, _VELOCITY, _BIAS, _SCALE, _ALIGNMENT, _DRIFT = (sv.span(first) for first in range(0, 18, 3))


class OrbitSigmas(NamedTuple):
    perigee_km: float
    apogee_km: float
    inclination_deg: float


def state_errors(belief: Belief, trajectory: Propagation, phase: int) -> tuple[Floats, float]:
    """Return the navigation and pointing covariance at a phase's end, and the last burn's delta-v sigma."""
    covariance = _navigation_covariance(belief, trajectory, trajectory.end_node(phase))
    burn = _last_burn(trajectory, phase)
    if burn is None:
        return covariance, 0.0
    coast = _coast_transition(trajectory, burn, phase)
    covariance = covariance + coast @ _pointing_covariance(belief.priors, trajectory, burn) @ coast.T
    return covariance, _delta_v_sigma_m_s(belief, trajectory, burn)


def state_per_m_s(trajectory: Propagation, phase: int) -> Floats:
    """Return how the position and velocity at a phase's end change with delta-v along the last thrust."""
    burn = _last_burn(trajectory, phase)
    if burn is None:
        return np.zeros(STATE)
    direction = trajectory.path.thrust_direction[trajectory.end_node(burn)]
    return np.asarray(_coast_transition(trajectory, burn, phase)[:, _VELOCITY] @ direction)


def orbit_sigmas(now: StateEstimate, trajectory: Propagation) -> OrbitSigmas:
    """Return the root mean square errors of the payload's orbit, whose phase must not be past.

    They come from the orbits of the covariance's sigma points, since a circle's apsides have no gradient.
    """
    phase = trajectory.mission.payload_phase
    covariance, speed_m_s = state_errors(now.belief, trajectory, phase)
    by_speed = speed_m_s * state_per_m_s(trajectory, phase)
    units = np.repeat([trajectory.scales.time_s, 1.0], 3)
    variances, axes = np.linalg.eigh((covariance + np.outer(by_speed, by_speed)) / np.outer(units, units))
    steps = units * (axes * np.sqrt(np.maximum(variances, 0.0))).T

    def elements(state: Floats) -> Floats:
        orbit = orbit_of(state[_POSITION], state[_VELOCITY], trajectory.mission.earth)
        return np.array([orbit.perigee_km, orbit.apogee_km, orbit.inclination_deg])

    released = trajectory.end_state(phase)
    planned = elements(released)
    with np.errstate(invalid="ignore"):  # An escape orbit has no apogee.
        errors = np.array([elements(released + step) - planned for step in (*steps, *-steps)])
    return OrbitSigmas(*np.sqrt((errors**2).sum(axis=0) / 2).tolist())


def _last_burn(trajectory: Propagation, phase: int) -> int | None:
    """Return the last phase with thrust, up to this one, or None if the trajectory only coasts until then."""
    burns = np.flatnonzero(trajectory.sequence.burning[: phase + 1 - trajectory.first_phase].any(axis=1))
    return trajectory.first_phase + int(burns[-1]) if len(burns) else None


def _navigation_covariance(belief: Belief, trajectory: Propagation, node: int) -> Floats:
    """Predict the covariance of the true position and velocity about the estimate at a later node."""
    priors, covariance, path = belief.priors, belief.navigation_covariance, trajectory.path
    imu, noise = priors.mission.sensors.inertial, sv.fix_sigmas(priors.mission) ** 2
    if imu is None:  # Under thrust the filter can average positions, but hardly velocities.
        noise[_POSITION] /= _MAX_AVERAGED_FIXES
        return np.asarray(covariance[MOTION, MOTION] + np.diag(noise))

    transition = _error_transition(trajectory, 0, node)
    covariance = transition @ covariance @ transition.T
    steps_s, phases = np.diff(path.time_s[: node + 1]), path.phase[:node] - trajectory.first_phase
    is_weightless = ~trajectory.sequence.burning[phases].any(axis=1)
    is_weightless &= path.altitude_m[:node] > trajectory.scales.sensible_altitude_m
    if (weightless_s := steps_s @ is_weightless) >= _CALIBRATION_S:
        variances = np.full(3, priors.model.acceleration_noise_m2_s3 / weightless_s)
        covariance = _after_measuring(covariance, _BIAS, variances)
    if imu.gnss_period_s is not None and (fixes := steps_s.sum() // imu.gnss_period_s):
        variances = noise / min(fixes, _MAX_AVERAGED_FIXES) + belief.covariance.diagonal()[sv.MOTION_BIAS]
        covariance = _after_measuring(covariance, MOTION, variances)
    return covariance[MOTION, MOTION]


def _after_measuring(covariance: Floats, states: slice, variances: Floats) -> Floats:
    """Return the covariance after a Kalman update that measures these states with these noise variances."""
    innovation = covariance[states, states] + np.diag(variances)
    return np.asarray(covariance - covariance[:, states] @ np.linalg.solve(innovation, covariance[states]))


def _error_transition(trajectory: Propagation, first: int, last: int) -> Floats:
    """Return the transition matrix between two nodes, for the errors in `Belief.navigation_covariance`.

    The IMU senses the thrust and the drag, so gravity is the only force that responds to a position error.
    """

    def midpoints(values: Floats) -> Floats:
        return (values[1:] + values[:-1]) / 2

    path, nodes, identity = trajectory.path, slice(first, last + 1), np.eye(_DRIFT.stop)
    time_s, specific_force = path.time_s[nodes, None, None], midpoints(path.felt_acceleration_m_s2[nodes])
    radii_m = np.linalg.norm(path.position_m[nodes], axis=1)[:, None, None]
    up = path.position_m[nodes, :, None] / radii_m
    gravity_gradient = trajectory.world.mu_m3_s2 / radii_m**3 * (3 * up * up.transpose(0, 2, 1) - np.eye(3))

    rates = np.zeros((len(specific_force), *identity.shape))
    rates[:, _POSITION, _VELOCITY], rates[:, _VELOCITY, _POSITION] = np.eye(3), midpoints(gravity_gradient)
    by_tilt = np.cross(np.eye(3), specific_force[:, None]).transpose(0, 2, 1)
    # The signs are negative because the truth is the inertial solution less its error.
    rates[:, _VELOCITY, _BIAS], rates[:, _VELOCITY, _SCALE] = -np.eye(3), -specific_force[:, None] * np.eye(3)
    rates[:, _VELOCITY, _ALIGNMENT], rates[:, _VELOCITY, _DRIFT] = -by_tilt, -midpoints(time_s) * by_tilt
    exponents, steps = rates * np.diff(time_s, axis=0), identity
    for order in (4, 3, 2, 1):  # Each step's matrix is taken to the fourth order in its duration.
        steps = identity + exponents @ steps / order
    return reduce(np.matmul, steps[::-1], identity)


def _coast_transition(trajectory: Propagation, burn: int, phase: int) -> Floats:
    """Return the transition matrix of the position and velocity from a burn's end to a later phase's end."""
    if burn == phase:
        return np.eye(STATE)
    return _error_transition(trajectory, trajectory.end_node(burn), trajectory.end_node(phase))[
        MOTION, MOTION
    ]


def _pointing_covariance(priors: Priors, trajectory: Propagation, burn: int) -> Floats:
    """Return the covariance from pointing errors in a burn's blind seconds. Re-plans correct earlier ones."""
    path, end = trajectory.path, trajectory.ascent.nodes[trajectory.end_node(burn)]
    time_s, directions = path.time_s[path.phase == burn], path.thrust_direction[path.phase == burn]
    blind_s = min(_BLIND_S, float(time_s[-1] - time_s[0]))
    turn = directions[-1] - [np.interp(time_s[-1] - blind_s, time_s, part) for part in directions.T]
    autopilot = priors.mission.autopilot
    is_ideal = autopilot.slew_rate_deg_s is None and autopilot.lag_s == 0
    lag = _TRACKING_ERROR * (not is_ideal) * turn

    burning = np.flatnonzero(priors.nominal.burning[burn])
    tilt_rad = max(math.radians(sigma(priors.stage_dispersions[stage].misalignment_deg)) for stage in burning)
    pointing = tilt_rad**2 * (np.eye(3) - np.outer(directions[-1], directions[-1])) + np.outer(lag, lag)
    delta_v_m_s, lever = blind_s * end[THRUST] / end[MASS], np.array([blind_s / 2, 1.0])
    return np.asarray(delta_v_m_s**2 * np.kron(np.outer(lever, lever), pointing))


def _delta_v_sigma_m_s(belief: Belief, trajectory: Propagation, burn: int) -> float:
    """Return the sigma of the delta-v at a burn's end that guidance learns of too late to correct."""
    mission = belief.priors.mission
    names, phase, end = list(mission.stages), mission.phases[burn], phase_ends(mission)[burn]

    def burns_out(name: str) -> bool:
        empty_kg = _EMPTY_SHARE * mission.stages[name].count * mission.stages[name].propellant_kg
        return name in end.runs_out or (name in phase.drop and trajectory.unburnt_kg[name] < empty_kg)

    if stages := [names.index(name) for name in phase.burn if burns_out(name)]:
        return max(_burn_out_sigma_m_s(belief, trajectory, burn, stage) for stage in stages)
    blind_s = mission.guidance.period_s if end.ending is Ending.COMMAND else _BLIND_S
    node = trajectory.ascent.nodes[trajectory.end_node(burn)]
    sigma_s = max(_cut_off_sigma_s(belief.priors, burn, name, blind_s) for name in phase.burn)
    return float(sigma_s * node[THRUST] / node[MASS])


def _cut_off_sigma_s(priors: Priors, phase: int, name: str, blind_s: float) -> float:
    """Return the sigma of a cut-off's impulse, in seconds of thrust, from the tail-off and the wander."""
    mission = priors.mission
    stage, dispersions = mission.stages[name], priors.stage_dispersions[list(mission.stages).index(name)]
    wander = sigma(dispersions.thrust_wander) * min(blind_s * (WANDER_POINTS - 1) / stage.burn_time_s, 1.0)
    burns_on = any(name in later.burn for later in mission.phases[phase + 1 : phase + 2])
    return math.hypot(wander * blind_s, sigma(dispersions.tail_off) * stage.tail_off_s / 2 * (not burns_on))


@dataclass(frozen=True, eq=False)
class _RestOfBurn:
    """The rest of a burn, cut into pieces in each of which the wander is one unknown factor.

    Each array has a value for the middle of each piece, and a last one for the start of the blind seconds.
    Times are in seconds along the motor's curves.
    """

    pieces: int
    piece_s: float
    ahead_s: Floats
    left_s: float
    mass_kg: Floats
    thrust_m_s2: Floats
    drag_m_s2: Floats
    thrust_share: Floats
    """This stage's share of the thrust, which is under 1 if other stages burn too."""
    flow_kg_s: Floats
    unburnt_kg: Floats
    growth_per_s: Floats
    """The thrust's relative rate of change."""


def _rest_of_burn(belief: Belief, trajectory: Propagation, phase: int, stage: int) -> _RestOfBurn:
    priors, block = belief.priors, sv.stages_in(belief.mean)[stage]
    burn_time_s, curve = priors.burn_times_s[stage], stage_curve(priors.nominal, stage)
    now_s = min(max(block[sv.PROGRESS], 0.0), burn_time_s)
    left_s, spacing_s = burn_time_s - now_s, burn_time_s / (WANDER_POINTS - 1)
    seen_s = max(left_s - block[sv.BURN_RATE] * _BLIND_S, 0.0)
    pieces = max(round(seen_s / spacing_s), 1)
    ahead_s = np.append(seen_s / pieces * (np.arange(pieces) + 0.5), seen_s)

    def on_curve(row: int, later_s: float = 0.0) -> Floats:
        return np.asarray(np.interp(now_s + ahead_s + later_s, curve[CURVE_TIME], curve[row]))

    path, nodes = trajectory.path, trajectory.ascent.nodes
    is_lit = trajectory.sequence.burning[path.phase - trajectory.first_phase, stage] > 0
    is_lit &= path.phase <= phase
    lit_s = np.cumsum(np.diff(path.time_s, prepend=path.time_s[0]) * is_lit)[is_lit]

    def on_path(values: Floats) -> Floats:
        return np.asarray(np.interp(ahead_s / max(left_s, 1e-9) * lit_s[-1], lit_s, values[is_lit]))

    mass_kg, thrust_N = on_path(nodes[:, MASS]), np.maximum(on_path(nodes[:, THRUST]), 1e-9)
    drag_area_m2 = trajectory.world.areas[phase, DRAG_AREA].max()
    drag_N = on_path(path.density_kg_m3 * path.airspeed_m_s**2 / 2) * drag_area_m2
    before_N, after_N = on_curve(CURVE_THRUST, -spacing_s / 2), on_curve(CURVE_THRUST, spacing_s / 2)
    is_alone = priors.nominal.burning[phase].sum() == 1
    return _RestOfBurn(
        pieces=pieces,
        piece_s=seen_s / pieces,
        ahead_s=ahead_s,
        left_s=left_s,
        mass_kg=mass_kg,
        thrust_m_s2=thrust_N / mass_kg,
        drag_m_s2=drag_N / mass_kg,
        thrust_share=np.clip(on_curve(CURVE_THRUST) / thrust_N, float(is_alone), 1.0),
        flow_kg_s=on_curve(CURVE_FLOW),
        unburnt_kg=curve[CURVE_BURNT, -1] - on_curve(CURVE_BURNT),
        growth_per_s=2 * (after_N - before_N) / spacing_s / np.maximum(after_N + before_N, 1e-9),
    )


def _burn_out_sigma_m_s(belief: Belief, trajectory: Propagation, phase: int, stage: int) -> float:
    """Return the sigma of a stage's remaining delta-v, given all the readings up to its blind seconds.

    Specific impulse and burn rate move the acceleration alike at first. Without a mass gauge they are told
    apart only as the mass falls faster or slower, and a wander hides much of that.
    """
    priors, block = belief.priors, sv.stages_in(belief.mean)[stage]
    burn, size, rate = _rest_of_burn(belief, trajectory, phase, stage), len(belief.mean), block[sv.BURN_RATE]

    # Each name in this paragraph holds gradients with respect to the state and then to each piece's wander.
    states = np.eye(sv.STAGE_WIDTH, size + burn.pieces, sv.stage_block(stage))
    log_rate, log_isp, log_loading = (states[k] / block[k] for k in (sv.BURN_RATE, sv.ISP, sv.PROPELLANT))
    wander = np.eye(burn.pieces + 1, size + burn.pieces, size)
    progress_s = states[sv.PROGRESS] + np.outer(burn.ahead_s, log_rate)
    progress_s += burn.piece_s * (wander.cumsum(axis=0) - wander / 2)
    empty_kg = priors.empty_mass_gradient(phase, np.arange(len(priors.mission.stages)) == stage)
    loaded_kg = np.append(empty_kg, np.zeros(burn.pieces)) + np.outer(burn.unburnt_kg, log_loading)
    mass_kg = loaded_kg - burn.flow_kg_s[:, None] * progress_s
    log_thrust = log_isp + log_loading + log_rate + wander + burn.growth_per_s[:, None] * progress_s
    log_acceleration = log_thrust - mass_kg / burn.mass_kg[:, None]
    log_gain = log_isp + log_loading - loaded_kg[-1] / burn.mass_kg[-1]
    impulse_s = (burn.left_s - burn.ahead_s[-1]) * log_gain - progress_s[-1]

    wander_sigma = sigma(priors.stage_dispersions[stage].thrust_wander)
    covariance = wander_sigma**2 * np.eye(size + burn.pieces)
    covariance[:size, :size] = belief.covariance
    variance = float(impulse_s @ covariance @ impulse_s)
    if (samples := burn.piece_s / rate / priors.mission.guidance.period_s) >= 1:
        noise = _acceleration_noise(priors, burn, samples)
        readings, sigmas = [log_acceleration[:-1]], [np.hypot(noise, _WANDER_UNEVENNESS * wander_sigma)]
        if priors.mission.sensors.publish_mass:  # The rocket equation then gives the specific impulse too.
            gauge_kg = math.sqrt(priors.model.reading_variances[sv.READ_MASS] / samples)
            burnt_noise = gauge_kg / max(burn.flow_kg_s[:-1].sum() * burn.piece_s, 1e-9)
            readings += [mass_kg[:-1], log_isp[None]]
            sigmas += [np.full(burn.pieces, gauge_kg), np.hypot([noise.min()], burnt_noise)]
        jacobian = np.vstack(readings)
        cross_covariance = jacobian @ covariance
        innovation = cross_covariance @ jacobian.T + np.diag(np.hstack(sigmas) ** 2)
        with_impulse = cross_covariance @ impulse_s
        variance -= with_impulse @ np.linalg.solve(innovation, with_impulse)
    return float(burn.thrust_m_s2[-1] / rate * math.sqrt(max(variance, 0.0)))


def _acceleration_noise(priors: Priors, burn: _RestOfBurn, samples: float) -> Floats:
    """Return the relative sigma with which this many samples measure the stage's acceleration in each piece.

    The velocity or the accelerometer measures it, and the errors in the drag and the other motors blur it.
    """
    variances, mission = priors.model.reading_variances, priors.mission
    noise_m_s2 = math.sqrt(variances[sv.VELOCITY]) / (samples * mission.guidance.period_s)
    if mission.sensors.accelerometer:
        noise_m_s2 = min(noise_m_s2, math.sqrt(variances[sv.READ_ACCELERATION] / samples))
    noise = (noise_m_s2 + sv.MIN_DRAG * burn.drag_m_s2) / burn.thrust_m_s2
    return (noise + sv.MIN_BURN_RATE * (1 - burn.thrust_share) + _MIN_ACCELERATION_SIGMA)[:-1]
