"""Plain forward integration by Runge-Kutta, which owes nothing to the collocation mesh."""

import math

import numpy as np

from guidance.kernels.compiler import inner, kernel
from guidance.kernels.forces import JACOBIAN_ROWS, acceleration
from guidance.kernels.loads import load_at, next_corner_s, run_clocks
from guidance.kernels.records import (
    CONTROLS,
    COURSE,
    INDICES,
    MATRIX,
    VECTOR,
    WORLD,
    Controls,
    Course,
    Ints,
    Load,
    World,
)
from guidance.kernels.vectors import Vec, plus, split
from interfaces.fields import Floats

# Columns of the integrated rows.
TIME, POSITION, VELOCITY, MASS, DIRECTION, ROW_WIDTH = 0, 1, 4, 7, 8, 11


@inner
def runge_kutta(
    world: World, loads: tuple[Load, Load, Load], step_s: float, r: Vec, v: Vec, no_jacobian: Floats
) -> tuple[Vec, Vec]:
    """One classical fourth-order step, given the load at its start, middle and end."""
    end_r, end_v, speed, push = r, v, v, (0.0, 0.0, 0.0)
    for load, lead, weight in ((0, 0.0, 1 / 6), (1, 0.5, 1 / 3), (1, 0.5, 1 / 3), (2, 1.0, 1 / 6)):
        place, speed = plus(r, lead * step_s, speed), plus(v, lead * step_s, push)
        push = acceleration(world, loads[load], place, speed, no_jacobian)[0]
        end_r, end_v = plus(end_r, weight * step_s, speed), plus(end_v, weight * step_s, push)
    return end_r, end_v


@kernel(WORLD, COURSE, CONTROLS, INDICES, VECTOR)
def integrate(
    world: World, course: Course, controls: Controls, intervals: Ints, longest_step_s: Floats
) -> Floats:
    """Rows at the ends of `intervals[i]` equal parts of each phase i, its start included."""
    rows = np.empty((intervals.sum() + len(intervals), ROW_WIDTH))
    motors, slopes, no_jacobian = course.motors.copy(), np.zeros((len(course.motors), 2)), np.zeros((0, 3))
    r, v = split(course.start)
    row, start_s = 0, 0.0
    for phase in range(len(intervals)):
        duration_s, parts = controls.durations_s[phase], intervals[phase]
        step_s = duration_s / parts / max(math.ceil(duration_s / parts / longest_step_s[phase]), 1)
        elapsed_s = corner_s = 0.0
        load = load_at(course, controls, motors, phase, 0.0, slopes)
        for part in range(parts + 1):
            row_s = duration_s * (part / parts)
            while elapsed_s < row_s - 1e-9:
                if corner_s <= elapsed_s:
                    corner_s = next_corner_s(course, motors, phase, elapsed_s)
                end_s = min(elapsed_s + step_s, corner_s, row_s)
                middle = load_at(
                    course, controls, motors, phase, (elapsed_s + end_s) / (2 * duration_s), slopes
                )
                end = load_at(course, controls, motors, phase, end_s / duration_s, slopes)
                r, v = runge_kutta(world, (load, middle, end), end_s - elapsed_s, r, v, no_jacobian)
                load, elapsed_s = end, end_s
            direction = acceleration(world, load, r, v, no_jacobian)[1]
            rows[row, TIME], rows[row, MASS] = start_s + row_s, load.mass_kg
            for x in range(3):
                rows[row, POSITION + x], rows[row, VELOCITY + x] = r[x], v[x]
                rows[row, DIRECTION + x] = direction[x]
            row += 1
        run_clocks(course.burning[phase], motors, duration_s)
        start_s += duration_s
    return rows


@kernel(WORLD, 0, MATRIX, MATRIX)
def linearise(world: World, mode: int, states: Floats, loads: Floats) -> tuple[Floats, Floats]:
    """Accelerations and their Jacobians at given states. `loads` rows: vacuum thrust, nozzle area,
    mass, control."""
    accelerations, jacobians = np.empty((len(states), 3)), np.empty((len(states), JACOBIAN_ROWS, 3))
    for i in range(len(states)):
        r, v = split(states[i])
        load = Load(
            mode, loads[i, 0], loads[i, 1], loads[i, 2], -1e3, (loads[i, 3], loads[i, 4], loads[i, 5])
        )
        total = acceleration(world, load, r, v, jacobians[i])[0]
        accelerations[i, 0], accelerations[i, 1], accelerations[i, 2] = total
    return accelerations, jacobians
