"""From nothing to a point near the optimum.

A long coast magnifies every error before it. So the ascent is first solved only as far as the orbit that it
coasts in, and the burn after the coast is then timed and aimed by Kepler's laws.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from guidance.constraints.clearance import ALTITUDE_SCALE
from guidance.constraints.orbit import KeplerOrbit, OrbitConstraint, plane_normal
from guidance.constraints.residuals import Residuals
from guidance.dynamics.steering import knot_total, phase_knots
from guidance.dynamics.vehicle import LOCAL, STATE, VELOCITY, Controls, phases_of
from guidance.numerics.vectors import unit_rows
from guidance.planner.budget import Budget, mass_budget
from guidance.planner.guess import ends_above, lobbed_above, lofted
from guidance.planner.refinement import phase_starts, remeshed
from guidance.planner.routes import Route, launch_plane, plane_change_rad, speed_needs_m_s
from guidance.planner.settings import GUESS
from guidance.planner.setup import Constraints, knot_counts, pose, with_air_floors
from guidance.problem import Problem, propagate
from guidance.transcription.mesh import Mesh
from guidance.transcription.trajectory import Propagation, PropagationFailed
from guidance.transcription.variables import Point
from interfaces.constraints import Priority
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.orbits import orbit_of, target_orbit

RoughSearch = Callable[[Problem, Point], Point]
"""Raises `PropagationFailed`."""


def cold_start(
    mission: Mission, constraints: Constraints, payload_kg: float | None, route: Route, search: RoughSearch
) -> tuple[Problem, Point]:
    goal = KeplerOrbit.of(mission.earth, target_orbit(mission))
    normal = launch_plane(mission, goal, route.northward)
    budget = mass_budget(mission, payload_kg, route.coasts, speed_needs_m_s(mission, goal, normal, route))
    counts = knot_counts(mission, budget.durations_s)
    problem, controls = pose(mission, constraints, payload_kg, normal, budget.durations_s, counts)
    legs = _Legs(budget, route.loft, search)
    return legs.start(
        problem, controls._replace(payload_kg=budget.payload_kg), route.coasts, route.anomaly_rad
    )


@dataclass(frozen=True)
class _Legs:
    budget: Budget
    loft: float
    search: RoughSearch

    def start(
        self, problem: Problem, controls: Controls, coasts: tuple[int, ...], anomaly_rad: float | None
    ) -> tuple[Problem, Point]:
        """A point that about joins the problem's orbit at an anomaly. None is wherever the climb ends."""
        if not coasts:
            return problem, self._climb(problem, controls, anomaly_rad)
        *earlier, coast = coasts
        anomaly_rad = anomaly_rad or 0.0
        gain_m_s = float(self.budget.gains_m_s[coast : len(controls.durations_s)].sum())
        transfer = _transfer_orbit(problem, anomaly_rad, gain_m_s, from_parking=bool(earlier))
        leg, point = self.start(*_until(problem, controls, coast, transfer), tuple(earlier), None)
        with suppress(PropagationFailed):  # the whole problem's search will say why
            point = self.search(leg, point)
        controls = _continued(problem, controls, point.controls)
        with suppress(PropagationFailed):
            controls = _timed_and_aimed(problem, controls, coast, anomaly_rad)
            problem = remeshed(problem, Point(controls), problem.mission.planner.mesh_factor)
            problem = with_air_floors(problem, Point(controls), coast)
        return problem, problem.joining_at(controls, anomaly_rad)

    def _climb(self, problem: Problem, controls: Controls, anomaly_rad: float | None) -> Point:
        goal, scales = problem.orbit, problem.scales
        if anomaly_rad is not None:
            is_high = ends_above(self.loft * (goal.radius_m(anomaly_rad) - scales.radius_m))
        elif _is_lob(problem, goal):
            is_high = lobbed_above(self.loft * (goal.radius_m(math.pi) - scales.radius_m))
        else:  # a higher apogee is cheaper to leave for from a little higher
            rise_m = goal.radius_m(math.pi) - scales.radius_m - scales.parking_altitude_m
            is_high = ends_above(
                self.loft * (scales.parking_altitude_m + 0.05 * min(rise_m, 0.16 * scales.radius_m))
            )
        point = problem.joining_at(lofted(problem, controls, is_high), anomaly_rad or 0.0)
        with suppress(PropagationFailed):
            state = propagate(problem, point).final_state
            if anomaly_rad is None:
                cosine = (goal.semi_latus_m / np.linalg.norm(state[:VELOCITY]) - 1) / goal.eccentricity
                return problem.joining_at(point.controls, math.acos(min(max(cosine, -0.9999), 0.99)))
            if goal.perigee_rad is not None:
                return problem.joining_at(point.controls, goal.nearest_anomaly(state))
        return point


def _is_lob(problem: Problem, orbit: KeplerOrbit) -> bool:
    return orbit.radius_m(0.0) < GUESS.lob_perigee_radii * problem.scales.radius_m


def _transfer_orbit(problem: Problem, anomaly_rad: float, gain_m_s: float, from_parking: bool) -> KeplerOrbit:
    """The orbit at whose apogee a burn of this size joins the problem's."""
    goal, scales, normal = problem.orbit, problem.scales, np.array(problem.world.normal)
    join_m, parking_m = goal.radius_m(anomaly_rad), scales.radius_m + scales.parking_altitude_m
    arrival_m_s = max(math.sqrt(goal.mu_m3_s2 * goal.semi_latus_m) / join_m - gain_m_s, scales.speed_m_s / 8)
    perigee_m = min(join_m / max(2 * goal.mu_m3_s2 / (join_m * arrival_m_s**2) - 1, 1e-6), parking_m)
    inclination, node = math.acos(min(max(normal[2], -1.0), 1.0)), None
    turns = plane_change_rad(goal, normal) > GUESS.plane_change_rad
    is_near = goal.node_rad is not None and normal @ plane_normal(goal.inclination_rad, goal.node_rad) > 0.99
    if is_near and not (turns and from_parking):
        inclination, node = goal.inclination_rad, goal.node_rad
    elif from_parking or abs(inclination - goal.inclination_rad) > GUESS.plane_change_rad:
        perigee_m = parking_m  # much of the last burn goes into turning the plane
    apogee_m = max(join_m, perigee_m + scales.parking_altitude_m / 8)
    transfer = KeplerOrbit.between(problem.mission.earth, perigee_m, apogee_m, inclination, node)
    if from_parking and goal.perigee_rad is not None:
        return replace(transfer, perigee_rad=goal.perigee_rad + anomaly_rad - math.pi)
    if from_parking and turns:  # leave at the first node, to arrive at the other
        return replace(transfer, perigee_rad=math.pi * (problem.mission.site.latitude_deg > 0))
    return transfer


def _until(problem: Problem, controls: Controls, coast: int, orbit: KeplerOrbit) -> tuple[Problem, Controls]:
    """The phases before a coast, to the orbit that it is in. The later burns keep their propellant."""
    scales, schedule = problem.scales, problem.schedule
    throttles = int((schedule.knot_phases < coast).sum())
    sequence = phases_of(problem.sequence, slice(coast))
    sequence = sequence._replace(throttle_fractions=sequence.throttle_fractions[:throttles])
    is_later = np.append(np.arange(len(controls.durations_s)), schedule.knot_phases) >= coast
    later_s = schedule.usage @ (schedule.timing(controls) * is_later)
    schedule = replace(
        schedule,
        sequence=sequence,
        fixed_s=schedule.fixed_s[:coast],
        shortest_s=schedule.shortest_s[:coast],
        longest_s=schedule.longest_s[:coast],
        tanks=[tank._replace(left_s=tank.left_s - later_s[tank.stage]) for tank in schedule.tanks],
    )
    lowest_m = min(0.75 * scales.parking_altitude_m, 0.6 * (orbit.radius_m(math.pi) - scales.radius_m))
    goals = () if _is_lob(problem, orbit) else (_EndFloor(lowest_m, coast - 1),)
    knots = controls.knots[: knot_total(sequence.knot_ranges)]
    leg = replace(
        problem,
        sequence=sequence,
        mesh=Mesh(problem.mesh.segment_starts[: coast + 1], problem.mesh.spans),
        schedule=schedule,
        targets=(OrbitConstraint(orbit, coast - 1),),
        end_constraints=goals,
        steering=problem.steering and problem.steering.of_first(len(knots)),
        # With no burn to trade for speed, a trial payload takes up the error of the budget.
        free_payload=problem.free_payload or not sequence.burning[schedule.may_change].any(),
    )
    return leg, Controls(
        controls.durations_s[:coast], controls.payload_kg, knots, controls.throttles[:throttles]
    )


@dataclass(frozen=True)
class _EndFloor:
    """A leg ends no lower than this, which the coast after it would otherwise have to see to."""

    altitude_m: float
    phase: int

    def residuals(self, trajectory: Propagation) -> Residuals:
        price_m_s, node = ALTITUDE_SCALE / trajectory.scales.time_s, trajectory.end_node(self.phase)
        values = price_m_s * (self.altitude_m - trajectory.path.altitude_m[node : node + 1])

        def jacobian(rows: object) -> Floats:
            up = unit_rows(trajectory.path.position_m[node])
            return trajectory.end_jacobian(self.phase, np.array([[*(-price_m_s * up), 0.0, 0.0, 0.0]]))

        return Residuals(("altitude before the coast",), Priority.LIMIT, False, values, jacobian)


def _continued(problem: Problem, controls: Controls, leg: Controls) -> Controls:
    """A leg's answer, followed by level thrust."""
    knots = np.tile([0.0, 1.0, 0.0], (len(controls.knots), 1))
    knots[: len(leg.knots)] = leg.knots
    return Controls(
        np.append(leg.durations_s, controls.durations_s[len(leg.durations_s) :]),
        leg.payload_kg if problem.free_payload else controls.payload_kg,
        knots,
        np.append(leg.throttles, controls.throttles[len(leg.throttles) :]),
    )


def _timed_and_aimed(problem: Problem, controls: Controls, coast: int, anomaly_rad: float) -> Controls:
    """The burns after the coast centred on where they must be, and yawed for any change of plane."""
    durations_s, knots, goal = controls.durations_s.copy(), controls.knots.copy(), problem.orbit
    if problem.schedule.fixed_s[coast] is None:
        wait_s = _coast_s(problem, phase_starts(problem, Point(controls))[coast], anomaly_rad)
        durations_s[coast] = min(
            max(wait_s - durations_s[coast + 1 :].sum() / 2, 1.0), problem.schedule.longest_s[coast]
        )
    controls = controls._replace(durations_s=durations_s)
    normal = np.array(problem.world.normal)
    if plane_change_rad(goal, normal) > GUESS.plane_change_rad:
        state = phase_starts(problem, Point(controls))[coast + 1]
        up = unit_rows(state[:VELOCITY])
        along = unit_rows(np.cross(normal, up))
        frame = np.array([up, along, np.cross(up, along)])
        wanted = _joining_velocity(goal, state, anomaly_rad) - state[VELOCITY:STATE]
        for phase in range(coast, len(durations_s)):
            if problem.sequence.modes[phase] == LOCAL:
                knots[phase_knots(problem.sequence.knot_ranges, phase)] = unit_rows(
                    frame @ wanted * (0, 1, 1)
                )
    return controls._replace(knots=knots)


def _joining_velocity(goal: KeplerOrbit, state: Floats, anomaly_rad: float) -> Floats:
    """Level, at the target's speed, and on the heading nearest its inclination."""
    up = unit_rows(state[:VELOCITY])
    east = unit_rows(np.cross((0.0, 0.0, 1.0), up) + 1e-12)
    north = np.cross(up, east)
    eastward = min(max(math.cos(goal.inclination_rad) / max(north[2], 1e-9), -1.0), 1.0)
    northward = math.copysign(math.sqrt(1 - eastward**2), north @ state[VELOCITY:STATE])
    speed_m_s = math.sqrt(goal.mu_m3_s2 * goal.semi_latus_m) / goal.radius_m(anomaly_rad)
    return np.asarray(speed_m_s * (eastward * east + northward * north))


def _coast_s(problem: Problem, state: Floats, anomaly_rad: float) -> float:
    """Kepler's time from a state to the apogee, or to where the target's perigee or plane says the
    burn must be."""
    earth, goal = problem.mission.earth, problem.orbit
    orbit = orbit_of(state[:VELOCITY], state[VELOCITY:STATE], earth)
    if not math.isfinite(orbit.apogee_km):
        return problem.scales.time_s
    present = KeplerOrbit.of(earth, orbit)
    now = present.nearest_anomaly(state)
    sweep = math.pi - now
    can_wait = orbit.perigee_km > 0 and present.eccentricity < GUESS.parking_eccentricity
    if can_wait and goal.perigee_rad is not None:
        sweep = (anomaly_rad - goal.nearest_anomaly(state)) % math.tau
    elif can_wait and abs(present.inclination_rad - goal.inclination_rad) > GUESS.plane_change_rad:
        sweep = -present.latitude_argument(state)[0] % math.pi
    if sweep > math.pi and orbit.perigee_km <= 0:
        return 1.0
    return present.sweep_s(now, sweep)
