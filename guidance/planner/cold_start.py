"""The cold start: a point near the optimum of one route, found with no guess from the user.

A long coast magnifies every error before it. So the ascent is first solved only as far as the orbit that it
coasts in, and the burn after the coast is then timed and aimed by Kepler's laws. So is each burn towards a
later target.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from guidance.constraints.clearance import ALTITUDE_SCALE
from guidance.constraints.orbit import KeplerOrbit, OrbitConstraint, plane_normal
from guidance.constraints.residuals import Residuals
from guidance.dynamics.steering import knot_total, phase_knots
from guidance.dynamics.vehicle import AIRFLOW, COAST, LOCAL, STATE, VELOCITY, Controls
from guidance.numerics.polynomials import lobatto_points
from guidance.numerics.roots import last_true
from guidance.numerics.vectors import unit_rows
from guidance.objectives import FinalMass
from guidance.planner.budget import Budget, delta_v_budget
from guidance.planner.legs import extend_leg, first_phases
from guidance.planner.manoeuvres import Manoeuvre, aim_burns, heading_to, manoeuvres
from guidance.planner.refinement import phase_starts, remesh
from guidance.planner.routes import Route, plane_change_rad
from guidance.planner.settings import GUESS
from guidance.planner.setup import Constraints, add_air_floors, knot_counts, pose
from guidance.problem import Problem, at_nearest_anomalies, propagate
from guidance.targets import first_waypoint
from guidance.transcription.overdraft import least_payload_kg
from guidance.transcription.trajectory import Propagation, PropagationFailed
from guidance.transcription.variables import Point
from interfaces.constraints import Priority
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.orbits import orbit_of

_TILTS_RAD = (1e-4, 1.2)
"""The range of kicks from the vertical that the bisection searches."""
_BISECTIONS = 12
_WIND_SHARES = (1 / 64, 1 / 16, 1 / 4, 1 / 2, 3 / 4, 1.0)
"""The steps by which the wind is brought in. The lean that cancels it is nearly proportional to it."""
_LEAN_STEP_RAD, _LEAN_NEWTON_STEPS, _TURN_TOLERANCE_RAD = 1e-6, 4, 0.01

IsHigh = Callable[[Propagation], bool]
"""A test of whether a climb goes high enough."""
RoughSearch = Callable[[Problem, Point], Point]
"""A short search to loose tolerances, which may raise `PropagationFailed`."""


def cold_start(
    mission: Mission, constraints: Constraints, payload_kg: float | None, route: Route, search: RoughSearch
) -> tuple[Problem, Point]:
    """Pose the problem along a route, and return it with a point to start from."""
    budget = delta_v_budget(mission, payload_kg, route)
    counts = knot_counts(mission, budget.durations_s)
    problem, controls = pose(mission, constraints, payload_kg, budget.normal, budget.durations_s, counts)
    controls = controls._replace(payload_kg=budget.payload_kg)
    (phase, orbit), legs = first_waypoint(mission), problem
    if budget.is_capped:  # An early leg alone would take on more payload than a later one can carry.
        legs = replace(
            problem, free_payload=False, objective=FinalMass(phase, problem.scales.exhaust_speed_m_s)
        )
    leg, climb = first_phases(legs, controls, phase + 1)
    leg = replace(leg, targets=(OrbitConstraint(orbit, phase),), elements=())
    leg, point = _Legs(budget, route.loft, search).start(leg, climb, route.coasts, route.anomaly_rad)
    for manoeuvre in manoeuvres(mission):
        with suppress(PropagationFailed):  # The search of the whole problem will report the cause.
            point = search(leg, point)
        leg, point = _add_manoeuvre(legs, controls, leg, point, manoeuvre)
    return replace(problem, mesh=leg.mesh, sequence=leg.sequence), point


def _add_manoeuvre(
    problem: Problem, controls: Controls, solved: Problem, point: Point, manoeuvre: Manoeuvre
) -> tuple[Problem, Point]:
    """Lengthen a solved leg by the phases of a manoeuvre, and return the longer one with a start."""
    end = manoeuvre.phases[-1]
    leg, controls = first_phases(problem, controls, end + 1)
    targets = [each for each in problem.targets if each.phase == end]
    if manoeuvre.is_transfer:
        targets = [OrbitConstraint(manoeuvre.orbit, end, is_oriented=False)]
    elements = [each for each in problem.elements if each.phase == end]
    leg = replace(leg, targets=(*solved.targets, *targets), elements=(*solved.elements, *elements))
    point = point._replace(controls=extend_leg(leg, controls, point.controls))
    with suppress(PropagationFailed):
        point = point._replace(controls=aim_burns(leg, point.controls, manoeuvre))
        leg = add_air_floors(remesh(leg, point, problem.mission.planner.mesh_factor), point)
        point = at_nearest_anomalies(propagate(leg, point), leg)
    return leg, point


@dataclass(frozen=True)
class _Legs:
    """The legs of a route, which lie between its long coasts and are started one after another."""

    budget: Budget
    loft: float
    search: RoughSearch

    def start(
        self, problem: Problem, controls: Controls, coasts: tuple[int, ...], anomaly_rad: float | None
    ) -> tuple[Problem, Point]:
        """Return a point that roughly joins the problem's orbit at this anomaly, or anywhere if that is None.

        The leg before the last coast is a problem of the same kind, so it is started by recursion.
        """
        if not coasts:
            return problem, self._climb(problem, controls, anomaly_rad)
        *earlier, coast = coasts
        anomaly_rad = anomaly_rad or 0.0
        burn_m_s = float(self.budget.delta_v_m_s[coast : len(controls.durations_s)].sum())
        transfer = _transfer_orbit(problem, anomaly_rad, burn_m_s, from_parking=bool(earlier))
        leg, point = self.start(*_leg_before(problem, controls, coast, transfer), tuple(earlier), None)
        with suppress(PropagationFailed):  # The search of the whole problem will report the cause.
            point = self.search(leg, point)
        controls = extend_leg(problem, controls, point.controls)
        with suppress(PropagationFailed):
            controls = _time_and_aim_burns(problem, controls, coast, anomaly_rad)
            problem = remesh(problem, Point(controls), problem.mission.planner.mesh_factor)
            problem = add_air_floors(problem, Point(controls), coast)
        return problem, problem.joining_at(controls, anomaly_rad)

    def _climb(self, problem: Problem, controls: Controls, anomaly_rad: float | None) -> Point:
        """Guess the first leg, which starts on the pad and has no long coast."""
        target, scales = problem.orbit, problem.scales
        if anomaly_rad is not None:
            is_high = _ends_above(self.loft * (target.radius_m(anomaly_rad) - scales.radius_m))
        elif _is_lob(problem, target):
            is_high = _has_apogee_above(self.loft * (target.radius_m(math.pi) - scales.radius_m))
        else:  # The burn towards a high apogee is cheaper if it ends a little higher.
            rise_m = target.apogee_m - scales.radius_m - scales.parking_altitude_m
            is_high = _ends_above(
                self.loft * (scales.parking_altitude_m + 0.05 * min(rise_m, 0.16 * scales.radius_m))
            )
        point = problem.joining_at(_guess_climb(problem, controls, is_high, self.loft), anomaly_rad or 0.0)
        with suppress(PropagationFailed):
            state = propagate(problem, point).final_state
            if anomaly_rad is None:
                cosine = (target.semi_latus_m / np.linalg.norm(state[:VELOCITY]) - 1) / target.eccentricity
                return problem.joining_at(point.controls, math.acos(min(max(cosine, -0.9999), 0.99)))
            if target.perigee_rad is not None:
                return problem.joining_at(point.controls, target.nearest_anomaly(state))
        return point


def _is_lob(problem: Problem, orbit: KeplerOrbit) -> bool:
    return orbit.radius_m(0.0) < GUESS.lob_perigee_radii * problem.scales.radius_m


def _transfer_orbit(problem: Problem, anomaly_rad: float, burn_m_s: float, from_parking: bool) -> KeplerOrbit:
    """Return the orbit from whose apogee a burn of `burn_m_s` joins the problem's orbit."""
    target, scales, normal = problem.orbit, problem.scales, np.array(problem.world.normal)
    join_m, parking_m = target.radius_m(anomaly_rad), scales.radius_m + scales.parking_altitude_m
    arrival_m_s = max(
        math.sqrt(target.mu_m3_s2 * target.semi_latus_m) / join_m - burn_m_s, scales.speed_m_s / 8
    )
    perigee_m = min(join_m / max(2 * target.mu_m3_s2 / (join_m * arrival_m_s**2) - 1, 1e-6), parking_m)
    inclination, node = math.acos(min(max(normal[2], -1.0), 1.0)), None
    turns = plane_change_rad(target, normal) > GUESS.plane_change_rad
    is_near = (
        target.node_rad is not None and normal @ plane_normal(target.inclination_rad, target.node_rad) > 0.99
    )
    if is_near and not (turns and from_parking):
        inclination, node = target.inclination_rad, target.node_rad
    elif from_parking or abs(inclination - target.inclination_rad) > GUESS.plane_change_rad:
        perigee_m = parking_m  # Much of the last burn goes into the plane change.
    apogee_m = max(join_m, perigee_m + scales.parking_altitude_m / 8)
    transfer = KeplerOrbit.between(problem.mission.earth, perigee_m, apogee_m, inclination, node)
    if from_parking and target.perigee_rad is not None:
        return replace(transfer, perigee_rad=target.perigee_rad + anomaly_rad - math.pi)
    if from_parking and turns:  # Leave at the first node, to arrive at the other.
        return replace(transfer, perigee_rad=math.pi * (problem.mission.site.latitude_deg > 0))
    return transfer


def _leg_before(
    problem: Problem, controls: Controls, coast: int, orbit: KeplerOrbit
) -> tuple[Problem, Controls]:
    """Pose the phases before a coast, with `orbit` as their target."""
    leg, controls = first_phases(problem, controls, coast)
    scales = problem.scales
    lowest_m = min(0.75 * scales.parking_altitude_m, 0.6 * (orbit.radius_m(math.pi) - scales.radius_m))
    floor = () if _is_lob(problem, orbit) else (_EndFloor(lowest_m, coast - 1),)
    targets = (OrbitConstraint(orbit, coast - 1),)
    return replace(leg, targets=targets, end_constraints=problem.end_constraints + floor), controls


@dataclass(frozen=True)
class _EndFloor:
    """The least altitude at the end of a leg. It stands in for the floor of the coast that follows."""

    altitude_m: float
    phase: int

    def residuals(self, trajectory: Propagation) -> Residuals:
        scale, node = ALTITUDE_SCALE / trajectory.scales.time_s, trajectory.end_node(self.phase)
        values = scale * (self.altitude_m - trajectory.path.altitude_m[node : node + 1])

        def jacobian(rows: object) -> Floats:
            up = unit_rows(trajectory.path.position_m[node])
            return trajectory.end_jacobian(self.phase, np.array([[*(-scale * up), 0.0, 0.0, 0.0]]))

        return Residuals(("altitude before the coast",), Priority.LIMIT, False, values, jacobian)


def _time_and_aim_burns(problem: Problem, controls: Controls, coast: int, anomaly_rad: float) -> Controls:
    """Centre the burns after a coast on the place where they are needed, and yaw them for a plane change."""
    durations_s, knots, target = controls.durations_s.copy(), controls.knots.copy(), problem.orbit
    if problem.schedule.fixed_s[coast] is None:
        wait_s = _coast_s(problem, phase_starts(problem, Point(controls))[coast], anomaly_rad)
        durations_s[coast] = min(
            max(wait_s - durations_s[coast + 1 :].sum() / 2, 1.0), problem.schedule.longest_s[coast]
        )
    controls = controls._replace(durations_s=durations_s)
    normal = np.array(problem.world.normal)
    if plane_change_rad(target, normal) > GUESS.plane_change_rad:
        state = phase_starts(problem, Point(controls))[coast + 1]
        up = unit_rows(state[:VELOCITY])
        along = unit_rows(np.cross(normal, up))
        frame = np.array([up, along, np.cross(up, along)])
        speed_m_s = math.sqrt(target.mu_m3_s2 * target.semi_latus_m) / target.radius_m(anomaly_rad)
        wanted = speed_m_s * heading_to(target.inclination_rad, state) - state[VELOCITY:STATE]
        for phase in range(coast, len(durations_s)):
            if problem.sequence.modes[phase] == LOCAL:
                knots[phase_knots(problem.sequence.knot_ranges, phase)] = unit_rows(
                    frame @ wanted * (0, 1, 1)
                )
    return controls._replace(knots=knots)


def _coast_s(problem: Problem, state: Floats, anomaly_rad: float) -> float:
    """Return the Kepler time from a state to the next burn.

    The burn is at the apogee, unless the vehicle can wait for the place that the target's perigee or plane
    calls for.
    """
    earth, target = problem.mission.earth, problem.orbit
    orbit = orbit_of(state[:VELOCITY], state[VELOCITY:STATE], earth)
    if not math.isfinite(orbit.apogee_km):
        return problem.scales.time_s
    present = KeplerOrbit.of(earth, orbit)
    now = present.nearest_anomaly(state)
    sweep = math.pi - now
    can_wait = orbit.perigee_km > 0 and present.eccentricity < GUESS.parking_eccentricity
    if can_wait and target.perigee_rad is not None:
        sweep = (anomaly_rad - target.nearest_anomaly(state)) % math.tau
    elif can_wait and abs(present.inclination_rad - target.inclination_rad) > GUESS.plane_change_rad:
        sweep = -present.latitude_argument(state)[0] % math.pi
    if sweep > math.pi and orbit.perigee_km <= 0:
        return 1.0
    return present.sweep_s(now, sweep)


def _ends_above(altitude_m: float) -> IsHigh:
    """Return a test that a climb ends above an altitude, and does not sag far below it on the way."""

    def is_high(trajectory: Propagation) -> bool:
        altitudes_m = trajectory.path.altitude_m
        passed = int(np.argmax(altitudes_m > altitude_m)) or len(altitudes_m)
        lowest_m = altitudes_m[min(int(altitudes_m.argmax()), passed) :].min()
        return bool(lowest_m > 0.7 * altitude_m and altitudes_m[-1] > altitude_m)

    return is_high


def _has_apogee_above(altitude_m: float) -> IsHigh:
    """Return a test that a climb ends on the way up to an apogee above this altitude."""

    def is_high(trajectory: Propagation) -> bool:
        position, velocity = trajectory.final_state[:VELOCITY], trajectory.final_state[VELOCITY:]
        rising = position @ velocity > 0 and trajectory.path.altitude_m.min() > -1.0
        return bool(
            rising and 1e3 * orbit_of(position, velocity, trajectory.mission.earth).apogee_km > altitude_m
        )

    return is_high


def _guess_climb(problem: Problem, controls: Controls, is_high: IsHigh, loft: float) -> Controls:
    """Return controls whose climb is high enough, if any are found.

    A gravity turn follows the airflow, so in a tailwind a soft kick topples the vehicle backwards. The
    bisection takes every dive for too hard a kick, and so must run in calm air.
    """
    calm = _with_wind(problem, 0.0)
    kicked = _find_kick(calm, controls, is_high)
    if not _holds(is_high, calm, kicked):
        kicked = _lob_and_lighten(calm, controls, is_high, loft * problem.scales.parking_altitude_m)
    return _lean_into_wind(problem, kicked) if problem.world.wind[1:].any() else kicked


def _holds(is_high: IsHigh, problem: Problem, controls: Controls) -> bool:
    try:
        return is_high(propagate(problem, Point(controls)))
    except PropagationFailed:
        return False


def _find_kick(problem: Problem, controls: Controls, is_high: IsHigh) -> Controls:
    """Bisect for the hardest kick that leaves the climb high enough, and return the controls that have it."""

    def with_tilt(log_tilt: float) -> Controls:
        return controls._replace(knots=_pitch_knots(problem, controls.durations_s, math.exp(log_tilt)))

    low, high = map(math.log, _TILTS_RAD)
    return with_tilt(last_true(lambda at: _holds(is_high, problem, with_tilt(at)), low, high, _BISECTIONS))


def _lob_and_lighten(problem: Problem, controls: Controls, is_high: IsHigh, apex_m: float) -> Controls:
    """Guess a climb that falls back whatever its kick, because it ends too slow.

    The budget allows for the usual gravity loss, and a weak upper stage has far more. So the kick is chosen
    for the height of the apex alone, and a free payload is lightened until the path stays up.
    """
    lob = _find_kick(problem, controls, lambda trajectory: bool(trajectory.path.altitude_m.max() > apex_m))
    if not problem.free_payload:
        return lob

    def stays_up(payload_kg: float) -> bool:
        return _holds(is_high, problem, lob._replace(payload_kg=payload_kg))

    least_kg = least_payload_kg(problem.mission)
    return lob._replace(payload_kg=last_true(stays_up, least_kg, lob.payload_kg, _BISECTIONS))


def _with_wind(problem: Problem, share: float) -> Problem:
    wind = problem.world.wind * np.array([[1.0], [share], [share]])
    return replace(problem, world=problem.world._replace(wind=wind))


def _lean_into_wind(problem: Problem, calm: Controls) -> Controls:
    """Lean a calm day's kick so that the gravity turn ends in the same direction in the wind."""
    modes = problem.sequence.modes
    turns = np.flatnonzero(modes == AIRFLOW)
    if len(turns) == 0 or not (kick_knots := int(problem.sequence.knot_ranges[turns[0], 0])):
        return calm

    def leaning(lean_rad: Floats) -> Controls:
        knots = calm.knots.copy()
        knots[:kick_knots] = unit_rows(knots[:kick_knots] + np.append(0.0, lean_rad))
        return calm._replace(knots=knots)

    def direction(share: float, lean_rad: Floats) -> Floats:
        trajectory = propagate(_with_wind(problem, share), Point(leaning(lean_rad)))
        return unit_rows(trajectory.end_state(int(turns[-1]))[VELOCITY:STATE])

    lean_rad = np.zeros(2)
    with suppress(PropagationFailed):  # The search will report the cause.
        wanted = direction(0.0, lean_rad)
        for last_share, share in pairwise((1.0, *_WIND_SHARES)):
            lean_rad = lean_rad * share / last_share
            for _ in range(_LEAN_NEWTON_STEPS):
                found = direction(share, lean_rad)
                if np.linalg.norm(wanted - found) < _TURN_TOLERANCE_RAD * share:
                    break
                changes = [direction(share, lean_rad + step) - found for step in _LEAN_STEP_RAD * np.eye(2)]
                lean_rad = (
                    lean_rad + _LEAN_STEP_RAD * np.linalg.lstsq(np.transpose(changes), wanted - found)[0]
                )
    return leaning(lean_rad)


def _pitch_knots(problem: Problem, durations_s: Floats, tilt_rad: float) -> Floats:
    """Return the steering knots of a kick, followed by a pitch that falls linearly to level.

    If there is no gravity turn to kick into, the tilt sets how fast the thrust pitches down.
    """
    sequence, scales = problem.sequence, problem.scales
    # Aim so that the pad's own sideways speed is gone by the time the vehicle reaches orbit.
    heading = -math.atan2(
        float(np.dot(problem.world.normal, sequence.start[VELOCITY:STATE])), 0.95 * scales.speed_m_s
    )
    burning_rad = float(durations_s @ (sequence.modes != COAST)) / scales.time_s
    upper_pitch = min(GUESS.weight_share * burning_rad, GUESS.most_pitch_rad)
    turns, steered = np.flatnonzero(sequence.modes == AIRFLOW), np.flatnonzero(sequence.modes == LOCAL)
    has_kick = len(turns) > 0 and len(steered) > 0 and steered[0] < turns[0]
    starts_s = np.append(0.0, durations_s.cumsum())
    knots = np.zeros((knot_total(sequence.knot_ranges), 3))
    for phase in steered.tolist():
        time_s = starts_s[phase] + durations_s[phase] * lobatto_points(sequence.knot_ranges[phase, 1])
        pitch = upper_pitch * np.maximum(1 - time_s / starts_s[-1], 0.0)
        if has_kick and phase < turns[0]:
            pitch = np.full(len(time_s), math.pi / 2 - tilt_rad)
        elif not has_kick:
            pitch += (math.pi / 2 - pitch) * np.exp(
                -time_s * tilt_rad / (GUESS.pitch_over_rad * scales.time_s)
            )
        level = np.cos(pitch)
        knots[phase_knots(sequence.knot_ranges, phase)] = np.column_stack(
            [np.sin(pitch), level * math.cos(heading), level * math.sin(heading)]
        )
    return knots
