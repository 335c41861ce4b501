"""One Radau segment: its collocation equations solved by Newton's method, and their sensitivities.

The unknowns are the accelerations at the collocation points, since integrating them once and twice
gives the velocities and the positions.
"""

from typing import NamedTuple

import numpy as np

from guidance.kernels.forces import BY_POSITION, BY_VELOCITY, JACOBIAN_ROWS, fill_jacobian, forces
from guidance.kernels.lanes import LANES, ONE, add_rows, set_rows
from guidance.kernels.linear import invert
from guidance.kernels.loads import load_of
from guidance.kernels.radau import ONCE, ORDER, POINTS, TWICE
from guidance.kernels.records import POSITION, STATE, VELOCITY, Ints, World
from guidance.kernels.vectors import split
from guidance.toolchain.decorators import allocating, inner
from interfaces.fields import Floats

_NO_ROWS = np.zeros(0)  # as weights, they sum to zeros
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
    system: Floats
    """The Jacobian of the defects, and then its inverse."""
    pivots: Ints
    defects: Floats
    forcing: Floats
    """[3 × point, column]: what each variable adds to the accelerations directly."""
    responses: Floats
    """[axis, point, column]: what it adds to them in all."""


@allocating
def workspace(columns: int) -> Work:
    return Work(
        np.zeros(_SIZE),
        np.zeros((ORDER, JACOBIAN_ROWS, 3)),
        np.zeros((_SIZE, _SIZE)),
        np.zeros(_SIZE, np.int64),
        np.zeros(_SIZE),
        np.zeros((_SIZE, columns)),
        np.zeros((3, ORDER, columns)),
    )


@inner
def _integrate(accelerations: Floats, step_s: float, nodes: Floats) -> None:
    for i in range(ORDER):
        for x in range(3):
            once = twice = 0.0
            for j in range(ORDER):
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
    airspeed_m_s = np.inf
    for i in range(ORDER):
        load, jacobian = load_of(nodes[i + 1], air_floor_m), work.jacobians[i]
        r, v = split(nodes[i + 1])
        at = forces(world, load, r, v)
        fill_jacobian(world, load, r, at, jacobian)
        airspeed_m_s = min(airspeed_m_s, at.drag.airspeed_m_s)
        for x in range(3):
            work.defects[3 * i + x] = at.total[x] - work.accelerations[3 * i + x]
            for j in range(ORDER):
                once, twice = step_s * ONCE[i, j], step_s * step_s * TWICE[i, j]
                for y in range(3):
                    coupling = once * jacobian[BY_VELOCITY + y, x] + twice * jacobian[BY_POSITION + y, x]
                    work.system[3 * i + x, 3 * j + y] = -coupling
            work.system[3 * i + x, 3 * i + x] += 1
    return airspeed_m_s


@inner
def _first_guess(world: World, air_floor_m: float, step_s: float, nodes: Floats, work: Work) -> None:
    """The last segment's final acceleration throughout. Unless that segment was stiff, fixed-point iterations
    follow, which cost far less than the Newton steps that they save."""
    accelerations, stiffness = work.accelerations, 0.0
    for row in range(_SIZE - 3):
        accelerations[row] = accelerations[_SIZE - 3 + row % 3]
    _integrate(accelerations, step_s, nodes)
    for x in range(3):
        stiffness += step_s * abs(work.jacobians[-1, BY_VELOCITY + x, x])
    last_change = np.inf
    for _step in range(_FIXED_POINT_STEPS if stiffness < _STIFF else 0):
        change, airspeed_m_s = 0.0, 0.0
        for i in range(ORDER):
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
    accelerations = work.accelerations
    _first_guess(world, air_floor_m, step_s, nodes, work)
    for _attempt in range(_NEWTON_STEPS):
        airspeed_m_s = _newton_system(world, air_floor_m, step_s, nodes, work)
        invert(work.system, work.pivots, _SIZE)
        correction = 0.0
        for row in range(_SIZE):
            change = 0.0
            for k in range(_SIZE):
                change += work.system[row, k] * work.defects[k]
            accelerations[row] += change
            correction += abs(change)
        _integrate(accelerations, step_s, nodes)
        if correction * step_s < _NEWTON_TOLERANCE * max(airspeed_m_s, _LEAST_SPEED_M_S) * _SIZE:
            return True
    return False


@inner
def carry(
    step_s: float, stretch: Floats, nodes: Floats, sensitivities: Floats, columns: int, work: Work
) -> None:
    """After `collocate`, carry the sensitivities [node, state, column] of node 0 to the next ORDER nodes.

    `stretch` is the step's own change with each of the first columns, and `work.forcing` is used up.
    """
    forcing, responses, start = work.forcing, work.responses, sensitivities[0]
    columns = min(columns + -columns % LANES, forcing.shape[1])  # the further ones are zero
    for row in range(_SIZE):  # as if the accelerations stayed as they are
        i, x = row // 3, row % 3
        position, velocity = sensitivities[i + 1, POSITION + x], sensitivities[i + 1, VELOCITY + x]
        set_rows(position, 1.0, ONE, start[POSITION + x :], columns)
        add_rows(position, step_s * POINTS[i], ONE, start[VELOCITY + x :], columns)
        set_rows(velocity, 1.0, ONE, start[VELOCITY + x :], columns)
        once, twice = 0.0, POINTS[i] * nodes[0, VELOCITY + x]
        for j in range(ORDER):
            once += ONCE[i, j] * work.accelerations[3 * j + x]
            twice += 2 * step_s * TWICE[i, j] * work.accelerations[3 * j + x]
        for c in range(len(stretch)):
            position[c] += twice * stretch[c]
            velocity[c] += once * stretch[c]
    for row in range(_SIZE):  # what that does to the accelerations
        i, x = row // 3, row % 3
        add_rows(forcing[row], 1.0, work.jacobians[i, :STATE, x], sensitivities[i + 1], columns)
    for row in range(_SIZE):
        set_rows(responses[row % 3, row // 3], 1.0, work.system[row], forcing, columns)
    for row in range(_SIZE):  # and what they do to the states
        i, x = row // 3, row % 3
        add_rows(sensitivities[i + 1, POSITION + x], step_s * step_s, TWICE[i], responses[x], columns)
        add_rows(sensitivities[i + 1, VELOCITY + x], step_s, ONCE[i], responses[x], columns)
        set_rows(forcing[row], 0.0, _NO_ROWS, forcing, columns)
