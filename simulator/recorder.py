"""The flown rows as a trajectory, and the peaks that lie between them."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from interfaces.trajectory import Trajectory
from simulator.dynamics import Airflow, Motion, World
from simulator.vectors import Vec, combine

_SAMPLES_PER_STEP = 8
_NEAR_PEAK = 0.98  # steps are short enough that a peak is never far above the rows beside it


class Row(NamedTuple):
    time_s: float
    phase: str
    motion: Motion
    mass_kg: float
    direction: Vec
    air: Airflow


def trajectory_of(rows: Sequence[Row]) -> Trajectory:
    motions = np.array([row.motion for row in rows])
    return Trajectory(
        time_s=np.array([row.time_s for row in rows]),
        phase=tuple(row.phase for row in rows),
        position_m=motions[:, :3],
        velocity_m_s=motions[:, 3:],
        mass_kg=np.array([row.mass_kg for row in rows]),
        direction=np.array([row.direction for row in rows]),
        dynamic_pressure_Pa=np.array([row.air.dynamic_pressure_Pa for row in rows]),
        heat_flux_W_m2=np.array([row.air.heat_flux_W_m2 for row in rows]),
    )


def peak(world: World, rows: Sequence[Row], load: Callable[[Airflow], float]) -> float:
    """The largest load along the rows and between them."""
    loads = [load(row.air) for row in rows]
    largest = max(loads, default=0.0)
    threshold = _NEAR_PEAK * largest
    for (first, first_load), (second, second_load) in pairwise(zip(rows, loads, strict=True)):
        if max(first_load, second_load) > threshold and second.time_s > first.time_s:
            for sample in range(1, _SAMPLES_PER_STEP):
                motion = _between(first, second, sample / _SAMPLES_PER_STEP)
                largest = max(largest, load(world.airflow(motion)))
    return largest


def _between(first: Row, second: Row, s: float) -> Motion:
    """Position on the cubic through both rows; velocity on the straight line."""
    step_s, early, late = second.time_s - first.time_s, first.motion, second.motion
    blend = s * s * (3 - 2 * s)
    chord = combine(1 - blend, early[:3], blend, late[:3])
    bulge = combine(1 - s, early[3:], -s, late[3:])
    position = combine(1.0, chord, step_s * s * (1 - s), bulge)
    return position + combine(1 - s, early[3:], s, late[3:])
