"""Named views of the filter's state vector, or of anything shaped like it, and of its readings."""

from typing import Any

from numpy.typing import NDArray

from guidance.navigation import filter_layout as layout


def _span(first: int, count: int) -> slice:
    return slice(first, first + count)


POSITION, VELOCITY, MOTION = _span(layout.POSITION, 3), _span(layout.VELOCITY, 3), _span(layout.POSITION, 6)
AIR = slice(layout.DRAG, layout.LOCAL_DENSITY + 1)
GUST, MISALIGNMENT = _span(layout.GUST, 2), _span(layout.MISALIGNMENT, 2)
POSITION_BIAS, VELOCITY_BIAS = _span(layout.POSITION_BIAS, 3), _span(layout.VELOCITY_BIAS, 3)
MOTION_BIAS, ACCELERATION_BIAS = _span(layout.POSITION_BIAS, 6), _span(layout.ACCELERATION_BIAS, 3)
UNIT_ERROR, UNIT = _span(layout.UNIT_ERROR, 6), _span(layout.UNIT_BIAS, 12)
FACTORS = slice(layout.BURN_RATE, layout.DRY + 1)
"""Of a stage's block."""

READ_ACCELERATION, READ_FIX = _span(layout.READ_ACCELERATION, 3), _span(layout.READ_FIX, 6)


def stages_in(vector: NDArray[Any]) -> NDArray[Any]:
    """[stage, quantity]"""
    return vector[layout.FIRST_STAGE :].reshape(-1, layout.STAGE_WIDTH)


def winds_in(vector: NDArray[Any]) -> NDArray[Any]:
    """[level, (east, north)]"""
    return vector[layout.WIND : layout.FIRST_STAGE].reshape(-1, 2)
