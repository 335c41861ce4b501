"""A mission's body, air and vehicle, as the records that the kernels take."""

from functools import lru_cache
from itertools import chain

import numpy as np

from guidance.kernels.records import (
    AIR_STEP_M,
    AIRFLOW,
    BURN_RATE,
    COAST,
    CURVE_BURNT,
    EMPTY,
    ISP,
    LOADING,
    LOCAL,
    MOTOR_WIDTH,
    NO_AIR_FLOOR_M,
    NOZZLE,
    VERTICAL,
    Ints,
    PhaseSequence,
    World,
)
from interfaces.atmosphere import atmosphere_of
from interfaces.fields import Floats
from interfaces.frames import pad_state
from interfaces.mission import FAIRING, DragTable, Earth, Mission
from interfaces.motors import motor_curve
from interfaces.profiles import WindProfile

OVERRUN_S = 0.05
"""A motor gives thrust this long past its end, so that round-off in the durations cannot put it out."""
_MODES = {None: COAST, "vertical": VERTICAL, "gravity-turn": AIRFLOW, "optimal": LOCAL}
_AIR_TABLE_TOP_M = 1000e3  # as far as US76 goes; an exponential air is exact beyond it


@lru_cache(maxsize=8)
def air_table(earth: Earth) -> Floats:
    atmosphere = atmosphere_of(earth)
    altitudes_m = np.arange(0.0, _AIR_TABLE_TOP_M + 1, AIR_STEP_M)
    airs = chain.from_iterable(map(atmosphere, altitudes_m.tolist()))
    values = np.fromiter(airs, float).reshape(len(altitudes_m), -1)
    values[:, :2] = np.log(np.maximum(values[:, :2], 1e-200))
    return np.ascontiguousarray(np.stack([values, np.gradient(values, axis=0, edge_order=2)], axis=2))


def drag_area_table(coefficient: float | DragTable, area_m2: float) -> Floats:
    if isinstance(coefficient, DragTable):
        return np.array([coefficient.mach, area_m2 * np.array(coefficient.coefficient)], dtype=float)
    return np.array([[0.0], [coefficient * area_m2]])


def wind_table(wind: WindProfile | None) -> Floats:
    if wind is None:
        return np.zeros((3, 0))
    return np.array([1e3 * np.array(wind.altitude_km), wind.east, wind.north], dtype=float)


def world_of(mission: Mission, normal: Floats) -> World:
    earth, vehicle = mission.earth, mission.vehicle
    return World(
        mu_m3_s2=float(earth.mu_m3_s2),
        radius_m=float(earth.radius_m),
        rotation_rad_s=float(earth.rotation_rad_s),
        j2=float(earth.j2),
        flattening=earth.flattening,
        normal=(float(normal[0]), float(normal[1]), float(normal[2])),
        drag=1.0,
        density=1.0,
        upper_density=1.0,
        air=air_table(earth),
        drag_area=drag_area_table(vehicle.drag_coefficient, vehicle.reference_area_m2),
        wind=wind_table(earth.wind_m_s),
    )


def phase_modes(mission: Mission) -> Ints:
    return np.array(
        [_MODES[phase.steering if phase.burn else None] for phase in mission.phases], dtype=np.int64
    )


def drop_phases(mission: Mission) -> dict[str, int]:
    """The phase at whose end each dropped body leaves."""
    return {body: index for index, phase in enumerate(mission.phases) for body in phase.drop}


def sequence_of(mission: Mission) -> PhaseSequence:
    """The nominal vehicle, from the pad, with no knots yet for its steering or its throttles."""
    stages, phases, indices = mission.stages, mission.phases, np.arange(len(mission.phases))
    dropped = drop_phases(mission)
    aboard = np.array([indices <= dropped.get(name, len(indices)) for name in stages], dtype=float).T.copy()
    fuelled_kg = aboard @ [stage.count * (stage.dry_kg + stage.propellant_kg) for stage in stages.values()]
    fuelled_kg += mission.vehicle.fairing_kg * (indices <= dropped.get(FAIRING, len(indices)))
    curves = [motor_curve(stage) for stage in stages.values()]
    motors = np.zeros((len(stages), MOTOR_WIDTH))
    motors[:, [BURN_RATE, ISP, LOADING]] = 1.0
    motors[:, NOZZLE] = [stage.count * stage.nozzle_area_m2 for stage in stages.values()]
    motors[:, EMPTY] = burn_times_s(mission) + OVERRUN_S
    return PhaseSequence(
        start_s=0.0,
        start=np.concatenate(pad_state(mission)),
        modes=phase_modes(mission),
        burning=np.array([[name in phase.burn for name in stages] for phase in phases], dtype=float),
        levels=np.array([[phase.throttle.get(name, 1.0) for name in stages] for phase in phases]),
        aboard=aboard,
        fuelled_kg=fuelled_kg,
        air_floor_m=np.full(len(phases), NO_AIR_FLOOR_M),
        knot_ranges=np.zeros((len(phases), 2), dtype=np.int64),
        final_turns=np.zeros((len(phases), 2)),
        throttle_ranges=np.zeros((len(phases), len(stages), 2), dtype=np.int64),
        throttle_fractions=np.zeros(0),
        curves=np.hstack([[c.time_s, c.vacuum_thrust_N, c.flow_kg_s, c.burned_kg] for c in curves]),
        curve_starts=np.cumsum([0] + [len(curve.time_s) for curve in curves], dtype=np.int64),
        motors=motors,
    )


def phases_of(sequence: PhaseSequence, phases: slice) -> PhaseSequence:
    return sequence._replace(
        modes=sequence.modes[phases],
        burning=sequence.burning[phases],
        levels=sequence.levels[phases],
        aboard=sequence.aboard[phases],
        fuelled_kg=sequence.fuelled_kg[phases],
        air_floor_m=sequence.air_floor_m[phases],
        knot_ranges=sequence.knot_ranges[phases],
        final_turns=sequence.final_turns[phases],
        throttle_ranges=sequence.throttle_ranges[phases],
    )


def burn_times_s(mission: Mission) -> Floats:
    """By stage, at full throttle."""
    return np.array([stage.burn_time_s for stage in mission.stages.values()])


def stage_curve(sequence: PhaseSequence, stage: int) -> Floats:
    """Rows of time, vacuum thrust, flow and mass burnt."""
    return sequence.curves[:, sequence.curve_starts[stage] : sequence.curve_starts[stage + 1]]


def unburnt_kg(mission: Mission, sequence: PhaseSequence, burnt_kg: Floats) -> dict[str, float]:
    """The propellant left in each stage; negative if it is overdrawn."""
    stages = zip(
        mission.stages,
        sequence.motors.tolist(),
        sequence.curve_starts.tolist()[1:],
        burnt_kg.tolist(),
        strict=True,
    )
    return {
        name: motor[LOADING] * sequence.curves.item(CURVE_BURNT, stop - 1) - kg
        for name, motor, stop, kg in stages
    }
