"""What a subproblem has besides its residuals: the trust region's metric, and the limits on the steering."""

import math
from typing import NamedTuple

import numpy as np

from guidance.kernels.ascent import ASCENT, OF_MASS, Ascent
from guidance.kernels.lanes import add_rows
from guidance.kernels.programme import CONSTRAINTS, Constraints
from guidance.kernels.records import (
    AIRFLOW,
    INDICES,
    MASS,
    MATRIX,
    MODE,
    PHASE,
    PITCH,
    SLACK,
    VECTOR,
    VELOCITY,
    YAW,
    Ints,
)
from guidance.kernels.vectors import dot, norm, split
from guidance.toolchain.decorators import inner, kernel
from interfaces.fields import Floats


class MetricScales(NamedTuple):
    exhaust_speed_m_s: float
    mu_m3_s2: float
    burn_m_s: float
    """A change of this much speed in a burn weighs as much as itself."""
    sweep_m_s: float
    """For a radian more of the orbit."""
    least_impulse_m_s: float


@inner
def _couple(ascent: Ascent, node: int, slacks: Ints, coupled: Floats) -> None:
    """The squared change in the velocity at a node, over the speed."""
    speed_m_s = norm(split(ascent.nodes[node])[1])
    of_velocity = ascent.sensitivities[node, VELOCITY:]
    for i in range(len(coupled)):
        add_rows(coupled[i], 1 / speed_m_s, of_velocity[:, i], of_velocity, len(coupled))
    for slack in slacks:
        for i in range(len(coupled)):
            coupled[slack, i] = coupled[i, slack] = 0.0


@kernel(ASCENT, MATRIX, INDICES, INDICES, MetricScales(0.0, 0.0, 0.0, 0.0, 0.0))
def step_metric(
    ascent: Ascent, durations: Floats, first_columns: Ints, slacks: Ints, scales: MetricScales
) -> tuple[Floats, Floats]:
    """Its diagonal: by column, about what a unit step costs at second order, in m/s. And the rest of it: the
    velocity after a gravity turn, which magnifies the steering before it. `durations` is [phase, scalar]."""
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
            sizes[c] += scales.sweep_m_s * rate_squared * stretch * stretch
            of_mass = ascent.load_sensitivities[node, OF_MASS, c]
            burns[c] = max(burns[c], abs(scales.exhaust_speed_m_s * of_mass / nodes[node, MASS]))
    for c in range(len(burns)):
        sizes[c] += burns[c] * burns[c] / scales.burn_m_s + 1e-12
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


@kernel(ASCENT, MATRIX, INDICES, MATRIX, VECTOR)
def steering_cones(
    ascent: Ascent, knots: Floats, first_columns: Ints, mixes: Floats, bounds: Floats
) -> tuple[Floats, Floats]:
    """Each row of mixes @ knots is no longer than its bound: sides - rows @ step is in a second-order cone,
    for each four rows. A bound already passed may not be passed further."""
    rows, sides = np.zeros((4 * len(bounds), ascent.sensitivities.shape[2])), np.zeros(4 * len(bounds))
    for cone in range(len(bounds)):
        square = 0.0
        for x in range(3):
            row = 4 * cone + 1 + x
            for knot in range(len(knots)):
                share, column = mixes[cone, knot] / bounds[cone], first_columns[knot]
                sides[row] += share * knots[knot, x]
                if column >= 0:
                    rows[row, column + PITCH] = -share * ascent.knot_axes[knot, PITCH, x]
                    rows[row, column + YAW] = -share * ascent.knot_axes[knot, YAW, x]
            square += sides[row] * sides[row]
        sides[4 * cone] = max(math.sqrt(square) + 1e-6, 1.0)
    return rows, sides


@kernel(MATRIX, VECTOR, CONSTRAINTS)
def half_spaces(by_scalar: Floats, room: Floats, cones: Constraints) -> tuple[Floats, Floats]:
    """rows @ step <= sides: limits on the scalars, at a length of at most one, and each cone as its nearest
    tangent. A limit already passed may not be passed further."""
    count = len(room) + len(cones.sides) // 4
    rows, sides = np.zeros((count, cones.rows.shape[1])), np.zeros(count)
    for i in range(len(room)):
        length = left = max(room[i], 0.0)
        for c in range(by_scalar.shape[1]):
            length = max(length, abs(by_scalar[i, c]))
        for c in range(by_scalar.shape[1]):
            rows[i, c] = by_scalar[i, c] / length
        sides[i] = left / length
    for i in range(len(room), count):
        top = 4 * (i - len(room))
        length = norm((cones.sides[top + 1], cones.sides[top + 2], cones.sides[top + 3]))
        for row in range(top + 1, top + 4):
            for c in range(rows.shape[1]):
                rows[i, c] -= cones.sides[row] / (length + 1e-300) * cones.rows[row, c]
        sides[i] = cones.sides[top] - length
    return rows, sides
