"""The inputs to the equations of motion at an instant: thrust, mass and control (eqs. 4, 8 and 19 to 22).

The mass is no state, since the durations and the throttles give it directly.
"""

import math
from typing import NamedTuple

from guidance.dynamics.environment import piece_of
from guidance.dynamics.steering import control_at
from guidance.dynamics.vehicle import (
    AREA_TABLE,
    BURN_RATE,
    CONTROL,
    CURVE_BURNT,
    CURVE_FLOW,
    CURVE_THRUST,
    CURVE_TIME,
    EMPTY,
    ISP,
    LOADING,
    MASS,
    MODE,
    NOZZLE,
    NOZZLE_AREA,
    PHASE,
    PROGRESS,
    THRUST,
    TIME,
    Controls,
    PhaseSequence,
)
from guidance.numerics.vectors import Vec
from interfaces.jit import Floats1, Floats2, inner

# These are the columns of what `inputs_at` says of each stage.
BURNT_KG, BURNT_BY_PROGRESS, THRUST_BY_PROGRESS, THRUST_BY_LEVEL, BURN_WIDTH = range(5)

_NO_FACTORS = (1.0, 1.0)


class Inputs(NamedTuple):
    """What the acceleration depends on, besides the world, the position and the velocity."""

    mode: int
    vacuum_thrust_N: float
    nozzle_area_m2: float
    mass_kg: float
    area_table: int
    air_floor_m: float
    control: Vec
    air_factors: tuple[float, float]
    """Factors on the drag and the normal force beyond the world's, which the filter varies in its kernel."""


@inner
def motor_at(curves: Floats2, first: int, stop: int, progress_s: float) -> tuple[float, float, float, float]:
    """Return the nominal vacuum thrust, its slope, the flow and the mass burnt. The last values are held."""
    times, thrusts = curves[CURVE_TIME], curves[CURVE_THRUST]
    flows, burnt = curves[CURVE_FLOW], curves[CURVE_BURNT]
    last = stop - 1
    if progress_s >= times[last]:
        return thrusts[last], 0.0, flows[last], burnt[last] + flows[last] * (progress_s - times[last])
    i = piece_of(times, first, stop, progress_s)
    into, width = progress_s - times[i], times[i + 1] - times[i]
    slope = (thrusts[i + 1] - thrusts[i]) / width
    flow = flows[i] + (flows[i + 1] - flows[i]) * into / width
    return thrusts[i] + slope * into, slope, flow, burnt[i] + into * (flows[i] + flow) / 2


@inner
def ramp_at(fractions: Floats1, values: Floats1, first: int, count: int, at: float) -> tuple[float, float]:
    """Return the value on straight lines through `count` knots, and its integral from the phase's start."""
    integral, i = 0.0, first
    while i < first + count - 2 and fractions[i + 1] < at:
        integral += (fractions[i + 1] - fractions[i]) * (values[i] + values[i + 1]) / 2
        i += 1
    into = at - fractions[i]
    value = values[i] + (values[i + 1] - values[i]) * into / (fractions[i + 1] - fractions[i])
    return value, integral + into * (values[i] + value) / 2


@inner
def throttle_at(
    sequence: PhaseSequence, controls: Controls, phase: int, stage: int, fraction: float
) -> tuple[float, float]:
    """Return a stage's level and its integral over the phase so far. Both are zero if the stage is off."""
    level = sequence.levels[phase, stage]
    integral = level * fraction
    first, count = sequence.throttle_ranges[phase, stage, 0], sequence.throttle_ranges[phase, stage, 1]
    if count > 0:
        level, integral = ramp_at(sequence.throttle_fractions, controls.throttles, first, count, fraction)
    return sequence.burning[phase, stage] * level, sequence.burning[phase, stage] * integral


@inner
def inputs_at(
    sequence: PhaseSequence, controls: Controls, motors: Floats2, phase: int, fraction: float, burns: Floats2
) -> Inputs:
    """Return the inputs, and fill in each stage's row of `burns`. `motors` is as at the phase's start."""
    thrust_N = nozzle_m2 = 0.0
    mass_kg = sequence.fuelled_kg[phase] + sequence.payload_aboard[phase] * controls.payload_kg
    for stage in range(len(motors)):
        burn, motor = burns[stage], motors[stage]
        burn[BURNT_BY_PROGRESS] = burn[THRUST_BY_PROGRESS] = burn[THRUST_BY_LEVEL] = 0.0
        if sequence.aboard[phase, stage] == 0:
            continue
        level, integral = throttle_at(sequence, controls, phase, stage, fraction)
        progress_s = motor[PROGRESS] + motor[BURN_RATE] * controls.durations_s[phase] * integral
        first, stop = sequence.curve_starts[stage], sequence.curve_starts[stage + 1]
        force_N, slope, flow, burnt_kg = motor_at(sequence.curves, first, stop, min(progress_s, motor[EMPTY]))
        burn[BURNT_KG] = motor[LOADING] * burnt_kg
        mass_kg -= burn[BURNT_KG]
        if progress_s <= motor[EMPTY]:
            factor = motor[BURN_RATE] * motor[ISP] * motor[LOADING]
            thrust_N += level * factor * force_N
            nozzle_m2 += sequence.burning[phase, stage] * motor[NOZZLE]
            burn[BURNT_BY_PROGRESS] = motor[LOADING] * flow
            burn[THRUST_BY_PROGRESS], burn[THRUST_BY_LEVEL] = level * factor * slope, factor * force_N
    control = control_at(sequence, controls.knots, phase, fraction)
    mode, table, air_floor_m = sequence.modes[phase], sequence.area_tables[phase], sequence.air_floor_m[phase]
    return Inputs(mode, thrust_N, nozzle_m2, mass_kg, table, air_floor_m, control, _NO_FACTORS)


@inner
def store_inputs(node: Floats1, inputs: Inputs, phase: int, time_s: float) -> None:
    node[MASS], node[THRUST], node[NOZZLE_AREA] = (
        inputs.mass_kg,
        inputs.vacuum_thrust_N,
        inputs.nozzle_area_m2,
    )
    node[TIME], node[MODE], node[PHASE], node[AREA_TABLE] = time_s, inputs.mode, phase, inputs.area_table
    node[CONTROL], node[CONTROL + 1], node[CONTROL + 2] = inputs.control


@inner
def inputs_of(node: Floats1, air_floor_m: float) -> Inputs:
    control = (node[CONTROL], node[CONTROL + 1], node[CONTROL + 2])
    mode, table = int(node[MODE]), int(node[AREA_TABLE])
    return Inputs(mode, node[THRUST], node[NOZZLE_AREA], node[MASS], table, air_floor_m, control, _NO_FACTORS)


@inner
def next_corner_s(
    sequence: PhaseSequence, controls: Controls, motors: Floats2, phase: int, now_s: float
) -> float:
    """Return when in the phase a thrust curve, a throttle or the steering next has a corner."""
    duration_s, soonest_s = controls.durations_s[phase], math.inf
    times = sequence.curves[CURVE_TIME]
    for fraction in sequence.final_turns[phase]:
        if fraction * duration_s > now_s + 1e-6:
            soonest_s = min(soonest_s, fraction * duration_s)
    for stage in range(len(motors)):
        level, integral = throttle_at(sequence, controls, phase, stage, now_s / duration_s)
        progress_s = motors[stage, PROGRESS] + motors[stage, BURN_RATE] * duration_s * integral
        piece = piece_of(
            times, sequence.curve_starts[stage], sequence.curve_starts[stage + 1], progress_s + 1e-6
        )
        if level > 0 and times[piece + 1] > progress_s + 1e-6:
            soonest_s = min(
                soonest_s, now_s + (times[piece + 1] - progress_s) / (level * motors[stage, BURN_RATE])
            )
        first = sequence.throttle_ranges[phase, stage, 0]
        for k in range(first, first + sequence.throttle_ranges[phase, stage, 1]):
            if sequence.throttle_fractions[k] * duration_s > now_s + 1e-6:
                soonest_s = min(soonest_s, sequence.throttle_fractions[k] * duration_s)
    return soonest_s


@inner
def burn_through(sequence: PhaseSequence, controls: Controls, motors: Floats2, phase: int) -> None:
    """Move each motor's progress to the end of the phase."""
    for stage in range(len(motors)):
        mean_level = throttle_at(sequence, controls, phase, stage, 1.0)[1]
        motors[stage, PROGRESS] += motors[stage, BURN_RATE] * controls.durations_s[phase] * mean_level
