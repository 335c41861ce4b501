"""The fall of a dropped body to the sea, by collocation."""

import math
from typing import Any, NamedTuple

import numpy as np

from guidance.kernels.compiler import inner, kernel
from guidance.kernels.forces import airflow, gravity
from guidance.kernels.radau import ORDER
from guidance.kernels.records import COAST, VECTOR, WORLD, World
from guidance.kernels.segment import carry, collocate, workspace
from guidance.kernels.vectors import Vec, dot, norm, plus, split
from interfaces.fields import Floats
from interfaces.trajectory import FALL_TIME_LIMIT_S

_MAX_SEGMENTS = 2000
_LONGEST_STEP_S = 250.0
_SEA_TOLERANCE_M = 0.01


class Descent(NamedTuple):
    landed: bool
    path: Floats
    """[segment end, (position, velocity, time since release)]"""
    changes: Floats
    """[(position, velocity, time) at the impact, position and velocity at release]"""


@inner
def _step_s(world: World, r: Vec, v: Vec, total: Vec) -> float:
    """Short where the air thickens fast. It is smooth in the state, so the impact point is too."""
    radius = norm(r)
    drop_m = 7e3 + 0.4 * max(radius - world.radius_m - 70e3, 0.0)
    climb = dot(r, v) / radius
    sinking = abs((dot(v, v) - climb * climb + dot(total, r)) / radius)
    drag = norm(plus(total, -1.0, gravity(world.mu_m3_s2, world.radius_m, world.j2, r)))
    braking = min(1.5 * drag / (norm(airflow(world.rotation_rad_s, r, v)) + 1.0), 0.05)
    return 1 / math.sqrt(_LONGEST_STEP_S**-2 + (climb / drop_m) ** 2 + sinking / drop_m + braking**2)


@kernel(WORLD, VECTOR, 0.0, True)
def fall(world: World, release: Floats, mass_kg: float, linearise: bool) -> Descent:
    path, states = np.empty((_MAX_SEGMENTS + 1, 7)), np.zeros((ORDER + 1, 6))
    changes, impact_changes = np.zeros((ORDER + 1, 6, 6)), np.zeros((7, 6))
    work, no_stretch = workspace(len(release)), np.zeros(0)
    for i in range(ORDER):
        work.loads[i, 2] = mass_kg
    for x in range(6):
        path[0, x] = states[0, x] = release[x]
        changes[0, x, x] = 1.0
    path[0, 6] = 0.0
    coast: Any = np.int64(COAST)  # a literal would make numba compile `collocate` a second time
    r, v = split(release)
    total, count, landed = gravity(world.mu_m3_s2, world.radius_m, world.j2, r), 0, False
    while not landed and count < _MAX_SEGMENTS and path[count, 6] < FALL_TIME_LIMIT_S:
        step_s, height_m = _step_s(world, r, v, total), norm(r) - world.radius_m
        solved = False
        for _attempt in range(40):
            work.accelerations[-3], work.accelerations[-2], work.accelerations[-1] = total
            solved = collocate(world, coast, -1e3, step_s, states, work)
            r, v = split(states[ORDER])
            end_m = norm(r) - world.radius_m
            if not solved:
                step_s /= 2
            elif end_m < -_SEA_TOLERANCE_M and height_m > 0:
                step_s *= height_m / (height_m - end_m)
            else:
                landed = end_m < _SEA_TOLERANCE_M
                break
        if not solved:
            break
        total = (work.accelerations[-3], work.accelerations[-2], work.accelerations[-1])
        if linearise:
            carry(step_s, no_stretch, states, changes, len(release), work)
        count += 1
        path[count, 6] = path[count - 1, 6] + step_s
        for x in range(6):
            path[count, x] = states[0, x] = states[ORDER, x]
            for c in range(6):
                changes[0, x, c] = changes[ORDER, x, c]
    for c in range(6):  # a change that lifts the end point lands later, and farther along the path
        delay_s = -dot(r, (changes[0, 0, c], changes[0, 1, c], changes[0, 2, c])) / dot(r, v)
        impact_changes[6, c] = delay_s
        for x in range(3):
            impact_changes[x, c] = changes[0, x, c] + v[x] * delay_s
            impact_changes[3 + x, c] = changes[0, 3 + x, c] + total[x] * delay_s
    return Descent(landed, path[: count + 1].copy(), impact_changes)
