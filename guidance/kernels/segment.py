"""One Radau segment: its collocation equations solved by Newton's method, and their sensitivities.

The unknowns are the accelerations at the collocation points, since integrating them once and twice
gives the velocities and the positions. Loop bounds are read from the arrays: given constants,
the compiler unrolls everything and takes several times as long.
"""

from typing import NamedTuple

import numpy as np

from guidance.kernels.compiler import allocating, inner
from guidance.kernels.forces import BY_POSITION, BY_VELOCITY, JACOBIAN_ROWS, fill_jacobian, forces
from guidance.kernels.linear import lu_factor, lu_solve
from guidance.kernels.loads import load_of
from guidance.kernels.radau import ONCE, ORDER, POINTS, TWICE
from guidance.kernels.records import POSITION, VELOCITY, Ints, World
from guidance.kernels.vectors import split
from interfaces.fields import Floats

_SIZE = 3 * ORDER
_NEWTON_STEPS = 12
_NEWTON_TOLERANCE = 2e-5
"""On the last correction to the velocity, as a share of the airspeed. It leaves about its square behind."""
_LEAST_SPEED_M_S = 5.0
_FIXED_POINT_STEPS = 4
_SETTLED = 1e-3  # a fixed-point iteration that changes the velocity by a smaller share is the last
_STIFF = 0.8  # the step times the acceleration's change with the velocity


class Work(NamedTuple):
    accelerations: Floats
    """[3 × point]. The last segment's end is the next one's first guess."""
    jacobians: Floats
    """[point, row, 3]"""
    factors: Floats
    pivots: Ints
    residual: Floats
    forcing: Floats
    """[3 × point, column]: what each variable adds to the accelerations directly."""


@allocating
def workspace(columns: int) -> Work:
    return Work(
        np.zeros(_SIZE),
        np.zeros((ORDER, JACOBIAN_ROWS, 3)),
        np.zeros((_SIZE, _SIZE)),
        np.zeros(_SIZE, np.int64),
        np.zeros((_SIZE, 1)),
        np.zeros((_SIZE, columns)),
    )


@inner
def _integrate(accelerations: Floats, step_s: float, nodes: Floats) -> None:
    order = len(accelerations) // 3
    for i in range(order):
        for x in range(3):
            once = twice = 0.0
            for j in range(order):
                once += ONCE[i, j] * accelerations[3 * j + x]
                twice += TWICE[i, j] * accelerations[3 * j + x]
            speed = nodes[0, VELOCITY + x]
            nodes[i + 1, POSITION + x] = nodes[0, POSITION + x] + step_s * (
                POINTS[i] * speed + step_s * twice
            )
            nodes[i + 1, VELOCITY + x] = speed + step_s * once


@inner
def _newton_system(world: World, air_floor_m: float, step_s: float, nodes: Floats, work: Work) -> float:
    """The defects in the accelerations, and their Jacobian by them. Returns the least airspeed."""
    order, airspeed_m_s = len(work.jacobians), np.inf
    for i in range(order):
        load, jacobian = load_of(nodes[i + 1], air_floor_m), work.jacobians[i]
        r, v = split(nodes[i + 1])
        at = forces(world, load, r, v)
        fill_jacobian(world, load, r, at, jacobian)
        airspeed_m_s = min(airspeed_m_s, at.drag.airspeed_m_s)
        for x in range(3):
            work.residual[3 * i + x, 0] = at.total[x] - work.accelerations[3 * i + x]
            for j in range(order):
                once, twice = step_s * ONCE[i, j], step_s * step_s * TWICE[i, j]
                for y in range(3):
                    coupling = once * jacobian[BY_VELOCITY + y, x] + twice * jacobian[BY_POSITION + y, x]
                    work.factors[3 * i + x, 3 * j + y] = -coupling
            work.factors[3 * i + x, 3 * i + x] += 1
    return airspeed_m_s


@inner
def _first_guess(world: World, air_floor_m: float, step_s: float, nodes: Floats, work: Work) -> None:
    """The last segment's final acceleration throughout. Unless that segment was stiff, fixed-point iterations
    follow, which cost far less than the Newton steps that they save."""
    accelerations, size, stiffness = work.accelerations, len(work.pivots), 0.0
    for row in range(size - 3):
        accelerations[row] = accelerations[size - 3 + row % 3]
    _integrate(accelerations, step_s, nodes)
    for x in range(3):
        stiffness += step_s * abs(work.jacobians[-1, BY_VELOCITY + x, x])
    last_change = np.inf
    for _step in range(_FIXED_POINT_STEPS if stiffness < _STIFF else 0):
        change, airspeed_m_s = 0.0, 0.0
        for i in range(len(work.jacobians)):
            r, v = split(nodes[i + 1])
            at = forces(world, load_of(nodes[i + 1], air_floor_m), r, v)
            airspeed_m_s += at.drag.airspeed_m_s
            for x in range(3):
                change += abs(at.total[x] - accelerations[3 * i + x])
                accelerations[3 * i + x] = at.total[x]
        _integrate(accelerations, step_s, nodes)
        if change * step_s < _SETTLED * airspeed_m_s or change > last_change / 2:
            break
        last_change = change


@inner
def collocate(world: World, air_floor_m: float, step_s: float, nodes: Floats, work: Work) -> bool:
    """From the state of node 0 and the loads of the next ORDER nodes, fill in their states. False if
    Newton's method does not converge."""
    accelerations, size = work.accelerations, len(work.pivots)
    _first_guess(world, air_floor_m, step_s, nodes, work)
    for _attempt in range(_NEWTON_STEPS):
        airspeed_m_s = _newton_system(world, air_floor_m, step_s, nodes, work)
        lu_factor(work.factors, work.pivots)
        lu_solve(work.factors, work.pivots, work.residual, work.residual.shape[1])
        correction = 0.0
        for row in range(size):
            accelerations[row] += work.residual[row, 0]
            correction += abs(work.residual[row, 0])
        _integrate(accelerations, step_s, nodes)
        if correction * step_s < _NEWTON_TOLERANCE * max(airspeed_m_s, _LEAST_SPEED_M_S) * size:
            return True
    return False


@inner
def carry(
    step_s: float, stretch: Floats, nodes: Floats, sensitivities: Floats, columns: int, work: Work
) -> None:
    """After `collocate`, carry the sensitivities [node, state, column] of node 0 to the next ORDER nodes.

    `stretch` is the step's own change with each of the first columns, and `work.forcing` is used up.
    """
    forcing, size = work.forcing, len(work.pivots)
    for row in range(size):  # as if the accelerations stayed as they are
        i, x = row // 3, row % 3
        position, velocity = sensitivities[i + 1, POSITION + x], sensitivities[i + 1, VELOCITY + x]
        start_position, start_velocity = sensitivities[0, POSITION + x], sensitivities[0, VELOCITY + x]
        for c in range(columns):
            position[c] = start_position[c] + step_s * POINTS[i] * start_velocity[c]
        for c in range(columns):
            velocity[c] = start_velocity[c]
        once, twice = 0.0, POINTS[i] * nodes[0, VELOCITY + x]
        for j in range(size // 3):
            once += ONCE[i, j] * work.accelerations[3 * j + x]
            twice += 2 * step_s * TWICE[i, j] * work.accelerations[3 * j + x]
        for c in range(len(stretch)):
            position[c] += twice * stretch[c]
            velocity[c] += once * stretch[c]
    for row in range(size):  # what that does to the accelerations
        i, x = row // 3, row % 3
        for y in range(sensitivities.shape[1]):
            slope = work.jacobians[i, y, x]
            for c in range(columns):
                forcing[row, c] += slope * sensitivities[i + 1, y, c]
    lu_solve(work.factors, work.pivots, forcing, columns)
    for row in range(size):  # and what they do to the states
        j, x = row // 3, row % 3
        for entry in range(2 * size // 3):
            i, of_velocity = entry // 2, entry % 2
            weight = step_s * ONCE[i, j] if of_velocity else step_s * step_s * TWICE[i, j]
            for c in range(columns):
                sensitivities[i + 1, VELOCITY * of_velocity + x, c] += weight * forcing[row, c]
        for c in range(columns):
            forcing[row, c] = 0.0
