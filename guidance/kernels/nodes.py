"""What follows from a node alone: its air, its forces and their Jacobian."""

import numpy as np

from guidance.kernels import records
from guidance.kernels.forces import JACOBIAN_ROWS, fill_jacobian, forces
from guidance.kernels.loads import load_of
from guidance.kernels.records import MATRIX, NO_AIR_FLOOR_M, PHASE, WORLD, Ints, World
from guidance.kernels.vectors import split
from guidance.toolchain.decorators import kernel
from interfaces.fields import Floats

# The rows of a description.
ALTITUDE, DENSITY, AIRSPEED, TIME, MASS = range(5)
UP, AIR_VELOCITY, DIRECTION, FELT, POSITION, VELOCITY = range(6)


@kernel(WORLD, MATRIX, 0)
def describe(world: World, nodes: Floats, first_phase: int) -> tuple[Floats, Floats, Ints]:
    """[number, node], [vector, node, 3] and the phases. `first_phase` is the mission's index of phase 0."""
    numbers, vectors = np.empty((5, len(nodes))), np.empty((6, len(nodes), 3))
    phases = np.empty(len(nodes), np.int64)
    for i in range(len(nodes)):
        r, v = split(nodes[i])
        load = load_of(nodes[i], NO_AIR_FLOOR_M)
        at = forces(world, load, r, v)
        own = at.altitude_m, at.drag.density_kg_m3, at.drag.airspeed_m_s, nodes[i, records.TIME], load.mass_kg
        for row, number in enumerate(own):
            numbers[row, i] = number
        for row, vector in enumerate((at.up, at.drag.air_velocity, at.thrust.direction, at.felt, r, v)):
            vectors[row, i, 0], vectors[row, i, 1], vectors[row, i, 2] = vector
        phases[i] = first_phase + int(nodes[i, PHASE])
    return numbers, vectors, phases


@kernel(WORLD, MATRIX)
def linearise(world: World, nodes: Floats) -> tuple[Floats, Floats]:
    """The accelerations [node, 3], and their Jacobians [node, row, 3]."""
    accelerations, jacobians = np.empty((len(nodes), 3)), np.empty((len(nodes), JACOBIAN_ROWS, 3))
    for i in range(len(nodes)):
        r, v = split(nodes[i])
        load = load_of(nodes[i], NO_AIR_FLOOR_M)
        at = forces(world, load, r, v)
        fill_jacobian(world, load, r, at, jacobians[i])
        accelerations[i, 0], accelerations[i, 1], accelerations[i, 2] = at.total
    return accelerations, jacobians
