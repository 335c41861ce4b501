"""The whole ascent by collocation. Given the controls the equations fix the states, so none are
left to optimise."""

import math
from typing import NamedTuple

import numpy as np

from guidance.kernels.compiler import inner, kernel
from guidance.kernels.forces import BY_CONTROL, BY_MASS, BY_THROTTLE, BY_THRUST, air_at, airflow, upper_air
from guidance.kernels.loads import knot_weight, load_at, run_clocks
from guidance.kernels.radau import ONCE, ORDER, POINTS
from guidance.kernels.records import (
    COLUMNS,
    CONTROLS,
    COURSE,
    LOCAL,
    LOG_DENSITY,
    MATRIX,
    MESH,
    RATE,
    WORLD,
    Columns,
    Controls,
    Course,
    Mesh,
    World,
)
from guidance.kernels.segment import carry, collocate, workspace
from guidance.kernels.vectors import Vec, axis, cross, dot, norm, split, times
from interfaces.fields import Floats

LOG_HEAT_FLUX, LOG_DYNAMIC_PRESSURE, DEPTH = range(3)


class Ascent(NamedTuple):
    """Node 0 is the start; each segment adds ORDER more."""

    solved: bool
    states: Floats
    """[node, position and velocity]"""
    changes: Floats
    """[node, position and velocity, column]"""
    end_mass_kg: Floats
    """By phase, before its drop."""
    end_mass_changes: Floats
    """[phase, scalar]"""
    knot_impulse_m_s: Floats
    """The share of the thrust's velocity gain that each knot steers."""


@inner
def _tangents(knot: Vec) -> tuple[Vec, Vec]:
    """Pitch and yaw axes of a unit knot. They vary smoothly, so curvature learned at one iterate
    fits the next."""
    pitch = cross(knot, axis(2 if abs(knot[2]) < 0.999 else 0))
    pitch = times(1 / norm(pitch), pitch)
    return pitch, cross(pitch, knot)


@kernel(MATRIX)
def knot_axes(knots: Floats) -> Floats:
    """[knot, (pitch, yaw), 3] for LOCAL knots."""
    axes = np.empty((len(knots), 2, 3))
    for k in range(len(knots)):
        pitch, yaw = _tangents((knots[k, 0], knots[k, 1], knots[k, 2]))
        for x in range(3):
            axes[k, 0, x], axes[k, 1, x] = pitch[x], yaw[x]
    return axes


@inner
def _steer(mode: int, knot: Vec, weight: float, jacobian: Floats, forcing: Floats, column: int) -> None:
    pitch, yaw = _tangents(knot) if mode == LOCAL else (axis(0), axis(1))
    for x in range(3):
        by_control = (jacobian[BY_CONTROL, x], jacobian[BY_CONTROL + 1, x], jacobian[BY_CONTROL + 2, x])
        forcing[x, column] = weight * dot(by_control, pitch)
        forcing[x, column + 1] = weight * dot(by_control, yaw)
        if mode == LOCAL:
            forcing[x, column + 2] = -weight * jacobian[BY_THROTTLE, x]


@kernel(WORLD, COURSE, MESH, CONTROLS, COLUMNS)
def propagate(world: World, course: Course, mesh: Mesh, controls: Controls, columns: Columns) -> Ascent:
    """With `columns.total` zero, the sensitivities are skipped."""
    phases, stages, scalars = len(mesh.segment_starts) - 1, len(course.motors), len(columns.payload)
    nodes = 1 + ORDER * mesh.segment_starts[phases]
    states, changes = np.zeros((nodes, 6)), np.zeros((nodes, 6, columns.total))
    end_mass, end_mass_changes = np.zeros(phases), np.zeros((phases, scalars))
    impulses = np.zeros(len(controls.knots))
    for x in range(6):
        states[0, x] = course.start[x]
    work, motors, knots = workspace(columns.total), course.motors.copy(), controls.knots
    slopes, clock_changes = np.zeros((ORDER, stages, 2)), np.zeros((stages, scalars))
    stretch = np.zeros(scalars)
    active = scalars  # columns are in order of time, and later ones cannot have moved anything yet
    for phase in range(phases):
        mode, duration_s = course.modes[phase], controls.durations_s[phase]
        first_knot, knot_count = course.knot_ranges[phase, 0], course.knot_ranges[phase, 1]
        for segment in range(mesh.segment_starts[phase], mesh.segment_starts[phase + 1]):
            start, width, node = mesh.spans[segment, 0], mesh.spans[segment, 1], ORDER * segment
            step_s = width * duration_s
            for i in range(len(slopes)):
                load = load_at(course, controls, motors, phase, start + width * POINTS[i], slopes[i])
                work.loads[i, 0], work.loads[i, 1] = load.vacuum_thrust_N, load.nozzle_area_m2
                work.loads[i, 2] = end_mass[phase] = load.mass_kg
                work.loads[i, 3], work.loads[i, 4], work.loads[i, 5] = load.control
            solved = collocate(world, mode, course.air_floor_m[phase], step_s, states[node:], work)
            if not solved or end_mass[phase] <= 0:
                return Ascent(False, states, changes, end_mass, end_mass_changes, impulses)
            if columns.total == 0:
                continue
            for i in range(len(slopes)):
                fraction = start + width * POINTS[i]
                jacobian, forcing = work.jacobians[i], work.forcing[3 * i :]
                for c in range(scalars):
                    stretch[c] = width * columns.durations[phase, c]
                    thrust_change, mass_change = 0.0, columns.payload[c]
                    for stage in range(stages):
                        rate = course.burning[phase, stage] * motors[stage, RATE]
                        clock_change = clock_changes[stage, c] + rate * fraction * columns.durations[phase, c]
                        thrust_change += slopes[i, stage, 0] * clock_change
                        mass_change += slopes[i, stage, 1] * clock_change
                    end_mass_changes[phase, c] = mass_change
                    for x in range(3):
                        forcing[x, c] = (
                            jacobian[BY_THRUST, x] * thrust_change + jacobian[BY_MASS, x] * mass_change
                        )
                push = norm((jacobian[BY_THROTTLE, 0], jacobian[BY_THROTTLE, 1], jacobian[BY_THROTTLE, 2]))
                for k in range(first_knot, first_knot + knot_count):
                    weight, column = knot_weight(knot_count, k - first_knot, fraction), columns.knots[k]
                    impulses[k] += weight * push * step_s * ONCE[ORDER - 1, i]
                    if column >= 0:
                        _steer(
                            mode, (knots[k, 0], knots[k, 1], knots[k, 2]), weight, jacobian, forcing, column
                        )
                        active = max(active, column + (3 if mode == LOCAL else 2))
            carry(step_s, stretch, states[node:], changes[node:], active, work)
        run_clocks(course.burning[phase], motors, duration_s)
        for stage in range(stages):
            for c in range(scalars):
                rate = course.burning[phase, stage] * motors[stage, RATE]
                clock_changes[stage, c] += rate * columns.durations[phase, c]
    return Ascent(True, states, changes, end_mass, end_mass_changes, impulses)


@kernel(WORLD, MATRIX)
def path_quantities(world: World, states: Floats) -> tuple[Floats, Floats]:
    """[quantity, node], and their gradients [quantity, node, position and velocity]. `drag_factor`
    is left out.

    Heat flux and dynamic pressure are exponential in altitude; their logarithms linearise well.
    """
    values, gradients = np.empty((3, len(states))), np.zeros((3, len(states), 6))
    for node in range(len(states)):
        r, v = split(states[node])
        radius, through_air = norm(r), airflow(world.rotation_rad_s, r, v)
        speed_squared = dot(through_air, through_air) + 1e-6
        log_density, thinning = air_at(world.air, LOG_DENSITY, radius - world.radius_m)
        upper, upper_slope = upper_air(world.upper_density, radius - world.radius_m)
        log_density, thinning = log_density + math.log(upper), thinning + upper_slope
        by_velocity = times(1 / speed_squared, through_air)
        by_position = cross((0.0, 0.0, world.rotation_rad_s), by_velocity)
        log_speed = 0.5 * math.log(speed_squared)
        for quantity, power in ((LOG_HEAT_FLUX, 3), (LOG_DYNAMIC_PRESSURE, 2)):
            values[quantity, node] = log_density + power * log_speed - math.log(2)
            for x in range(3):
                gradients[quantity, node, x] = thinning * r[x] / radius + power * by_position[x]
                gradients[quantity, node, 3 + x] = power * by_velocity[x]
        values[DEPTH, node] = world.radius_m - radius
        for x in range(3):
            gradients[DEPTH, node, x] = -r[x] / radius
    return values, gradients
