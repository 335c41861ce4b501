"""The plain records that kernels take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guidance.kernels.vectors import Vec
from interfaces.fields import Floats

Ints = NDArray[np.int64]

# How a phase reads its control vector.
COAST = 0  # not at all
VERTICAL = 1  # not at all
AIRFLOW = 2  # tangents of the angle of attack: (in the orbit plane, out of it, unused)
LOCAL = 3  # the thrust direction as (up, along-track, cross-track)
INERTIAL = 4  # the thrust direction in the launch frame

AIR_STEP_M = 250.0
LOG_DENSITY, LOG_PRESSURE, SOUND_SPEED = range(3)

# Columns of Course.motors.
RATE, ISP, LOAD, NOZZLE, CLOCK, EMPTY = range(6)


class World(NamedTuple):
    mu_m3_s2: float
    radius_m: float
    rotation_rad_s: float
    j2: float
    normal: Vec
    """Roughly the orbit plane's normal. Unlike the velocity it gives a steering frame on any pad."""
    drag_factor: float
    upper_density: float
    air: Floats
    """[altitude step, quantity, (value, change over one step)]"""
    drag_area: Floats
    """[(Mach number, drag coefficient times area), point]"""


class Load(NamedTuple):
    """What the vehicle is and does at one instant."""

    mode: int
    vacuum_thrust_N: float
    nozzle_area_m2: float
    mass_kg: float
    air_floor_m: float
    """Below this altitude the air gets no denser, which keeps a diving iterate computable."""
    control: Vec


class Course(NamedTuple):
    """The phases still to fly, and the motors that fly them."""

    start: Floats
    """Position and velocity."""
    modes: Ints
    burning: Floats
    """[phase, stage], 1 or 0."""
    aboard: Floats
    """[phase, stage], 1 or 0."""
    fuelled_kg: Floats
    """By phase: all that is aboard with full tanks, but the payload."""
    air_floor_m: Floats
    knot_ranges: Ints
    """[phase, (first knot, knot count)]. Phases that share a knot steer continuously."""
    curves: Floats
    """[(time, vacuum thrust, flow, propellant burned), point] of the nominal motors, one after another."""
    curve_starts: Ints
    motors: Floats
    """[stage, column]: factors on burn rate, Isp and propellant load; nozzle area; the nominal seconds burned
    so far; and the nominal seconds after which there is no thrust."""


class Controls(NamedTuple):
    durations_s: Floats
    payload_kg: float
    knots: Floats
    """[knot, 3]: each phase's control is the polynomial through its knots, at its Lobatto points."""


class Mesh(NamedTuple):
    segment_starts: Ints
    """Phase i has the segments from segment_starts[i] up to segment_starts[i + 1]."""
    spans: Floats
    """[segment, (start, width)], as fractions of its phase."""


class Columns(NamedTuple):
    """The optimiser's variables, scalars first."""

    durations: Floats
    """[phase, scalar]: seconds for each unit."""
    payload: Floats
    """[scalar]: kilograms for each unit."""
    knots: Ints
    """The first column of each knot, or -1 if it is held. It turns about two axes; a third column
    throttles."""
    total: int


# Stand-ins from which the compiler reads the types.
VECTOR, MATRIX, INDICES = np.zeros(1), np.zeros((1, 1)), np.zeros(1, dtype=np.int64)
WORLD = World(0.0, 0.0, 0.0, 0.0, (0.0, 0.0, 0.0), 0.0, 0.0, np.zeros((1, 1, 1)), MATRIX)
COURSE = Course(VECTOR, INDICES, MATRIX, MATRIX, VECTOR, VECTOR, INDICES[None], MATRIX, INDICES, MATRIX)
CONTROLS = Controls(VECTOR, 0.0, MATRIX)
MESH = Mesh(INDICES, MATRIX)
COLUMNS = Columns(MATRIX, VECTOR, INDICES, 0)
