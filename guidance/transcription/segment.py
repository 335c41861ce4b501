"""One Radau segment: Newton's method on its collocation equations (eq. 65), and their sensitivities.

The unknowns are the accelerations at the collocation points, since integrating them once and twice
gives the velocities and the positions.
"""

from typing import NamedTuple

import numpy as np

from guidance.dynamics.environment import World
from guidance.dynamics.forces import BY_POSITION, BY_VELOCITY, JACOBIAN_ROWS, fill_jacobian, forces
from guidance.dynamics.inputs import inputs_of
from guidance.dynamics.vehicle import POSITION, STATE, VELOCITY
from guidance.numerics.linear import invert
from guidance.numerics.polynomials import integration_matrix, radau_points
from guidance.numerics.vectors import split
from interfaces.jit import Floats1, Floats2, Floats3, Ints1, allocating, inner

ORDER = 4
"""The collocation points in each segment. The states at a segment's end are of seventh order."""
POINTS = radau_points(ORDER)
ONCE = integration_matrix(ORDER)
TWICE = ONCE @ ONCE

_SIZE = 3 * ORDER
_NEWTON_STEPS = 12
_NEWTON_TOLERANCE = 2e-5
"""The largest last correction to the velocity, as a share of the airspeed. About its square remains."""
_LEAST_SPEED_M_S = 5.0
_FIXED_POINT_STEPS = 4
_SETTLED = 1e-3  # A fixed-point iteration that changes the velocity by a smaller share is the last.
_STIFF = 0.8  # A segment is stiff if its length times ∂a/∂v exceeds this.


class Work(NamedTuple):
    """Scratch space that one segment after another uses."""

    accelerations: Floats1
    """[3 × point]. The last segment's end is the next one's first guess."""
    jacobians: Floats3
    """[point, row, 3]"""
    system: Floats2
    """The Jacobian of the defects, and then its inverse."""
    pivots: Ints1
    defects: Floats1
    forcing: Floats2
    """[3 × point, column]: what each variable adds to the accelerations directly."""
    responses: Floats2
    """[3 × point, column]: what each variable adds to the accelerations in all."""


@allocating
def workspace(columns: int) -> Work:
    return Work(
        np.zeros(_SIZE),
        np.zeros((ORDER, JACOBIAN_ROWS, 3)),
        np.zeros((_SIZE, _SIZE)),
        np.zeros(_SIZE, np.int64),
        np.zeros(_SIZE),
        np.zeros((_SIZE, columns)),
        np.zeros((_SIZE, columns)),
    )


@inner
def _integrate(accelerations: Floats1, step_s: float, nodes: Floats2) -> None:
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
def _newton_system(world: World, air_floor_m: float, step_s: float, nodes: Floats2, work: Work) -> float:
    """Fill in the defects and their Jacobian with respect to the accelerations. Return the least airspeed."""
    airspeed_m_s = np.inf
    for i in range(ORDER):
        inputs, jacobian = inputs_of(nodes[i + 1], air_floor_m), work.jacobians[i]
        r, v = split(nodes[i + 1])
        at = forces(world, inputs, r, v)
        fill_jacobian(world, inputs, r, at, jacobian)
        airspeed_m_s = min(airspeed_m_s, at.air.speed_m_s)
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
def _first_guess(world: World, air_floor_m: float, step_s: float, nodes: Floats2, work: Work) -> None:
    """Start every point from the last segment's final acceleration.

    Unless that segment was stiff, fixed-point iterations follow. They cost far less than the Newton steps
    that they save.
    """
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
            at = forces(world, inputs_of(nodes[i + 1], air_floor_m), r, v)
            airspeed_m_s += at.air.speed_m_s
            for x in range(3):
                change += abs(at.total[x] - accelerations[3 * i + x])
                accelerations[3 * i + x] = at.total[x]
        _integrate(accelerations, step_s, nodes)
        if change * step_s < _SETTLED * airspeed_m_s or change > last_change / 2:
            break
        last_change = change


@inner
def collocate(world: World, air_floor_m: float, step_s: float, nodes: Floats2, work: Work) -> bool:
    """Fill in the states of the ORDER nodes after node 0. Return whether Newton's method converged."""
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
    step_s: float, stretch: Floats1, nodes: Floats2, sensitivities: Floats3, columns: int, work: Work
) -> None:
    """After `collocate`, carry the sensitivities [node, state, column] of node 0 to the next ORDER nodes.

    `stretch` is the derivative of `step_s` with respect to the first columns. `work.forcing` is used up.
    """
    forcing, responses, start = work.forcing, work.responses, sensitivities[0]
    # First, find how the states change if the accelerations stay as they are.
    for i in range(ORDER):
        for x in range(3):
            position, velocity = sensitivities[i + 1, POSITION + x], sensitivities[i + 1, VELOCITY + x]
            for c in range(columns):
                position[c] = start[POSITION + x, c] + step_s * POINTS[i] * start[VELOCITY + x, c]
                velocity[c] = start[VELOCITY + x, c]
            once, twice = 0.0, POINTS[i] * nodes[0, VELOCITY + x]
            for j in range(ORDER):
                once += ONCE[i, j] * work.accelerations[3 * j + x]
                twice += 2 * step_s * TWICE[i, j] * work.accelerations[3 * j + x]
            for c in range(len(stretch)):
                position[c] += twice * stretch[c]
                velocity[c] += once * stretch[c]
        for x in range(3):
            for c in range(columns):
                change = 0.0
                for y in range(STATE):
                    change += work.jacobians[i, y, x] * sensitivities[i + 1, y, c]
                forcing[3 * i + x, c] += change
    # Then solve the linearised collocation equations for the change in the accelerations.
    for row in range(_SIZE):
        for c in range(columns):
            change = 0.0
            for k in range(_SIZE):
                change += work.system[row, k] * forcing[k, c]
            responses[row, c] = change
    # Last, integrate that change once and twice.
    for i in range(ORDER):
        for x in range(3):
            for c in range(columns):
                once = twice = 0.0
                for j in range(ORDER):
                    once += ONCE[i, j] * responses[3 * j + x, c]
                    twice += TWICE[i, j] * responses[3 * j + x, c]
                sensitivities[i + 1, POSITION + x, c] += step_s * step_s * twice
                sensitivities[i + 1, VELOCITY + x, c] += step_s * once
                forcing[3 * i + x, c] = 0.0
