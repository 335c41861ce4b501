"""The first guess: a launch plane, a mass budget from the rocket equation, and a kick found by bisection."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from guidance.kernels.ascent import propagate
from guidance.kernels.radau import lobatto_points
from guidance.kernels.records import AIRFLOW, COAST, LOCAL, Columns, Controls, Course, Mesh, World
from guidance.model.mesh import phase_knots
from guidance.model.orbit_goal import OrbitGoal, plane_normal
from guidance.model.schedule import ground_schedule, least_payload_kg, overdraft_s
from guidance.model.vehicle import stage_curve
from interfaces.fields import Floats
from interfaces.frames import pad_state
from interfaces.mission import Mission
from interfaces.sequence import phase_ends

PARKING_ALTITUDE_M = 160e3
_LOSSES_M_S = 1600.0
_SEPARATION_COAST_S = 10.0
_LONG_COAST_S = 200.0


def launch_plane(mission: Mission, goal: OrbitGoal, northward: bool) -> Floats:
    """The normal of the plane through the pad that is nearest the target's."""
    up = pad_state(mission)[0] / np.linalg.norm(pad_state(mission)[0])
    if goal.node_rad is not None:
        normal = plane_normal(goal.inclination_rad, goal.node_rad)
        normal = normal - 0.999999 * (normal @ up) * up
        return np.asarray(normal / np.linalg.norm(normal))
    eastward = min(max(math.cos(goal.inclination_rad) / max(up[0], 1e-9), -1.0), 1.0)
    east, north = np.array([0.0, 1.0, 0.0]), np.array([-up[2], 0.0, up[0]])
    return np.cross(up, eastward * east + math.sqrt(1 - eastward**2) * (north if northward else -north))


def transfer_coast(mission: Mission) -> int | None:
    """The last coast between burns that is, or may become, a long one."""
    burns = [index for index, phase in enumerate(mission.phases) if phase.burn]
    for index in range(burns[-1] - 1, burns[0], -1):
        phase = mission.phases[index]
        if not phase.burn and (phase.duration_s is None or phase.duration_s > _LONG_COAST_S):
            return index
    return None


def speed_gains_m_s(course: Course, durations_s: Floats, payload_kg: float) -> Floats:
    """By phase, from the rocket equation with each motor's mean thrust and flow."""
    curves = [stage_curve(course, stage) for stage in range(len(course.motors))]
    flows = np.array([curve[3, -1] / curve[0, -1] for curve in curves])
    thrusts = np.array([np.trapezoid(curve[1], curve[0]) / curve[0, -1] for curve in curves])
    burned = course.burning * flows * durations_s[:, None]
    end_kg = course.fuelled_kg + payload_kg - (course.aboard * burned.cumsum(axis=0)).sum(axis=1)
    end_kg = np.maximum(end_kg, 1e-3)
    exhaust_m_s = course.burning @ thrusts / np.maximum(course.burning @ flows, 1e-12)
    return np.asarray(exhaust_m_s * np.log1p(burned.sum(axis=1) / end_kg))


def orbital_speed(mu: float, radius_m: float, other_apsis_m: float) -> float:
    """At one apsis of an orbit, given the other."""
    return math.sqrt(2 * mu * other_apsis_m / (radius_m * (radius_m + other_apsis_m)))


@dataclass(frozen=True)
class Budget:
    payload_kg: float
    durations_s: Floats
    last_gain_m_s: float
    """Of the burns after the transfer coast."""


def mass_budget(
    mission: Mission,
    course: Course,
    goal: OrbitGoal,
    normal: Floats,
    anomaly: float,
    payload_kg: float | None,
) -> Budget:
    """Durations, and the payload if it is None, that give about the speed needed to join the target
    at `anomaly`."""
    mu, parking_m = goal.mu_m3_s2, mission.earth.radius_m + PARKING_ALTITUDE_M
    position, velocity = pad_state(mission)
    join_m = goal.radius_m(anomaly)
    arrival_m_s, final_m_s = orbital_speed(mu, join_m, parking_m), math.sqrt(mu * goal.semi_latus_m) / join_m
    plane_change = (
        0.0
        if goal.node_rad is not None and math.sin(goal.inclination_rad) > 1e-3
        else abs(math.acos(normal[2]) - goal.inclination_rad)
    )
    last_m_s = max(
        math.sqrt(
            (final_m_s - arrival_m_s) ** 2 + 2 * final_m_s * arrival_m_s * (1 - math.cos(plane_change))
        ),
        20.0,
    )
    spin_m_s = float(np.cross(normal, position) @ velocity / np.linalg.norm(position))
    needed_m_s = orbital_speed(mu, parking_m, join_m) + last_m_s + _LOSSES_M_S - spin_m_s

    coast = transfer_coast(mission)
    after_coast = np.arange(len(mission.phases)) > (len(mission.phases) if coast is None else coast)
    is_free = np.array([phase.duration_s is None for phase in mission.phases])
    spent = {name for end in phase_ends(mission) for name in end.runs_out}
    last_burn = mission.phases[int(np.flatnonzero(course.modes != COAST)[-1])].burn
    schedule = ground_schedule(mission, payload_kg)

    def durations_with(used: float, late_share: float) -> Floats:
        """The last stage burns `used` of its free time, `late_share` of that after the coast."""
        durations_s = np.array([phase.duration_s or 0.0 for phase in mission.phases])
        unset = is_free.copy()
        for stage, (name, motor) in sorted(
            enumerate(mission.stages.items()), key=lambda each: each[1][1].burn_time_s
        ):
            burns = course.burning[:, stage] > 0
            spare_s = max(motor.burn_time_s - durations_s[burns].sum(), 0.0)
            shares = (burns & unset).astype(float)
            early, late = (shares * ~after_coast).sum(), (shares * after_coast).sum()
            if early and late:
                shares *= np.where(after_coast, late_share / late, (1 - late_share) / early)
            if shares.any():
                durations_s += (
                    spare_s
                    * shares
                    / shares.sum()
                    * (used if name in last_burn and name not in spent else 1.0)
                )
                unset &= ~burns
        durations_s[is_free & (course.modes == COAST)] = _SEPARATION_COAST_S
        return schedule.settle(durations_s)

    def root(excess: Callable[[float], float], low: float, high: float) -> float:
        at_low, at_high = excess(low), excess(high)
        if at_low * at_high >= 0:
            return low if abs(at_low) < abs(at_high) else high
        return float(brentq(excess, low, high, rtol=1e-3))

    used, full_s = 1.0, durations_with(1.0, 0.5)
    if payload_kg is None:
        mass_kg = root(
            lambda kg: speed_gains_m_s(course, full_s, kg).sum() - needed_m_s,
            least_payload_kg(mission) / 2,
            course.fuelled_kg[0],
        )
    else:
        mass_kg = payload_kg
        most = (
            1
            + min(
                (s / mission.stages[name].burn_time_s for name, s in overdraft_s(mission, mass_kg).items()),
                default=0.0,
            )
            / 2
        )
        used = root(
            lambda u: speed_gains_m_s(course, durations_with(u, 0.5), mass_kg).sum() - needed_m_s, 0.1, most
        )

    def late_gain_m_s(late_share: float) -> float:
        return float(speed_gains_m_s(course, durations_with(used, late_share), mass_kg) @ after_coast)

    late_share = root(lambda share: late_gain_m_s(share) - last_m_s, 0.001, 0.9)
    return Budget(mass_kg, durations_with(used, late_share), late_gain_m_s(late_share))


def _pitch_programme(
    course: Course, durations_s: Floats, tilt: float, heading: float, upper_pitch: float
) -> Floats:
    """Knots for a kick of `tilt` radians before the gravity turn; with no such kick, `tilt` sets
    how fast to pitch down."""
    turns = np.flatnonzero(course.modes == AIRFLOW)
    steered = np.flatnonzero(course.modes == LOCAL)
    kicked = len(turns) > 0 and len(steered) > 0 and steered[0] < turns[0]
    starts_s = np.append(0.0, durations_s.cumsum())
    knots = np.zeros((course.knot_ranges.sum(axis=1).max(), 3))
    for phase in steered.tolist():
        time_s = starts_s[phase] + durations_s[phase] * lobatto_points(course.knot_ranges[phase, 1])
        pitch = upper_pitch * np.maximum(1 - time_s / starts_s[-1], 0.0)
        if kicked and phase < turns[0]:
            pitch = np.full(len(time_s), math.pi / 2 - tilt)
        elif not kicked:
            pitch += (math.pi / 2 - pitch) * np.exp(-time_s * tilt / 10)
        level = np.cos(pitch)
        knots[phase_knots(course.knot_ranges, phase)] = np.column_stack(
            [np.sin(pitch), level * math.cos(heading), level * math.sin(heading)]
        )
    return knots


def lofted_knots(world: World, course: Course, mesh: Mesh, budget: Budget, end_altitude_m: float) -> Floats:
    """Steering that ends the phases of `mesh` near a given altitude. The ascent is very sensitive
    to the kick."""
    phases = len(mesh.segment_starts) - 1
    durations_s = budget.durations_s.copy()
    durations_s[phases:] = 0.0
    # Aim so that the pad's own sideways speed is gone by the time the vehicle reaches orbit.
    heading = -math.atan2(float(np.dot(world.normal, course.start[3:])), 7500.0)
    # The longer the burns take, the more of the vehicle's weight the thrust must carry.
    upper_pitch = min(float(durations_s @ (course.modes != COAST)) / 1500, 0.6)
    unmoved = Columns(np.zeros((len(durations_s), 0)), np.zeros(0), np.zeros(0, dtype=np.int64), 0)
    low, high = math.log(1e-4), math.log(1.2)
    for _ in range(12):
        middle = (low + high) / 2
        knots = _pitch_programme(course, durations_s, math.exp(middle), heading, upper_pitch)
        ascent = propagate(world, course, mesh, Controls(durations_s, budget.payload_kg, knots), unmoved)
        altitudes_m = np.linalg.norm(ascent.states[:, :3], axis=1) - world.radius_m
        lowest_m = altitudes_m[
            min(int(altitudes_m.argmax()), int(np.argmax(altitudes_m > end_altitude_m)) or len(altitudes_m)) :
        ].min()
        if ascent.solved and lowest_m > 0.7 * end_altitude_m and altitudes_m[-1] > end_altitude_m:
            low = middle
        else:
            high = middle
    return _pitch_programme(course, durations_s, math.exp(low), heading, upper_pitch)
