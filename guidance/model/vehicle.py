"""A mission's Earth, air and vehicle, as the records that the kernels take."""

from functools import lru_cache

import numpy as np

from guidance.kernels.records import AIR_STEP_M, AIRFLOW, COAST, LOCAL, VERTICAL, Course, Ints, World
from interfaces.atmosphere import atmosphere_of
from interfaces.fields import Floats
from interfaces.frames import pad_state
from interfaces.mission import FAIRING, DragTable, Earth, Mission
from interfaces.motors import motor_curve

NO_AIR_FLOOR_M = -1e3
OVERRUN_S = 0.05
"""A motor gives thrust this long past its end, so that round-off in the durations cannot put it out."""
_MODES = {None: COAST, "vertical": VERTICAL, "gravity-turn": AIRFLOW, "optimal": LOCAL}


@lru_cache(maxsize=8)
def _air_table(earth: Earth) -> Floats:
    atmosphere = atmosphere_of(earth)
    values = np.array(
        [atmosphere(altitude_m) for altitude_m in np.arange(0.0, 1000e3 + 1, AIR_STEP_M).tolist()]
    )
    values[:, :2] = np.log(np.maximum(values[:, :2], 1e-200))
    return np.ascontiguousarray(np.stack([values, np.gradient(values, axis=0, edge_order=2)], axis=2))


def drag_area_table(coefficient: float | DragTable, area_m2: float) -> Floats:
    if isinstance(coefficient, DragTable):
        return np.array([coefficient.mach, area_m2 * np.array(coefficient.coefficient)], dtype=float)
    return np.array([[0.0], [coefficient * area_m2]])


def world_of(mission: Mission, normal: Floats) -> World:
    earth, vehicle = mission.earth, mission.vehicle
    return World(
        mu_m3_s2=float(earth.mu_m3_s2),
        radius_m=float(earth.radius_m),
        rotation_rad_s=float(earth.rotation_rad_s),
        j2=float(earth.j2),
        normal=(float(normal[0]), float(normal[1]), float(normal[2])),
        drag_factor=1.0,
        upper_density=1.0,
        air=_air_table(earth),
        drag_area=drag_area_table(vehicle.drag_coefficient, vehicle.reference_area_m2),
    )


def phase_modes(mission: Mission) -> Ints:
    return np.array(
        [_MODES[phase.steering if phase.burn else None] for phase in mission.phases], dtype=np.int64
    )


def drop_phases(mission: Mission) -> dict[str, int]:
    """The phase at whose end each dropped body leaves."""
    return {body: index for index, phase in enumerate(mission.phases) for body in phase.drop}


def course_of(mission: Mission, knot_ranges: Ints) -> Course:
    """The nominal vehicle, from the pad."""
    stages, indices = mission.stages, np.arange(len(mission.phases))
    dropped = drop_phases(mission)
    aboard = np.array([indices <= dropped.get(name, len(indices)) for name in stages], dtype=float).T.copy()
    fuelled_kg = aboard @ [stage.count * (stage.dry_kg + stage.propellant_kg) for stage in stages.values()]
    fuelled_kg += mission.vehicle.fairing_kg * (indices <= dropped.get(FAIRING, len(indices)))
    curves = [motor_curve(stage) for stage in stages.values()]
    return Course(
        start=np.concatenate(pad_state(mission)),
        modes=phase_modes(mission),
        burning=np.array([[name in phase.burn for name in stages] for phase in mission.phases], dtype=float),
        aboard=aboard,
        fuelled_kg=fuelled_kg,
        air_floor_m=np.full(len(indices), NO_AIR_FLOOR_M),
        knot_ranges=knot_ranges,
        curves=np.hstack([[c.time_s, c.vacuum_thrust_N, c.flow_kg_s, c.burned_kg] for c in curves]),
        curve_starts=np.cumsum([0] + [len(curve.time_s) for curve in curves], dtype=np.int64),
        motors=np.array(
            [
                [1.0, 1.0, 1.0, stage.count * stage.nozzle_area_m2, 0.0, stage.burn_time_s + OVERRUN_S]
                for stage in stages.values()
            ]
        ),
    )


def phases_of(course: Course, phases: slice) -> Course:
    return course._replace(
        modes=course.modes[phases],
        burning=course.burning[phases],
        aboard=course.aboard[phases],
        fuelled_kg=course.fuelled_kg[phases],
        air_floor_m=course.air_floor_m[phases],
        knot_ranges=course.knot_ranges[phases],
    )


def stage_curve(course: Course, stage: int) -> Floats:
    """Rows of time, vacuum thrust, flow and propellant burned."""
    return course.curves[:, course.curve_starts[stage] : course.curve_starts[stage + 1]]


def burned_kg(course: Course, stage: int, clock_s: float) -> float:
    """By the nominal motors; the last flow holds past the curve's end."""
    time_s, _, flow, burned = stage_curve(course, stage)
    point = max(int(time_s.searchsorted(clock_s, side="right")) - 1, 0)
    return float(
        burned[point] + (clock_s - time_s[point]) * (flow[point] + np.interp(clock_s, time_s, flow)) / 2
    )
