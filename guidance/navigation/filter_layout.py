"""The Kalman filter's state vector and readings, and the plain records that its kernels take."""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from guidance.jit import Floats1, Floats2, Ints1
from guidance.numerics.vectors import Vec

States: TypeAlias = Annotated[NDArray[np.uint32], np.uint32, 1]
"""Places in the state vector. Unsigned, so that compiled code need not check each for counting backwards."""

# The state vector. Factors are 1 when nominal, and all else is 0.
POSITION, VELOCITY = 0, 3  # the true ones, plus UNIT_ERROR
DRAG, DENSITY, UPPER_DENSITY = 6, 7, 8  # factors, as in [truth]
LOCAL_DENSITY = 9  # a further factor at the vehicle's altitude
GUST = 10  # east and north: the wind at the vehicle that the levels do not explain
MISALIGNMENT = 12  # of the thrust, toward `Interval.side` and across it
POSITION_BIAS, VELOCITY_BIAS, ACCELERATION_BIAS = 14, 17, 20  # of [sensors]
UNIT_ERROR = 23  # the inertial unit's position and velocity, less the true ones
UNIT_BIAS, UNIT_SCALE, UNIT_ALIGNMENT, UNIT_DRIFT = 29, 32, 35, 38  # of [sensors.inertial], in radians
WIND = 41  # east and north beyond the forecast, for each level above the ground
WIND_LEVELS = 9
FIRST_STAGE = WIND + 2 * WIND_LEVELS

# Then comes a block for each stage.
PROGRESS = 0  # along its nominal curves, in seconds at full throttle
BURN_RATE, ISP, PROPELLANT, DRY = 1, 2, 3, 4  # factors, as in [truth]
WANDER, WANDER_SLOPE = 5, 6  # the burn rate is times 1 + WANDER; the slope is by seconds at full throttle
STAGE_WIDTH = 7

# The readings: the published position and velocity, and then these. One that is absent is NaN.
READ_ACCELERATION, READ_MASS, READ_FIX, READINGS = 6, 9, 10, 16

# Rows of FilterModel.priors.
SIGMA, LOWEST, HIGHEST = range(3)

# Columns of FilterModel.stages.
DRY_KG, PROPELLANT_KG, NOZZLE_M2, WANDER_S = range(4)

# Columns of Interval.stages.
ABOARD = 0  # 1 or 0
DUTY = 1  # the share of the interval for which it burns
LEVEL, LEVEL_PER_S = 2, 3  # its throttle at the start, and the ramp from there


class FilterModel(NamedTuple):
    """All that stays the same through a flight. `guidance.navigation.settings` has the tuning's reasons."""

    curves: Floats2
    curve_starts: Ints1
    """Both as in a `PhaseSequence`."""
    stages: Floats2
    """[stage, column]"""
    priors: Floats2
    """[row, state]"""
    reading_variances: Floats1
    has_unit: bool
    level_spacing_m: float
    """Of the wind's levels. The local density is correlated over as much."""
    gust_depth_m: float
    longest_step_s: float
    longest_rise_m: float
    """Of a step below `air_top_m`."""
    air_top_m: float
    motor_walk_per_s: float
    stray_m2_s3: float
    drag_noise: float
    thrust_noise: float
    underweighting: float


class Interval(NamedTuple):
    """What the vehicle says that it did through a stretch of one phase. An instant has no duration."""

    start_s: float
    duration_s: float
    cargo_kg: float
    """The payload, and the fairing while it is on."""
    stages: Floats2
    """[stage, column]"""
    attitude: Vec
    turn_per_s: Vec
    side: Vec
    """A direction across the vehicle that turns with it."""
    along_noise: float
    across_noise: float
    """Sigmas of the velocity that the thrust gave, as shares of it."""
    misalignment_walk: float
    """The variance that the misalignment gains."""
