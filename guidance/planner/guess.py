"""A first guess at the steering of the climb: a simple pitch programme, whose kick is found by bisection."""

import math
from collections.abc import Callable

import numpy as np

from guidance.dynamics.steering import knot_total, phase_knots
from guidance.dynamics.vehicle import AIRFLOW, COAST, LOCAL, STATE, VELOCITY, Controls
from guidance.numerics.polynomials import lobatto_points
from guidance.numerics.roots import last_true
from guidance.planner.settings import GUESS
from guidance.problem import Problem, propagate
from guidance.transcription.trajectory import Propagation, PropagationFailed
from guidance.transcription.variables import Point
from interfaces.fields import Floats
from interfaces.orbits import orbit_of

_TILTS_RAD = (1e-4, 1.2)
_BISECTIONS = 12

IsHigh = Callable[[Propagation], bool]


def ends_above(altitude_m: float) -> IsHigh:
    """And does not sag far under that on the way, once it has peaked or passed it."""

    def is_high(trajectory: Propagation) -> bool:
        altitudes_m = trajectory.path.altitude_m
        passed = int(np.argmax(altitudes_m > altitude_m)) or len(altitudes_m)
        lowest_m = altitudes_m[min(int(altitudes_m.argmax()), passed) :].min()
        return bool(lowest_m > 0.7 * altitude_m and altitudes_m[-1] > altitude_m)

    return is_high


def lobbed_above(altitude_m: float) -> IsHigh:
    """It ends on the way up to an apogee at least this high."""

    def is_high(trajectory: Propagation) -> bool:
        position, velocity = trajectory.final_state[:VELOCITY], trajectory.final_state[VELOCITY:]
        rising = position @ velocity > 0 and trajectory.path.altitude_m.min() > -1.0
        return bool(
            rising and 1e3 * orbit_of(position, velocity, trajectory.mission.earth).apogee_km > altitude_m
        )

    return is_high


def lofted(problem: Problem, controls: Controls, is_high: IsHigh) -> Controls:
    """With the hardest kick that leaves the path high. The ascent is very sensitive to it."""

    def kicked(log_tilt: float) -> Controls:
        return controls._replace(knots=_pitch_programme(problem, controls.durations_s, math.exp(log_tilt)))

    def stays_high(log_tilt: float) -> bool:
        try:
            return is_high(propagate(problem, Point(kicked(log_tilt))))
        except PropagationFailed:
            return False

    low, high = map(math.log, _TILTS_RAD)
    return kicked(last_true(stays_high, low, high, _BISECTIONS))


def _pitch_programme(problem: Problem, durations_s: Floats, tilt_rad: float) -> Floats:
    """Knots for a kick before the gravity turn; with no such kick, the tilt sets how fast to pitch down."""
    sequence, scales = problem.sequence, problem.scales
    # Aim so that the pad's own sideways speed is gone by the time the vehicle reaches orbit.
    heading = -math.atan2(
        float(np.dot(problem.world.normal, sequence.start[VELOCITY:STATE])), 0.95 * scales.speed_m_s
    )
    burning_rad = float(durations_s @ (sequence.modes != COAST)) / scales.time_s
    upper_pitch = min(GUESS.weight_share * burning_rad, GUESS.most_pitch_rad)
    turns, steered = np.flatnonzero(sequence.modes == AIRFLOW), np.flatnonzero(sequence.modes == LOCAL)
    kicked = len(turns) > 0 and len(steered) > 0 and steered[0] < turns[0]
    starts_s = np.append(0.0, durations_s.cumsum())
    knots = np.zeros((knot_total(sequence.knot_ranges), 3))
    for phase in steered.tolist():
        time_s = starts_s[phase] + durations_s[phase] * lobatto_points(sequence.knot_ranges[phase, 1])
        pitch = upper_pitch * np.maximum(1 - time_s / starts_s[-1], 0.0)
        if kicked and phase < turns[0]:
            pitch = np.full(len(time_s), math.pi / 2 - tilt_rad)
        elif not kicked:
            pitch += (math.pi / 2 - pitch) * np.exp(
                -time_s * tilt_rad / (GUESS.pitch_over_rad * scales.time_s)
            )
        level = np.cos(pitch)
        knots[phase_knots(sequence.knot_ranges, phase)] = np.column_stack(
            [np.sin(pitch), level * math.cos(heading), level * math.sin(heading)]
        )
    return knots
