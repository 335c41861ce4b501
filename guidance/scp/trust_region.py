"""The trust region: a penalty ½ w dᵀ M d on the step d (in place of eqs. 47 and 48).

The metric M is about what a step costs at second order, in m/s. It also scales the subproblem for the solver.
"""

from typing import NamedTuple

import numpy as np

from guidance.dynamics.vehicle import AIRFLOW, MASS, MODE, PHASE, VELOCITY
from guidance.numerics.linear import add_rows
from guidance.numerics.vectors import dot, norm, split
from guidance.problem import Evaluation
from guidance.transcription.ascent import OF_MASS, Ascent
from guidance.transcription.segment import ORDER
from guidance.transcription.variables import PITCH, SLACK, YAW
from interfaces.jit import Floats1, Floats2, Ints1, inner, kernel

# These are the second-order costs of a unit step in each kind of variable, in units of the orbital speed.
_BURN = 0.125  # A change of this much delta-v in a burn weighs as much as itself.
_SWEEP = 0.04  # This is for one radian more of the orbit.
_ANOMALY = 0.38  # This is for one radian along the target, times its eccentricity.
_THROTTLE = 0.3  # A throttle knot's whole range costs this share of the knot's own delta-v.

_WEIGHT_FACTORS = ((0.85, 1 / 5), (0.6, 1 / 2.5), (0.3, 1), (0.05, 2), (-3, 4))
"""The weight is multiplied by the first of these factors whose ratio the step exceeds, or else by 10."""


def next_trust_weight(weight: float, ratio: float) -> float:
    """Adapt the weight w to the last step's ratio of actual to predicted reduction."""
    return weight * next((factor for least_ratio, factor in _WEIGHT_FACTORS if ratio > least_ratio), 10)


def trust_metric(at: Evaluation, least_impulse_m_s: float) -> tuple[Floats1, Floats2]:
    """Return the metric M as a diagonal part and a coupled part."""
    problem, scales = at.problem, at.problem.scales
    layout, ascent = problem.layout, at.trajectory.ascent
    sizes = _Sizes(scales.exhaust_speed_m_s, problem.world.mu_m3_s2, scales.speed_m_s, least_impulse_m_s)
    diagonal, coupled = _metric(ascent, problem.timing_columns, layout.first_columns, layout.slacks, sizes)
    for target in problem.targets:
        if (column := layout.anomalies.get(target.phase)) is not None:
            diagonal[column] = scales.speed_m_s * (_ANOMALY * target.orbit.eccentricity + 1e-4)
    if problem.schedule.is_throttled:
        coupled[layout.scalars, layout.scalars] += _throttle_metric(at, least_impulse_m_s)
    return diagonal, coupled


def _throttle_metric(at: Evaluation, least_impulse_m_s: float) -> Floats2:
    """Return the metric of the throttle levels, each of which is a ratio of two scalars."""
    problem, nodes, schedule = at.problem, at.trajectory.ascent.nodes, at.problem.schedule
    first_nodes = ORDER * problem.mesh.segment_starts + np.arange(len(problem.mesh.segment_starts))
    mass_ratios = nodes[first_nodes[:-1], MASS] / nodes[first_nodes[1:] - 1, MASS]
    gains_m_s = problem.scales.exhaust_speed_m_s * np.log(mass_ratios)
    weights = _THROTTLE * (gains_m_s[schedule.knot_phases] * schedule.knot_shares + least_impulse_m_s)
    levels = problem.throttle_columns(at.point.controls, shortest_s=1.0)
    return np.asarray(levels * weights @ levels.T)


class _Sizes(NamedTuple):
    exhaust_speed_m_s: float
    mu_m3_s2: float
    speed_m_s: float
    least_impulse_m_s: float


@inner
def _couple(ascent: Ascent, node: int, slacks: Ints1, coupled: Floats2) -> None:
    """Add the squared change in a node's velocity, divided by the speed."""
    speed_m_s = norm(split(ascent.nodes[node])[1])
    of_velocity = ascent.sensitivities[node, VELOCITY:]
    for i in range(len(coupled)):
        add_rows(coupled[i], 1 / speed_m_s, of_velocity[:, i], of_velocity, len(coupled))
    for slack in slacks:
        for i in range(len(coupled)):
            coupled[slack, i] = coupled[i, slack] = 0.0


@kernel
def _metric(
    ascent: Ascent, durations: Floats2, first_columns: Ints1, slacks: Ints1, scales: _Sizes
) -> tuple[Floats1, Floats2]:
    """Return the diagonal and the coupled part of the metric. `durations` is [phase, scalar].

    The coupled part weighs the velocity after the last gravity turn, which magnifies the steering before it.
    """
    nodes, size = ascent.nodes, ascent.sensitivities.shape[2]
    sizes, coupled, turned = np.zeros(size), np.zeros((size, size)), -1
    burns = np.zeros(durations.shape[1])
    for node in range(len(nodes)):
        if node + 1 < len(nodes) and nodes[node + 1, PHASE] == nodes[node, PHASE]:
            continue
        turned = node if nodes[node, MODE] == AIRFLOW else turned
        r = split(nodes[node])[0]
        rate_squared = scales.mu_m3_s2 / (dot(r, r) * norm(r))
        for c in range(len(burns)):
            stretch = durations[int(nodes[node, PHASE]), c]
            sizes[c] += _SWEEP * scales.speed_m_s * rate_squared * stretch * stretch
            of_mass = ascent.input_sensitivities[node, OF_MASS, c]
            burns[c] = max(burns[c], abs(scales.exhaust_speed_m_s * of_mass / nodes[node, MASS]))
    for c in range(len(burns)):
        sizes[c] += burns[c] * burns[c] / (_BURN * scales.speed_m_s) + 1e-12
    for knot in range(len(first_columns)):
        column = first_columns[knot]
        if column >= 0:
            impulse_m_s = abs(ascent.knot_impulse_m_s[knot]) + scales.least_impulse_m_s
            sizes[column + PITCH] = sizes[column + YAW] = impulse_m_s
    for slack in slacks:
        sizes[slack] = sizes[slack - SLACK + PITCH]
    if turned >= 0:
        _couple(ascent, turned, slacks, coupled)
    return sizes, coupled
