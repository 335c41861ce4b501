"""The filter's model of the motors: vacuum thrust and mass, and their partial derivatives by its state."""

import math
from typing import NamedTuple

from guidance.dynamics.inputs import motor_at
from guidance.jit import inner
from guidance.navigation.filter_layout import (
    ABOARD,
    BURN_RATE,
    DRY,
    DRY_KG,
    DUTY,
    FIRST_STAGE,
    ISP,
    LEVEL,
    LEVEL_PER_S,
    NOZZLE_M2,
    PROGRESS,
    PROPELLANT,
    PROPELLANT_KG,
    STAGE_WIDTH,
    WANDER,
    WANDER_S,
    WANDER_SLOPE,
    FilterModel,
    Interval,
)
from interfaces.fields import Floats


class WanderTransition(NamedTuple):
    """The wander is a critically damped second-order Gauss-Markov process. Each field is a pair: the
    partial derivatives by the wander and by its slope, some time before."""

    wander: tuple[float, float]
    slope: tuple[float, float]
    integral: tuple[float, float]
    """Of the wander over that time."""


@inner
def wander_transition(spent_s: float, correlation_s: float) -> WanderTransition:
    x = spent_s / correlation_s
    kept = math.exp(-x)
    return WanderTransition(
        (kept * (1 + x), kept * spent_s),
        (-kept * x / correlation_s, kept * (1 - x)),
        (correlation_s * (2 - kept * (2 + x)), correlation_s * correlation_s * (1 - kept * (1 + x))),
    )


@inner
def of_wander(pair: tuple[float, float], mean: Floats, block: int) -> float:
    return float(pair[0] * mean[block + WANDER] + pair[1] * mean[block + WANDER_SLOPE])


@inner
def full_throttle_s(interval: Interval, stage: int, from_s: float, for_s: float) -> float:
    """The integral of a stage's level over part of the interval."""
    doing = interval.stages[stage]
    return float(doing[DUTY] * for_s * (doing[LEVEL] + doing[LEVEL_PER_S] * (from_s + for_s / 2)))


@inner
def thrust_and_mass(
    model: FilterModel,
    interval: Interval,
    mean: Floats,
    from_s: float,
    ahead_s: float,
    of_thrust: Floats,
    of_mass: Floats,
) -> tuple[float, float, float]:
    """Vacuum thrust, nozzle area and mass at `ahead_s` after the mean's instant, which is `from_s` into the
    interval. Fills the partial derivatives of the first and the last.

    The vehicle's own word on what burns is believed, even past the predicted burn-out.
    """
    thrust_N, nozzle_m2, mass_kg = 0.0, 0.0, interval.cargo_kg
    for stage in range(len(model.stages)):
        doing, sizes, at = interval.stages[stage], model.stages[stage], FIRST_STAGE + STAGE_WIDTH * stage
        if doing[ABOARD] == 0:
            continue
        rate, isp, loading = mean[at + BURN_RATE], mean[at + ISP], mean[at + PROPELLANT]
        spent_s = full_throttle_s(interval, stage, from_s, ahead_s)
        moved = wander_transition(spent_s, sizes[WANDER_S])
        wandered_s, wander = spent_s + of_wander(moved.integral, mean, at), of_wander(moved.wander, mean, at)
        first, stop = model.curve_starts[stage], model.curve_starts[stage + 1]
        curve_N, slope_N_s, flow_kg_s, burnt_kg = motor_at(
            model.curves, first, stop, mean[at + PROGRESS] + rate * wandered_s
        )
        level = doing[DUTY] * (doing[LEVEL] + doing[LEVEL_PER_S] * (from_s + ahead_s))
        factor = level * rate * (1 + wander) * isp * loading
        own_N, left_kg = factor * curve_N, sizes[PROPELLANT_KG] - burnt_kg
        thrust_N += own_N
        nozzle_m2 += doing[DUTY] * sizes[NOZZLE_M2]
        mass_kg += mean[at + DRY] * sizes[DRY_KG] + loading * left_kg

        thrust_by_progress, mass_by_progress = factor * slope_N_s, -loading * flow_kg_s
        of_thrust[at + PROGRESS], of_mass[at + PROGRESS] = thrust_by_progress, mass_by_progress
        of_thrust[at + BURN_RATE] = own_N / rate + thrust_by_progress * wandered_s
        of_mass[at + BURN_RATE] = mass_by_progress * wandered_s
        of_thrust[at + ISP], of_thrust[at + PROPELLANT] = own_N / isp, own_N / loading
        of_mass[at + PROPELLANT], of_mass[at + DRY] = left_kg, sizes[DRY_KG]
        for k in range(len(moved.wander)):
            further_s = rate * moved.integral[k]
            of_thrust[at + WANDER + k] = (
                own_N / (1 + wander) * moved.wander[k] + thrust_by_progress * further_s
            )
            of_mass[at + WANDER + k] = mass_by_progress * further_s
    return thrust_N, nozzle_m2, mass_kg
