"""The estimator's model: how its state moves, and what the sensors should read."""

import math
from typing import Any

import numpy as np

from guidance.kernels.compiler import inner, kernel
from guidance.kernels.forces import acceleration, gravity
from guidance.kernels.forward import runge_kutta
from guidance.kernels.loads import load_at
from guidance.kernels.records import (
    CLOCK,
    CONTROLS,
    COURSE,
    ISP,
    LOAD,
    MATRIX,
    RATE,
    VECTOR,
    WORLD,
    Controls,
    Course,
    Load,
    World,
)
from guidance.kernels.vectors import dot, plus, split
from interfaces.fields import Floats

# The state: position and velocity, these, and then a block for each stage. Factors are 1 when nominal.
DRAG, DENSITY, UPPER_DENSITY, LOCAL_DENSITY, ACCELERATION_BIAS, VELOCITY_BIAS, FIRST_STAGE = (
    6,
    7,
    8,
    9,
    10,
    11,
    14,
)
BURNED, BURN_RATE, WANDER, STAGE_ISP, PROPELLANT, DRY, STAGE_WIDTH = range(7)

# The outputs: position and velocity, then these.
MASS, AXIAL_ACCELERATION, DRAG_ACCELERATION, OUTPUTS = range(6, 10)
_NUDGE = 1e-5


@inner
def _fly(
    world: World,
    course: Course,
    controls: Controls,
    masses_kg: Floats,
    state: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    motors, slopes, no_jacobian = scratch[0], scratch[1], scratch[1, :0]
    duration_s, extra_kg = controls.durations_s[0], 0.0
    for stage in range(len(motors)):
        at = FIRST_STAGE + STAGE_WIDTH * stage
        for column in range(motors.shape[1]):
            motors[stage, column] = course.motors[stage, column]
        motors[stage, CLOCK], motors[stage, RATE] = (
            state[at + BURNED],
            state[at + BURN_RATE] * state[at + WANDER],
        )
        motors[stage, ISP], motors[stage, LOAD] = state[at + STAGE_ISP], state[at + PROPELLANT]
        heavier_kg = masses_kg[stage, 0] * (state[at + DRY] - 1) + masses_kg[stage, 1] * (
            state[at + PROPELLANT] - 1
        )
        extra_kg += course.aboard[0, stage] * heavier_kg
    drag_factor = state[DRAG] * state[DENSITY] * state[LOCAL_DENSITY]
    air = World(*world[:5], drag_factor, state[UPPER_DENSITY], world.air, world.drag_area)
    vehicle = Controls(controls.durations_s, controls.payload_kg + extra_kg, controls.knots)
    first: Any = np.int64(0)  # a literal would make numba compile `load_at` a second time
    r, v = split(state)
    load = load_at(course, vehicle, motors, first, 0.0, slopes)
    steps = math.ceil(duration_s / (0.5 if load.vacuum_thrust_N > 0 else 2.5))
    for step in range(steps):
        middle = load_at(course, vehicle, motors, first, (step + 0.5) / steps, slopes)
        end = load_at(course, vehicle, motors, first, (step + 1.0) / steps, slopes)
        r, v = runge_kutta(air, (load, middle, end), duration_s / steps, r, v, no_jacobian)
        load = end
    total, direction = acceleration(air, load, r, v, no_jacobian)
    felt = plus(total, -1.0, gravity(world.mu_m3_s2, world.radius_m, world.j2, r))
    for x in range(3):
        out[x], out[3 + x] = r[x], v[x]
    out[MASS], out[AXIAL_ACCELERATION] = load.mass_kg, dot(felt, direction)
    coasting = Load(load.mode, 0.0, 0.0, load.mass_kg, load.air_floor_m, load.control)
    drag = plus(acceleration(air, coasting, r, v, no_jacobian)[0], -1.0, plus(total, -1.0, felt))
    out[DRAG_ACCELERATION] = math.sqrt(dot(drag, drag))


@kernel(WORLD, COURSE, CONTROLS, MATRIX, VECTOR)
def drift(
    world: World, course: Course, controls: Controls, masses_kg: Floats, state: Floats
) -> tuple[Floats, Floats]:
    """The outputs at the end of the course's one phase, and their Jacobian [state, output] by
    finite differences.

    `masses_kg` holds each stage's dry and propellant mass.
    """
    outputs, jacobian = np.zeros(OUTPUTS), np.zeros((len(state), OUTPUTS))
    scratch, nudged = np.zeros((2, len(course.motors), course.motors.shape[1])), state.copy()
    for i in range(-1, len(state)):
        unused = ACCELERATION_BIAS <= i < FIRST_STAGE
        if unused or (i >= FIRST_STAGE and course.aboard[0, (i - FIRST_STAGE) // STAGE_WIDTH] == 0):
            continue
        nudge = 0.0 if i < 0 else 1.0 if i < 3 else 0.01 if i <= LOCAL_DENSITY else _NUDGE
        nudged[i] = state[i] + nudge
        _fly(world, course, controls, masses_kg, nudged, scratch, outputs if i < 0 else jacobian[i])
        nudged[i] = state[i]
        for output in range(OUTPUTS if i >= 0 else 0):
            jacobian[i, output] = (jacobian[i, output] - outputs[output]) / nudge
    return outputs, jacobian
