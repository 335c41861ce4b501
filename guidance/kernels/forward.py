"""Plain forward integration by Runge-Kutta, which owes nothing to the collocation mesh."""

import math

import numpy as np

from guidance.kernels.forces import forces
from guidance.kernels.loads import BURN_WIDTH, BURNT_KG, burn_through, load_at, next_corner_s, store_load
from guidance.kernels.records import (
    COAST,
    CONTROLS,
    INDICES,
    NODE_WIDTH,
    POSITION,
    SEQUENCE,
    VECTOR,
    VELOCITY,
    WORLD,
    Controls,
    Ints,
    Load,
    PhaseSequence,
    World,
)
from guidance.kernels.vectors import ZERO, Vec, norm, plus, split
from guidance.toolchain.decorators import inner, kernel
from interfaces.fields import Floats


@inner
def runge_kutta(
    world: World, loads: tuple[Load, Load, Load], step_s: float, r: Vec, v: Vec
) -> tuple[Vec, Vec]:
    """One classical fourth-order step, given the load at its start, middle and end."""
    end_r, end_v, speed, push = r, v, v, ZERO
    for load, lead, weight in ((0, 0.0, 1 / 6), (1, 0.5, 1 / 3), (1, 0.5, 1 / 3), (2, 1.0, 1 / 6)):
        place, speed = plus(r, lead * step_s, speed), plus(v, lead * step_s, push)
        push = forces(world, loads[load], place, speed).total
        end_r, end_v = plus(end_r, weight * step_s, speed), plus(end_v, weight * step_s, push)
    return end_r, end_v


@kernel(WORLD, SEQUENCE, CONTROLS, INDICES, VECTOR)
def integrate(
    world: World, sequence: PhaseSequence, controls: Controls, intervals: Ints, longest_step_s: Floats
) -> tuple[Floats, Floats]:
    """Nodes at the ends of `intervals[i]` equal parts of each phase i, its start included, and the mass that
    each stage has burnt. A coast's steps are for the surface: they grow with the orbit's time scale."""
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
        load = load_at(sequence, controls, motors, phase, 0.0, burns)
        for part in range(parts + 1):
            node_s = duration_s * (part / parts)
            while elapsed_s < node_s - 1e-9:
                if corner_s <= elapsed_s:
                    corner_s = next_corner_s(sequence, controls, motors, phase, elapsed_s)
                step_s = longest_step_s[phase]
                if load.mode == COAST:
                    step_s *= max(1.0, min(norm(r) / world.radius_m, 1e4)) ** 1.5
                step_s = (node_s - elapsed_s) / max(math.ceil((node_s - elapsed_s) / step_s - 1e-9), 1)
                end_s = min(elapsed_s + step_s, corner_s, node_s)
                middle = load_at(
                    sequence, controls, motors, phase, (elapsed_s + end_s) / (2 * duration_s), burns
                )
                end = load_at(sequence, controls, motors, phase, end_s / duration_s, burns)
                r, v = runge_kutta(world, (load, middle, end), end_s - elapsed_s, r, v)
                load, elapsed_s = end, end_s
            store_load(nodes[node], load, phase, start_s + node_s)
            for x in range(3):
                nodes[node, POSITION + x], nodes[node, VELOCITY + x] = r[x], v[x]
            node += 1
        burn_through(sequence, controls, motors, phase)
        start_s += duration_s
    burnt_kg = np.empty(len(motors))
    for stage in range(len(motors)):
        burnt_kg[stage] = burns[stage, BURNT_KG]
    return nodes, burnt_kg
