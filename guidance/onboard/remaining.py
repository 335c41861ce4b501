"""The rest of the ascent as a problem, posed from wherever the vehicle is."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from guidance.kernels.forward import MASS, VELOCITY, integrate
from guidance.kernels.records import AIRFLOW, EMPTY, LOCAL, VERTICAL, Controls, Course, Ints, World
from guidance.model.fall_goals import FallGoal
from guidance.model.mesh import (
    knot_ranges,
    lobatto_slopes,
    mesh_of,
    phase_breaks,
    phase_knots,
    resample,
    start_node,
    unit_rows,
)
from guidance.model.orbit_goal import OrbitGoal
from guidance.model.problem import (
    AttackLimits,
    PathLimit,
    Point,
    Problem,
    altitude_limit,
    dynamic_pressure_limit,
    heat_flux_limit,
)
from guidance.model.schedule import LONGEST_COAST_S, Schedule, Total, overdraft_s, schedule_of
from guidance.model.vehicle import course_of, phase_modes, phases_of, world_of
from guidance.onboard.situation import Situation
from guidance.planner.setup import warm_start
from guidance.planner.solution import with_falls
from interfaces.dispersions import sigma
from interfaces.fields import Floats
from interfaces.messages import FlightPlan
from interfaces.mission import Mission
from interfaces.orbits import target_orbit
from interfaces.sequence import Ending, first_exposed_phase, phase_ends

MARGIN_SIGMAS = 3.5
"""How many sigmas of doubt about the air the heat-flux and dynamic-pressure limits allow for."""
FEWEST_SIGMAS = 1.0
"""When the propellant is short."""
_LEAST_MARGIN = 0.004
_PEAK_PRESSURE_AIRSPEED_M_S = 450.0
_ZONE_INSET_DEG = 0.3
_ATTACK_COST = 5.0
_KICK_KNOTS = 4
_KICK_SLOPES = lobatto_slopes(_KICK_KNOTS)
_SLEW_SHARE = 0.85
"""Of the autopilot's rate. The rest is for following the airflow, and for catching up."""
_KICK_FREEZE_S = 1.5
_TURN_RATE_DEG_S = 1.5
"""A brisk gravity turn. A lagging autopilot trails the airflow by this times its lag."""


@dataclass(frozen=True, eq=False)
class Programme:
    """Durations and knots for every phase of the mission. The present phase's cover only what is
    left of it."""

    time_s: float
    phase: int
    durations_s: Floats
    knots: Floats
    anomaly_rad: float


def attack_allowance(mission: Mission) -> float:
    """The tangent of the angle of attack that guidance may use, after what the hardware adds by itself."""
    crooked_deg = max(
        (sigma(stage.misalignment_deg) for stage in mission.dispersions.stages.values()), default=0.0
    )
    spare_deg = (
        0.98 * mission.limits.angle_of_attack_deg
        - 3.5 * crooked_deg
        - _TURN_RATE_DEG_S * mission.autopilot.lag_s
    )
    return math.tan(math.radians(max(spare_deg, 0.0)))


def _kick_phase(modes: Ints) -> int | None:
    """The pitch-over between a vertical rise and a gravity turn."""
    shapes = [tuple(modes[index - 1 : index + 2]) for index in range(len(modes))]
    return shapes.index((VERTICAL, LOCAL, AIRFLOW)) if (VERTICAL, LOCAL, AIRFLOW) in shapes else None


class RemainingAscent:
    """Differs from the ground problem in that the steering is continuous, gravity turns may use the
    angle-of-attack allowance, the fairing may wait, and the limits carry margins."""

    def __init__(self, mission: Mission, nominal: FlightPlan) -> None:
        self.mission, self._ends = mission, phase_ends(mission)
        self.payload_kg = mission.vehicle.payload_kg or 0.0
        self.world = world_of(mission, np.array(nominal.plane_normal))
        self._orbit = OrbitGoal.of(mission.earth, target_orbit(mission))
        self._burn_times_s = np.array([stage.burn_time_s for stage in mission.stages.values()])
        overdrafts_s = overdraft_s(mission, self.payload_kg)
        self._overdrafts_s = np.array([overdrafts_s.get(name, 0.0) for name in mission.stages])
        self._exposed, allowance = first_exposed_phase(mission), attack_allowance(mission)

        posed = warm_start(mission, self.payload_kg, nominal)
        ground = None if posed is None else with_falls(*posed, _ZONE_INSET_DEG)
        if ground is None:
            raise ValueError("the nominal plan cannot be flown on this mission; plan it again")
        self._falls, durations_s = ground.problem.falls, ground.point.controls.durations_s

        # Steered against the airflow, the pitch-over starts and ends on it with no further constraint.
        modes = phase_modes(mission)
        self.kick = _kick_phase(modes)
        counts = [
            _knot_count(mode, duration_s, allowance > 0)
            for mode, duration_s in zip(modes, durations_s, strict=True)
        ]
        if self.kick is not None:
            modes[self.kick], counts[self.kick] = AIRFLOW, _KICK_KNOTS
        joined = [
            i > 0 and modes[i] == modes[i - 1] and counts[i] * counts[i - 1] > 0 for i in range(len(modes))
        ]
        ranges = knot_ranges(counts, joined)
        self.course = course_of(mission, ranges)._replace(modes=modes)
        turns = [phase for phase in np.flatnonzero(modes == AIRFLOW) if phase != self.kick]
        self._attack_knots = sorted(
            {knot for phase in turns for knot in range(ranges[phase, 0], ranges[phase].sum())}
        )
        self._allowance = allowance

        altitudes_m = np.linalg.norm(ground.ascent.states[:, :3], axis=1) - mission.earth.radius_m
        for phase in range(len(modes)):
            if altitudes_m[start_node(ground.problem.mesh, phase) :].min() > 90e3:
                self.course.air_floor_m[phase] = 75e3
        self._may_change = [end.ending is Ending.COMMAND for end in self._ends]
        self._breaks = phase_breaks(self.course, durations_s, self._may_change)
        knots = _flight_knots(
            self.world, self.course, ground.problem.course, ground.point.controls, self.kick
        )
        self.nominal = Programme(0.0, 0, durations_s, knots, ground.point.anomaly_rad)

    def advanced(self, programme: Programme, now: Situation) -> Programme:
        """The same steering and events, counted from now."""
        spent_s = now.time_s - programme.time_s if now.phase == programme.phase else now.elapsed_s
        durations_s, knots = programme.durations_s.copy(), programme.knots.copy()
        mine = phase_knots(self.course.knot_ranges, now.phase)
        if mine.stop > mine.start and spent_s > 0:
            knots[mine] = resample(
                knots[mine], mine.stop - mine.start, spent_s / max(durations_s[now.phase], spent_s)
            )
            if self.course.modes[now.phase] == LOCAL:
                knots[mine] = unit_rows(knots[mine])
        durations_s[now.phase] = max(durations_s[now.phase] - spent_s, 0.0)
        return Programme(now.time_s, now.phase, durations_s, knots, programme.anomaly_rad)

    def pose(
        self, now: Situation, programme: Programme, delay_s: float, margin_sigmas: float
    ) -> tuple[Problem, Point]:
        """`programme` is counted from now. Nothing can be commanded sooner than `delay_s`."""
        phase, first_knot = now.phase, int(self.course.knot_ranges[now.phase, 0])
        course = now.course(self.course)
        motors = course.motors.copy()
        motors[:, EMPTY] += self._overdrafts_s
        course = course._replace(knot_ranges=course.knot_ranges - (first_knot, 0), motors=motors)
        schedule = self._schedule(now, course, min(delay_s, programme.durations_s[phase]))
        durations_s = _within(schedule, programme.durations_s[phase:])
        present = phase_breaks(phases_of(course, slice(1)), durations_s[:1], [False], now.time_s)
        problem = Problem(
            mission=self.mission,
            world=now.world(self.world),
            course=course,
            mesh=mesh_of(present + self._breaks[phase + 1 :]),
            schedule=schedule,
            orbit=self._orbit,
            free_payload=False,
            limits=self._limits(now, margin_sigmas),
            falls=tuple(_from_phase(goal, phase) for goal in self._falls if goal.body.phase >= phase),
            start_s=now.time_s,
            held_knots=frozenset(
                knot - first_knot for knot in self._held_knots(phase, durations_s[0] - delay_s)
            ),
            attack=self._attack_limits(phase, durations_s),
        )
        return problem, Point(
            Controls(durations_s, self.payload_kg, programme.knots[first_knot:]), programme.anomaly_rad
        )

    def adopted(self, programme: Programme, point: Point) -> Programme:
        """The programme with its remainder replaced by a point of the problem posed from it."""
        controls, phase = point.controls, programme.phase
        return replace(
            programme,
            durations_s=np.append(programme.durations_s[:phase], controls.durations_s),
            knots=np.concatenate([programme.knots[: self.course.knot_ranges[phase, 0]], controls.knots]),
            anomaly_rad=point.anomaly_rad,
        )

    def extrapolated(self, before: Programme, after: Programme, reach: float) -> Programme:
        """`reach` times the way from one programme to another, beyond the second."""
        knots = after.knots + reach * (after.knots - before.knots)
        for phase in np.flatnonzero(self.course.modes == LOCAL).tolist():
            mine = phase_knots(self.course.knot_ranges, phase)
            knots[mine] = unit_rows(knots[mine])
        attacks = np.linalg.norm(knots[self._attack_knots], axis=1, keepdims=True)
        knots[self._attack_knots] *= self._allowance / np.maximum(attacks, self._allowance)
        return replace(
            after,
            knots=knots,
            durations_s=after.durations_s + reach * (after.durations_s - before.durations_s),
        )

    def _attack_limits(self, phase: int, durations_s: Floats) -> AttackLimits | None:
        """The allowance in the gravity turns, and the autopilot's slew rate in the pitch-over."""
        ranges, slew_deg_s = self.course.knot_ranges, self.mission.autopilot.slew_rate_deg_s
        knots = [knot - ranges[phase, 0] for knot in self._attack_knots if knot >= ranges[phase, 0]]
        kicking = self.kick is not None and phase <= self.kick
        if not knots and not kicking:
            return None
        every = np.eye(len(self.nominal.knots) - ranges[phase, 0])
        mixes, bounds = every[knots], np.full(len(knots), self._allowance)
        costs = _ATTACK_COST * mixes.sum(axis=0)
        if self.kick is not None and kicking and slew_deg_s is not None:
            mine = every[ranges[self.kick, 0] - ranges[phase, 0] :][:_KICK_KNOTS]
            swing = _SLEW_SHARE * math.radians(slew_deg_s) * max(durations_s[self.kick - phase], 0.1)
            mixes, bounds = np.vstack([mixes, _KICK_SLOPES @ mine]), np.append(bounds, [swing] * _KICK_KNOTS)
        return AttackLimits(mixes, bounds, costs)

    def _held_knots(self, phase: int, left_s: float) -> list[int]:
        if self.kick is None or phase > self.kick:
            return []
        first, *middle, last = self.course.knot_ranges[self.kick, 0] + np.arange(_KICK_KNOTS)
        frozen = phase == self.kick and left_s < _KICK_FREEZE_S
        return [
            first,
            *(middle if frozen else []),
            *([last] if frozen or last not in self._attack_knots else []),
        ]

    def _schedule(self, now: Situation, course: Course, soonest_s: float) -> Schedule:
        phases, ends = self.mission.phases[now.phase :], self._ends[now.phase :]
        left_s, names = now.burn_left_s(self._burn_times_s), list(self.mission.stages)
        shortest_s = np.array(
            [
                (phase.duration_s or 0.0) * (end.ending in (Ending.TIMER, Ending.FAIRING))
                for phase, end in zip(phases, ends, strict=True)
            ]
        )
        shortest_s[0] = max(
            shortest_s[0] - now.elapsed_s, soonest_s * (ends[0].ending in (Ending.COMMAND, Ending.FAIRING))
        )
        fixed_s = [
            shortest_s[index] if end.ending is Ending.TIMER else None for index, end in enumerate(ends)
        ]
        exact: list[Total] = []
        for index, end in enumerate(ends):
            if end.runs_out:
                # Of several motors, the one with the most left when this phase begins ends it.
                stages = [names.index(name) for name in end.runs_out]
                stage = max(
                    stages, key=lambda each: left_s[each] - course.burning[:index, each] @ shortest_s[:index]
                )
                exact.append((course.burning[:, stage], left_s[stage]))
        at_most: list[Total] = [
            (course.burning[:, stage], left_s[stage] + self._overdrafts_s[stage])
            for stage, name in enumerate(names)
            if not any(name in end.runs_out for end in ends)
        ]
        at_most.append((np.where(course.burning.any(axis=1), 0.0, 1.0), LONGEST_COAST_S))
        return schedule_of(fixed_s, shortest_s, exact, at_most)

    def _limits(self, now: Situation, margin_sigmas: float) -> tuple[PathLimit, ...]:
        limits, stated = [altitude_limit(0.0, 0)], self.mission.limits
        if stated.heat_flux_W_m2 is not None and self._exposed < len(self._ends) and not now.fairing_stuck:
            margin = now.density * (1 + _LEAST_MARGIN + margin_sigmas * now.upper_doubt)
            limits.append(heat_flux_limit(stated.heat_flux_W_m2 / margin, max(self._exposed - now.phase, 0)))
        if stated.dynamic_pressure_Pa is not None:
            gusts = 2 * sigma(self.mission.dispersions.wind_m_s) / _PEAK_PRESSURE_AIRSPEED_M_S
            # Only lofting lowers the pressure, at so high a price that this margin may go altogether.
            sigmas = MARGIN_SIGMAS * (margin_sigmas - FEWEST_SIGMAS) / (MARGIN_SIGMAS - FEWEST_SIGMAS)
            margin = now.density * (1 + _LEAST_MARGIN + sigmas * math.hypot(now.density_doubt, gusts))
            limits.append(dynamic_pressure_limit(stated.dynamic_pressure_Pa / margin))
        return tuple(limits)


def _knot_count(mode: int, duration_s: float, may_attack: bool) -> int:
    if mode == AIRFLOW:
        return 2 * may_attack  # a straight line between two allowed angles stays allowed
    return 0 if mode != LOCAL else 2 if duration_s < 15 else 3 if duration_s < 60 else 4


def _from_phase(goal: FallGoal, phase: int) -> FallGoal:
    return replace(goal, body=replace(goal.body, phase=goal.body.phase - phase))


def _within(schedule: Schedule, durations_s: Floats) -> Floats:
    """These durations settled, and pushed back inside any limit that new estimates have moved."""
    durations_s = schedule.base_s + schedule.freedom @ durations_s[list(schedule.free)]
    for row in np.flatnonzero(schedule.limit_rows @ durations_s > schedule.limit_s).tolist():
        slope = schedule.limit_rows[row] @ schedule.freedom
        excess_s = max(schedule.limit_rows[row] @ durations_s - schedule.limit_s[row], 0.0)
        durations_s -= schedule.freedom @ slope * (excess_s / (slope @ slope))
    return np.maximum(durations_s, 0.0)


def _flight_knots(
    world: World, course: Course, ground: Course, nominal: Controls, kick: int | None
) -> Floats:
    """The nominal steering on the flight's knots."""
    knots = np.zeros((course.knot_ranges.sum(axis=1).max(), 3))
    for phase in np.flatnonzero(course.modes == LOCAL).tolist():
        planned = nominal.knots[phase_knots(ground.knot_ranges, phase)]
        knots[phase_knots(course.knot_ranges, phase)] = unit_rows(
            resample(planned, course.knot_ranges[phase, 1])
        )
    if kick is None:
        return knots
    bump = slice(course.knot_ranges[kick, 0] + 1, course.knot_ranges[kick].sum() - 1)

    def velocity_after_turn(flown: Course, controls: Controls) -> Floats:
        rows = integrate(world, flown, controls, np.ones(kick + 1, dtype=np.int64), np.full(kick + 1, 0.25))
        return rows[-1, VELOCITY:MASS]

    def miss_m_s(attack: Floats) -> Floats:
        knots[bump, :2] = attack
        return velocity_after_turn(course, nominal._replace(knots=knots)) - wanted

    wanted = velocity_after_turn(ground, nominal)
    knots[bump, :2] = least_squares(miss_m_s, np.zeros(2), method="lm", diff_step=1e-6).x
    return knots
