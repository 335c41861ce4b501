"""Thrust, mass and control at an instant of a phase."""

import math

from guidance.kernels.compiler import inner
from guidance.kernels.forces import piece_of
from guidance.kernels.radau import LOBATTO
from guidance.kernels.records import CLOCK, EMPTY, ISP, LOAD, NOZZLE, RATE, Controls, Course, Load
from guidance.kernels.vectors import plus
from interfaces.fields import Floats


@inner
def motor_at(curves: Floats, first: int, stop: int, clock_s: float) -> tuple[float, float, float, float]:
    """Nominal vacuum thrust, its slope, flow and propellant burned. The last values hold past the
    curve's end."""
    if clock_s >= curves[0, stop - 1]:
        flow = curves[2, stop - 1]
        return curves[1, stop - 1], 0.0, flow, curves[3, stop - 1] + flow * (clock_s - curves[0, stop - 1])
    i = piece_of(curves, first, stop, clock_s)
    into, width = clock_s - curves[0, i], curves[0, i + 1] - curves[0, i]
    slope = (curves[1, i + 1] - curves[1, i]) / width
    flow = curves[2, i] + (curves[2, i + 1] - curves[2, i]) * into / width
    return curves[1, i] + slope * into, slope, flow, curves[3, i] + into * (curves[2, i] + flow) / 2


@inner
def knot_weight(count: int, knot: int, fraction: float) -> float:
    """The Lagrange polynomial of one of `count` Lobatto points."""
    above = below = 1.0
    for other in range(count):
        if other != knot:
            above *= fraction - LOBATTO[count, other]
            below *= LOBATTO[count, knot] - LOBATTO[count, other]
    return above / below


@inner
def load_at(
    course: Course, controls: Controls, motors: Floats, phase: int, fraction: float, slopes: Floats
) -> Load:
    """`motors` has its clocks at the phase's start. Fills `slopes`: thrust and mass against each
    stage's clock."""
    thrust = nozzle = 0.0
    mass = course.fuelled_kg[phase] + controls.payload_kg
    for stage in range(len(motors)):
        slopes[stage, 0] = slopes[stage, 1] = 0.0
        if course.aboard[phase, stage] == 0:
            continue
        rate = course.burning[phase, stage] * motors[stage, RATE]
        clock_s = motors[stage, CLOCK] + rate * fraction * controls.durations_s[phase]
        first, stop = course.curve_starts[stage], course.curve_starts[stage + 1]
        force, slope, flow, burned = motor_at(course.curves, first, stop, min(clock_s, motors[stage, EMPTY]))
        mass -= motors[stage, LOAD] * burned
        if clock_s <= motors[stage, EMPTY]:
            scale = rate * motors[stage, ISP] * motors[stage, LOAD]
            thrust += scale * force
            nozzle += course.burning[phase, stage] * motors[stage, NOZZLE]
            slopes[stage, 0], slopes[stage, 1] = scale * slope, -motors[stage, LOAD] * flow
    control = (0.0, 0.0, 0.0)
    first, count = course.knot_ranges[phase, 0], course.knot_ranges[phase, 1]
    knots = controls.knots
    for k in range(first, first + count):
        control = plus(
            control, knot_weight(count, k - first, fraction), (knots[k, 0], knots[k, 1], knots[k, 2])
        )
    return Load(course.modes[phase], thrust, nozzle, mass, course.air_floor_m[phase], control)


@inner
def next_corner_s(course: Course, motors: Floats, phase: int, elapsed_s: float) -> float:
    """When in the phase a thrust curve next bends."""
    soonest_s = math.inf
    for stage in range(len(motors)):
        rate = course.burning[phase, stage] * motors[stage, RATE]
        clock_s = motors[stage, CLOCK] + rate * elapsed_s + 1e-6
        piece = piece_of(course.curves, course.curve_starts[stage], course.curve_starts[stage + 1], clock_s)
        corner_s = course.curves[0, piece + 1]
        if rate > 0 and corner_s > clock_s:
            soonest_s = min(soonest_s, (corner_s - motors[stage, CLOCK]) / rate)
    return soonest_s


@inner
def run_clocks(burning: Floats, motors: Floats, duration_s: float) -> None:
    for stage in range(len(motors)):
        motors[stage, CLOCK] += burning[stage] * motors[stage, RATE] * duration_s
