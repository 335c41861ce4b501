"""Runge-Kutta propagation, which owes nothing to the collocation mesh, and nodes read as points of a path."""

import math

import numpy as np

from guidance.dynamics.environment import World
from guidance.dynamics.forces import forces
from guidance.dynamics.inputs import (
    BURN_WIDTH,
    BURNT_KG,
    Inputs,
    burn_through,
    inputs_at,
    inputs_of,
    next_corner_s,
    store_inputs,
)
from guidance.dynamics.scales import Scales
from guidance.dynamics.vehicle import (
    COAST,
    MASS,
    NO_AIR_FLOOR_M,
    NODE_WIDTH,
    PHASE,
    POSITION,
    TIME,
    VELOCITY,
    Controls,
    PhaseSequence,
)
from guidance.numerics.vectors import ZERO, Vec, norm, plus, split
from interfaces.constraints import PathPoints
from interfaces.jit import Floats1, Floats2, Floats3, Ints1, inner, kernel

EARLY_RAD = 0.075
"""A phase that starts sooner after lift-off than this, in units of `Scales.time_s`, has a slow airflow."""


@inner
def runge_kutta(
    world: World, inputs: tuple[Inputs, Inputs, Inputs], step_s: float, r: Vec, v: Vec
) -> tuple[Vec, Vec]:
    """Take one classical fourth-order step, given the inputs at its start, middle and end."""
    end_r, end_v, speed, acceleration = r, v, v, ZERO
    for instant, lead, weight in ((0, 0.0, 1 / 6), (1, 0.5, 1 / 3), (1, 0.5, 1 / 3), (2, 1.0, 1 / 6)):
        place, speed = plus(r, lead * step_s, speed), plus(v, lead * step_s, acceleration)
        acceleration = forces(world, inputs[instant], place, speed).total
        end_r, end_v = plus(end_r, weight * step_s, speed), plus(end_v, weight * step_s, acceleration)
    return end_r, end_v


@kernel
def integrate(
    world: World, sequence: PhaseSequence, controls: Controls, intervals: Ints1, longest_step_s: Floats1
) -> tuple[Floats2, Floats1]:
    """Return nodes that divide each phase i into `intervals[i]` equal parts, and each stage's mass burnt.

    A coast's `longest_step_s` holds at the surface. Its steps grow with the orbit's time scale.
    """
    count = len(intervals)
    for phase in range(len(intervals)):
        count += intervals[phase]
    nodes, motors = np.empty((count, NODE_WIDTH)), sequence.motors.copy()
    burns = np.zeros((len(motors), BURN_WIDTH))
    r, v = split(sequence.start)
    node, start_s = 0, sequence.start_s
    for phase in range(len(intervals)):
        duration_s, parts = controls.durations_s[phase], intervals[phase]
        elapsed_s = corner_s = 0.0
        inputs = inputs_at(sequence, controls, motors, phase, 0.0, burns)
        for part in range(parts + 1):
            node_s = duration_s * (part / parts)
            while elapsed_s < node_s - 1e-9:
                if corner_s <= elapsed_s:
                    corner_s = next_corner_s(sequence, controls, motors, phase, elapsed_s)
                step_s = longest_step_s[phase]
                if inputs.mode == COAST:
                    step_s *= max(1.0, min(norm(r) / world.radius_m, 1e4)) ** 1.5
                step_s = (node_s - elapsed_s) / max(math.ceil((node_s - elapsed_s) / step_s - 1e-9), 1)
                end_s = min(elapsed_s + step_s, corner_s, node_s)
                middle = inputs_at(
                    sequence, controls, motors, phase, (elapsed_s + end_s) / (2 * duration_s), burns
                )
                end = inputs_at(sequence, controls, motors, phase, end_s / duration_s, burns)
                r, v = runge_kutta(world, (inputs, middle, end), end_s - elapsed_s, r, v)
                inputs, elapsed_s = end, end_s
            store_inputs(nodes[node], inputs, phase, start_s + node_s)
            for x in range(3):
                nodes[node, POSITION + x], nodes[node, VELOCITY + x] = r[x], v[x]
            node += 1
        burn_through(sequence, controls, motors, phase)
        start_s += duration_s
    burnt_kg = np.empty(len(motors))
    for stage in range(len(motors)):
        burnt_kg[stage] = burns[stage, BURNT_KG]
    return nodes, burnt_kg


def boundary_nodes(world: World, sequence: PhaseSequence, controls: Controls, steps_s: Floats1) -> Floats3:
    """Return [phase, (start, end), column], for as many phases as `steps_s` has."""
    nodes, _ = integrate(world, sequence, controls, np.ones(len(steps_s), dtype=np.int64), steps_s)
    return nodes.reshape(len(steps_s), 2, -1)


def rough_steps_s(scales: Scales, sequence: PhaseSequence, durations_s: Floats1) -> Floats1:
    """Return a Runge-Kutta step for each phase that is good to a few metres.

    Steps are short while the airflow is slow, which makes a gravity turn stiff, and short enough to follow
    the mass through any burn.
    """
    steps_s, start_s = [], sequence.start_s
    for mode, duration_s in zip(sequence.modes.tolist(), durations_s.tolist(), strict=True):
        is_early = start_s < EARLY_RAD * scales.time_s
        step_s = scales.time_s * (0.0012 if is_early else 0.025 if mode == COAST else 0.012)
        steps_s.append(step_s if mode == COAST else min(step_s, duration_s / 10 + 1e-3))
        start_s += duration_s
    return np.array(steps_s)


@kernel
def _describe(world: World, nodes: Floats2, first_phase: int) -> tuple[Floats2, Floats3, Ints1]:
    """Return the numbers [quantity, node], the vectors [quantity, node, 3] and the phases of a path."""
    numbers, vectors = np.empty((5, len(nodes))), np.empty((6, len(nodes), 3))
    phases = np.empty(len(nodes), np.int64)
    for i in range(len(nodes)):
        r, v = split(nodes[i])
        at = forces(world, inputs_of(nodes[i], NO_AIR_FLOOR_M), r, v)
        own = nodes[i, TIME], nodes[i, MASS], at.altitude_m, at.air.density_kg_m3, at.air.speed_m_s
        for row, number in enumerate(own):
            numbers[row, i] = number
        seen = r, v, at.air.velocity, at.thrust.direction, at.thrust.attitude, at.specific_force
        for row, vector in enumerate(seen):
            vectors[row, i, 0], vectors[row, i, 1], vectors[row, i, 2] = vector
        phases[i] = first_phase + int(nodes[i, PHASE])
    return numbers, vectors, phases


def path_points(world: World, nodes: Floats2, first_phase: int = 0) -> PathPoints:
    """Return what a path constraint may read. `first_phase` is the mission's index of the nodes' phase 0."""
    numbers, vectors, phases = _describe(world, nodes, first_phase)
    return PathPoints(
        time_s=numbers[0],
        phase=phases,
        position_m=vectors[0],
        velocity_m_s=vectors[1],
        mass_kg=numbers[1],
        altitude_m=numbers[2],
        density_kg_m3=numbers[3],
        airspeed_m_s=numbers[4],
        air_velocity_m_s=vectors[2],
        assumed_air_velocity_m_s=vectors[2],
        thrust_direction=vectors[3],
        attitude=vectors[4],
        felt_acceleration_m_s2=vectors[5],
    )


class SampledPath:
    """Nodes and the path that they describe, with what it takes to describe perturbed copies of them."""

    def __init__(self, world: World, scales: Scales, nodes: Floats2, first_phase: int = 0) -> None:
        self.world, self.scales, self.nodes, self.first_phase = world, scales, nodes, first_phase
        self.path = path_points(world, nodes, first_phase)
