"""The vehicle and its controls, as the plain records that kernels take."""

from typing import NamedTuple

import numpy as np

from interfaces.frames import pad_state
from interfaces.jit import Floats1, Floats2, Ints1, Ints2, Ints3
from interfaces.mission import PAYLOAD, Mission
from interfaces.motors import motor_curve

# A phase's steering mode says how it reads the control vector.
COAST = 0  # There is no thrust.
VERTICAL = 1  # The thrust is along the local vertical.
AIRFLOW = 2  # The control is the tangents of the angle of attack: (in the orbit plane, out of it, unused).
LOCAL = 3  # The control is the thrust direction as (up, along-track, cross-track).
INERTIAL = 4  # The control is the thrust direction in the launch frame.
_MODES = {None: COAST, "vertical": VERTICAL, "gravity-turn": AIRFLOW, "optimal": LOCAL}

# These are the rows of PhaseSequence.curves.
CURVE_TIME, CURVE_THRUST, CURVE_FLOW, CURVE_BURNT = range(4)

# These are the columns of PhaseSequence.motors.
BURN_RATE = 0  # A factor on thrust and flow.
ISP = 1  # A factor on thrust.
LOADING = 2  # A factor on the propellant, and so on thrust and flow.
NOZZLE = 3  # The exit area.
PROGRESS = 4  # How far the motor is along its curves, in seconds at full throttle.
EMPTY = 5  # The progress beyond which there is no thrust.
MOTOR_WIDTH = 6

# A node is one row that describes the vehicle at one instant. Its columns before INPUTS depend on the
# decision variables, and its first STATE columns are the position and the velocity.
POSITION, VELOCITY, MASS, THRUST, TIME, CONTROL, INPUTS = 0, 3, 6, 7, 8, 9, 12
NOZZLE_AREA, MODE, PHASE, AREA_TABLE, NODE_WIDTH = range(12, 17)
STATE = 6

NO_AIR_FLOOR_M = -1e3
_OVERRUN_S = 0.05
"""A motor gives thrust this long past its end, so that round-off in the durations cannot put it out."""


class PhaseSequence(NamedTuple):
    """The phases still to fly, and the motors that fly them."""

    start_s: float
    start: Floats1
    """The position and the velocity at `start_s`."""
    modes: Ints1
    burning: Floats2
    """[phase, stage]: 1 or 0."""
    levels: Floats2
    """[phase, stage]: the throttle level, where it has no knots."""
    aboard: Floats2
    """[phase, stage]: 1 or 0."""
    fuelled_kg: Floats1
    """[phase]: the mass aboard with full tanks and no payload."""
    payload_aboard: Floats1
    """[phase]: 1 until the payload is released, and then 0."""
    area_tables: Ints1
    """[phase]: the index of its table in `World.areas`."""
    air_floor_m: Floats1
    """[phase]: below this altitude the air gets no denser, which keeps a diving iterate computable."""
    knot_ranges: Ints2
    """[phase, (first knot, knot count)]. Phases that share a knot steer continuously."""
    final_turns: Floats2
    """[phase, (start, end)] of a final turn, as fractions of the phase, or zeros. The steering polynomial
    covers the time before the turn. The control then moves in a straight line to one more knot, and stays."""
    throttle_ranges: Ints3
    """[phase, stage, (first throttle knot, count)]"""
    throttle_fractions: Floats1
    """[throttle knot]: where the knot stands in its phase, from 0 to 1."""
    curves: Floats2
    """[row, point]: the nominal motors at full throttle, one stage after another."""
    curve_starts: Ints1
    motors: Floats2
    """[stage, column]"""


class Controls(NamedTuple):
    """Everything that a plan chooses."""

    durations_s: Floats1
    payload_kg: float
    knots: Floats2
    """[knot, 3]. A phase's control is the polynomial through its knots, which stand at its Lobatto points."""
    throttles: Floats1
    """[throttle knot]: the throttle level. Straight lines join the knots."""


def phase_modes(mission: Mission) -> Ints1:
    return np.array(
        [_MODES[phase.steering if phase.burn else None] for phase in mission.phases], dtype=np.int64
    )


def drop_phases(mission: Mission) -> dict[str, int]:
    """Return the phase at whose end each dropped body leaves."""
    return {body: index for index, phase in enumerate(mission.phases) for body in phase.drop}


def is_aboard(mission: Mission, body: str) -> Floats1:
    """Return 1 for each phase that carries a body, and 0 for each phase after its drop."""
    phases = len(mission.phases)
    return (np.arange(phases) <= drop_phases(mission).get(body, phases)).astype(float)


def sequence_of(mission: Mission) -> PhaseSequence:
    """Describe the nominal vehicle from the pad on, with no knots yet for its steering or its throttles."""
    stages, phases = mission.stages, mission.phases
    aboard = np.column_stack([is_aboard(mission, name) for name in stages])
    fuelled_kg = aboard @ [stage.count * (stage.dry_kg + stage.propellant_kg) for stage in stages.values()]
    fuelled_kg += sum(
        mass_kg * is_aboard(mission, name) for name, mass_kg in mission.inert_masses_kg().items()
    )
    curves = [motor_curve(stage) for stage in stages.values()]
    motors = np.zeros((len(stages), MOTOR_WIDTH))
    motors[:, [BURN_RATE, ISP, LOADING]] = 1.0
    motors[:, NOZZLE] = [stage.count * stage.nozzle_area_m2 for stage in stages.values()]
    motors[:, EMPTY] = burn_times_s(mission) + _OVERRUN_S
    return PhaseSequence(
        start_s=0.0,
        start=np.concatenate(pad_state(mission)),
        modes=phase_modes(mission),
        burning=np.array([[name in phase.burn for name in stages] for phase in phases], dtype=float),
        levels=np.array([[phase.throttle.get(name, 1.0) for name in stages] for phase in phases]),
        aboard=aboard,
        fuelled_kg=fuelled_kg,
        payload_aboard=is_aboard(mission, PAYLOAD),
        area_tables=np.arange(len(phases)),
        air_floor_m=np.full(len(phases), NO_AIR_FLOOR_M),
        knot_ranges=np.zeros((len(phases), 2), dtype=np.int64),
        final_turns=np.zeros((len(phases), 2)),
        throttle_ranges=np.zeros((len(phases), len(stages), 2), dtype=np.int64),
        throttle_fractions=np.zeros(0),
        curves=np.hstack([[c.time_s, c.vacuum_thrust_N, c.flow_kg_s, c.burned_kg] for c in curves]),
        curve_starts=np.cumsum([0] + [len(curve.time_s) for curve in curves], dtype=np.int64),
        motors=motors,
    )


def phases_of(sequence: PhaseSequence, phases: slice | Ints1) -> PhaseSequence:
    return sequence._replace(
        modes=sequence.modes[phases],
        burning=sequence.burning[phases],
        levels=sequence.levels[phases],
        aboard=sequence.aboard[phases],
        fuelled_kg=sequence.fuelled_kg[phases],
        payload_aboard=sequence.payload_aboard[phases],
        area_tables=sequence.area_tables[phases],
        air_floor_m=sequence.air_floor_m[phases],
        knot_ranges=sequence.knot_ranges[phases],
        final_turns=sequence.final_turns[phases],
        throttle_ranges=sequence.throttle_ranges[phases],
    )


def burn_times_s(mission: Mission) -> Floats1:
    """Return each stage's burn time at full throttle."""
    return np.array([stage.burn_time_s for stage in mission.stages.values()])


def stage_curve(sequence: PhaseSequence, stage: int) -> Floats2:
    """Return a stage's rows of time, vacuum thrust, flow and mass burnt."""
    return sequence.curves[:, sequence.curve_starts[stage] : sequence.curve_starts[stage + 1]]


def unburnt_kg(mission: Mission, sequence: PhaseSequence, burnt_kg: Floats1) -> dict[str, float]:
    """Return the propellant left in each stage, which is negative if the tank is overdrawn."""
    stages = zip(mission.stages, sequence.motors.tolist(), sequence.curve_starts.tolist()[1:], strict=True)
    return {
        name: motor[LOADING] * sequence.curves.item(CURVE_BURNT, stop - 1) - burnt_kg.item(stage)
        for stage, (name, motor, stop) in enumerate(stages)
    }
