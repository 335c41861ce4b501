"""Nodes read as the points of a path, by guidance's own physics."""

import numpy as np

from guidance.kernels.forward import integrate
from guidance.kernels.nodes import (
    AIR_VELOCITY,
    AIRSPEED,
    ALTITUDE,
    DENSITY,
    DIRECTION,
    FELT,
    MASS,
    POSITION,
    TIME,
    VELOCITY,
    describe,
)
from guidance.kernels.records import (
    COAST,
    Controls,
    PhaseSequence,
    World,
)
from guidance.model.scales import Scales
from interfaces.constraints import PathPoints
from interfaces.fields import Floats

EARLY_RAD = 0.075
"""In units of `Scales.time_s`: a phase that starts sooner after lift-off starts in a slow airflow."""


def path_points(world: World, nodes: Floats, first_phase: int = 0) -> PathPoints:
    """`first_phase` is the mission's index of the nodes' phase 0. Nothing in the result is shared with
    `nodes`, since a user's function may write to it."""
    numbers, vectors, phases = describe(world, nodes, first_phase)
    air_velocity_m_s, direction = vectors[AIR_VELOCITY], vectors[DIRECTION]
    return PathPoints(
        time_s=numbers[TIME],
        phase=phases,
        position_m=vectors[POSITION],
        velocity_m_s=vectors[VELOCITY],
        mass_kg=numbers[MASS],
        altitude_m=numbers[ALTITUDE],
        density_kg_m3=numbers[DENSITY],
        airspeed_m_s=numbers[AIRSPEED],
        air_velocity_m_s=air_velocity_m_s,
        assumed_air_velocity_m_s=air_velocity_m_s,
        thrust_direction=direction,
        attitude=direction,
        felt_acceleration_m_s2=vectors[FELT],
    )


def boundary_nodes(world: World, sequence: PhaseSequence, controls: Controls, steps_s: Floats) -> Floats:
    """[phase, (start, end), column] by Runge-Kutta, for as many phases as `steps_s` has."""
    nodes, _ = integrate(world, sequence, controls, np.ones(len(steps_s), dtype=np.int64), steps_s)
    return nodes.reshape(len(steps_s), 2, -1)


def rough_steps_s(scales: Scales, sequence: PhaseSequence, durations_s: Floats) -> Floats:
    """By phase: Runge-Kutta steps that are good to a few metres. They are short while the airflow is slow,
    which makes a gravity turn stiff, and short enough to follow the mass through any burn."""
    steps_s, start_s = [], sequence.start_s
    for mode, duration_s in zip(sequence.modes.tolist(), durations_s.tolist(), strict=True):
        is_early = start_s < EARLY_RAD * scales.time_s
        step_s = scales.time_s * (0.0012 if is_early else 0.025 if mode == COAST else 0.012)
        steps_s.append(step_s if mode == COAST else min(step_s, duration_s / 10 + 1e-3))
        start_s += duration_s
    return np.array(steps_s)


class Track:
    """Nodes, the path that they make, and all that it takes to read others like them."""

    def __init__(self, world: World, scales: Scales, nodes: Floats, first_phase: int = 0) -> None:
        self.world, self.scales, self.nodes, self.first_phase = world, scales, nodes, first_phase
        self.path = path_points(world, nodes, first_phase)
