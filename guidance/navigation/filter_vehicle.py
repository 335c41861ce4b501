"""The vehicle that the filter's mean describes, in the form that a re-plan flies."""

import math

import numpy as np

from guidance.dynamics import vehicle
from guidance.jit import Floats1, Floats2, inner, kernel
from guidance.navigation.filter_layout import (
    BURN_RATE,
    DRY,
    DRY_KG,
    FIRST_STAGE,
    ISP,
    PROGRESS,
    PROPELLANT,
    PROPELLANT_KG,
    STAGE_WIDTH,
    UNIT_ERROR,
    WANDER,
    WANDER_S,
    WANDER_SLOPE,
)
from interfaces.fields import Floats


@inner
def _mean_wander(block: Floats, left_s: float, correlation_s: float) -> float:
    """Expected over the rest of the burn. A wander soon fades, so it counts in full only near burn-out."""
    x = max(left_s / correlation_s, 1e-4)
    by_wander, by_slope = 2 - math.exp(-x) * (2 + x), correlation_s * (1 - math.exp(-x) * (1 + x))
    return max(float(by_wander * block[WANDER] + by_slope * block[WANDER_SLOPE]) / x, -0.9)


@kernel
def believed_vehicle(
    mean: Floats1, stages: Floats2, burn_times_s: Floats1, nominal: Floats2, aboard: Floats2
) -> tuple[Floats, Floats, Floats]:
    """The true position and velocity. The motors, from the `nominal` ones. And by phase, the further mass
    aboard with full tanks."""
    motion, motors, extra_kg = np.zeros(vehicle.STATE), nominal.copy(), np.zeros(len(aboard))
    for x in range(len(motion)):
        motion[x] = mean[x] - mean[UNIT_ERROR + x]
    for stage in range(len(motors)):
        block, motor, sizes = mean[FIRST_STAGE + STAGE_WIDTH * stage :], motors[stage], stages[stage]
        progress_s = min(max(block[PROGRESS], 0.0), burn_times_s[stage])
        wander = _mean_wander(block, burn_times_s[stage] - progress_s, sizes[WANDER_S])
        motor[vehicle.PROGRESS], motor[vehicle.BURN_RATE] = progress_s, block[BURN_RATE] * (1 + wander)
        motor[vehicle.ISP], motor[vehicle.LOADING] = block[ISP], block[PROPELLANT]
        heavier_kg = sizes[DRY_KG] * (block[DRY] - 1) + sizes[PROPELLANT_KG] * (block[PROPELLANT] - 1)
        for phase in range(len(aboard)):
            extra_kg[phase] += aboard[phase, stage] * heavier_kg
    return motion, motors, extra_kg
