"""The burns from one orbit of a mission to the next, guessed as impulses on Kepler orbits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress, pairwise, product

import numpy as np
from scipy.optimize import minimize_scalar

from guidance.constraints.orbit import KeplerOrbit, OrbitConstraint, plane_normal
from guidance.dynamics.scales import scales_of
from guidance.dynamics.steering import phase_knots
from guidance.dynamics.vehicle import COAST, LOCAL, VELOCITY, Controls
from guidance.numerics.vectors import unit_rows
from guidance.planner.refinement import phase_starts
from guidance.planner.settings import GUESS, PLANNER
from guidance.problem import Problem
from guidance.targets import waypoints
from guidance.transcription.variables import Point
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.orbits import orbit_of

_PLACES = 48
"""A burn that can wait is tried at so many places round the orbit."""
_SAME_PLANE_RAD = 1e-3


@dataclass(frozen=True)
class Manoeuvre:
    """Some coasts, and then the burns that lead to another orbit."""

    phases: range
    orbit: KeplerOrbit
    delta_v_m_s: float
    plane: KeplerOrbit | None = None
    """The orbit into whose plane the vehicle turns: in this manoeuvre or, after a transfer, in the next."""
    is_transfer: bool = False
    """Whether the orbit is no target, but only the way to one."""

    @property
    def has_a_place(self) -> bool:
        """Whether the burn belongs at some latitude, so that a northward and a southward launch differ."""
        return self.plane is not None or self.orbit.perigee_rad is not None


def is_long_coast(mission: Mission, index: int) -> bool:
    """Return whether a phase is a coast before a burn, and is long or may become long."""
    phase, shortest_s = mission.phases[index], GUESS.long_coast_rad * scales_of(mission).time_s
    return (
        not phase.burn
        and (phase.duration_s or math.inf) > shortest_s
        and bool(mission.phases[index + 1].burn)
    )


def apsis_speed_m_s(mu_m3_s2: float, radius_m: float, other_apsis_m: float) -> float:
    return math.sqrt(2 * mu_m3_s2 * other_apsis_m / (radius_m * (radius_m + other_apsis_m)))


def manoeuvres(mission: Mission) -> list[Manoeuvre]:
    """Divide all the phases after the first orbit into manoeuvres."""
    stops = list(waypoints(mission).items())
    if stops[-1][0] < (last := len(mission.phases) - 1):
        stops.append((last, stops[-1][1]))
    return [
        manoeuvre
        for (start, before), (end, after) in pairwise(stops)
        for manoeuvre in _between(mission, range(start + 1, end + 1), before, after)
    ]


def _between(mission: Mission, phases: range, before: KeplerOrbit, after: KeplerOrbit) -> Iterator[Manoeuvre]:
    """Yield a Hohmann transfer if a long coast parts the burns, and otherwise a single manoeuvre."""
    turn_rad, mu = _turn_rad(before, after), before.mu_m3_s2
    plane = after if turn_rad > _SAME_PLANE_RAD else None

    def impulses_m_s(anomalies_rad: tuple[float, ...]) -> tuple[float, float]:
        from_m, to_m = before.radius_m(anomalies_rad[0]), after.radius_m(anomalies_rad[1])
        had, wanted = math.sqrt(mu * before.semi_latus_m) / from_m, math.sqrt(mu * after.semi_latus_m) / to_m
        arrival = apsis_speed_m_s(mu, to_m, from_m)
        turning = 2 * math.sqrt(wanted * arrival) * math.sin(turn_rad / 2)
        return abs(apsis_speed_m_s(mu, from_m, to_m) - had), math.hypot(wanted - arrival, turning)

    ways = list(product(*((0.0, math.pi)[: 1 + (each.eccentricity < 1)] for each in (before, after))))
    least_m_s = GUESS.least_burn_speeds * scales_of(mission).speed_m_s
    burns = [index for index in phases if mission.phases[index].burn]
    coasts = [index for index in range(burns[0], burns[-1]) if is_long_coast(mission, index)] if burns else []
    if not coasts:  # One burn serves where the orbits touch, which is where a transfer needs no departure.
        yield Manoeuvre(phases, after, max(sum(min(map(impulses_m_s, ways))), least_m_s * bool(burns)), plane)
        return
    leaving_rad, joining_rad = way = min(ways, key=lambda each: sum(impulses_m_s(each)))
    from_m, to_m = before.radius_m(leaving_rad), after.radius_m(joining_rad)
    low_m, high_m = sorted((from_m, to_m))
    transfer = KeplerOrbit.between(mission.earth, low_m, high_m, before.inclination_rad, None)
    if after.perigee_rad is not None:
        transfer = replace(transfer, perigee_rad=after.perigee_rad + joining_rad - math.pi * (from_m < to_m))
    departure_m_s, insertion_m_s = (max(each, least_m_s) for each in impulses_m_s(way))
    yield Manoeuvre(range(phases.start, coasts[-1]), transfer, departure_m_s, plane, is_transfer=True)
    yield Manoeuvre(range(coasts[-1], phases.stop), after, insertion_m_s, plane)


def _turn_rad(before: KeplerOrbit, after: KeplerOrbit) -> float:
    if before.node_rad is None or after.node_rad is None:
        return abs(after.inclination_rad - before.inclination_rad)
    old, new = (
        plane_normal(before.inclination_rad, before.node_rad),
        plane_normal(after.inclination_rad, after.node_rad),
    )
    return math.acos(min(float(old @ new), 1.0))


def aim_burns(problem: Problem, controls: Controls, manoeuvre: Manoeuvre) -> Controls:
    """Centre a manoeuvre's burns on the best place that a free coast can reach, and point them.

    Raise `PropagationFailed`.
    """
    modes, durations_s, knots = problem.sequence.modes, controls.durations_s.copy(), controls.knots.copy()
    if not (burns := [phase for phase in manoeuvre.phases if modes[phase] != COAST]):
        return controls
    state = phase_starts(problem, Point(controls))[burns[0]]
    orbit = orbit_of(state[:VELOCITY], state[VELOCITY:], problem.mission.earth)
    if math.isfinite(orbit.apogee_km):
        coast = _Coast(replace(KeplerOrbit.of(problem.mission.earth, orbit), perigee_rad=None), state)
        half_s = float(durations_s[burns[0] : burns[-1] + 1].sum()) / 2
        sweep_rad = half_s * coast.rate_rad_s
        waits = [
            phase
            for phase in range(manoeuvre.phases.start, burns[0])
            if problem.schedule.fixed_s[phase] is None
        ]
        if waits:
            sweep_rad = _best_sweep_rad(
                coast, manoeuvre, sweep_rad, problem.scales.sensible_altitude_m + problem.scales.radius_m
            )
            wait_s = durations_s[waits[-1]] + max(coast.time_s(sweep_rad) - half_s, 0.0)
            durations_s[waits[-1]] = min(wait_s, problem.schedule.longest_s[waits[-1]])
        state = coast.state_after(sweep_rad)
    up = unit_rows(state[:VELOCITY])
    along = unit_rows(np.cross(problem.world.normal, up))
    impulse_m_s = _impulse_m_s(state, manoeuvre) + 1e-3 * along  # Even a needless burn must point somewhere.
    direction = unit_rows(np.array([up, along, np.cross(up, along)]) @ impulse_m_s)
    for phase in burns:
        if modes[phase] == LOCAL:
            knots[phase_knots(problem.sequence.knot_ranges, phase)] = direction
    return controls._replace(durations_s=durations_s, knots=knots)


class _Coast:
    """An ellipse, followed on from one state by the angle swept."""

    def __init__(self, orbit: KeplerOrbit, state: Floats) -> None:
        self._orbit, self._anomaly_rad = orbit, orbit.nearest_anomaly(state)
        position_m, momentum = state[:VELOCITY], np.cross(state[:VELOCITY], state[VELOCITY:])
        self._up, self._along = unit_rows(position_m), unit_rows(np.cross(momentum, position_m))
        self.rate_rad_s = float(np.linalg.norm(momentum) / (position_m @ position_m))

    def time_s(self, sweep_rad: float) -> float:
        return self._orbit.sweep_s(self._anomaly_rad, sweep_rad)

    def radius_m(self, sweep_rad: float) -> float:
        return self._orbit.radius_m(self._anomaly_rad + sweep_rad)

    def state_after(self, sweep_rad: float) -> Floats:
        cosine, sine, anomaly_rad = math.cos(sweep_rad), math.sin(sweep_rad), self._anomaly_rad + sweep_rad
        up, along = cosine * self._up + sine * self._along, cosine * self._along - sine * self._up
        e, speed_m_s = self._orbit.eccentricity, self._orbit.speed_m_s
        velocity_m_s = speed_m_s * (e * math.sin(anomaly_rad) * up + (1 + e * math.cos(anomaly_rad)) * along)
        return np.append(self.radius_m(sweep_rad) * up, velocity_m_s)


def _best_sweep_rad(coast: _Coast, manoeuvre: Manoeuvre, least_rad: float, lowest_m: float) -> float:
    """Return how far round the orbit an impulse costs least, before the coast comes down into the air."""

    def cost_m_s(sweep_rad: float) -> float:
        return _cost_m_s(coast.state_after(sweep_rad), manoeuvre) + PLANNER.worth_a_wait_m_s * sweep_rad

    step_rad, sweeps_rad = math.tau / _PLACES, [least_rad]
    while len(sweeps_rad) < _PLACES and coast.radius_m(sweeps_rad[-1] + step_rad) > lowest_m:
        sweeps_rad.append(sweeps_rad[-1] + step_rad)
    costs_m_s = np.array([math.inf, *map(cost_m_s, sweeps_rad), math.inf])
    is_dip = (costs_m_s[1:-1] < costs_m_s[:-2]) & (costs_m_s[1:-1] <= costs_m_s[2:])
    dips = (
        minimize_scalar(
            cost_m_s, bounds=(max(at - step_rad, least_rad), at + step_rad), options={"xatol": 1e-3}
        )
        for at in compress(sweeps_rad, is_dip)
    )
    return float(min(dips, key=lambda dip: dip.fun).x)


def _cost_m_s(state: Floats, manoeuvre: Manoeuvre) -> float:
    """Return the impulse from a state, plus about what it would cost to mend what no impulse there can."""
    impulse_m_s, shape = (
        _impulse_m_s(state, manoeuvre),
        OrbitConstraint(manoeuvre.orbit, 0, is_oriented=False),
    )
    after = state + np.append(np.zeros(3), impulse_m_s)
    cost_m_s = (
        math.hypot(*impulse_m_s) + np.abs(shape.rows(after, manoeuvre.orbit.nearest_anomaly(after))[0]).sum()
    )
    if (plane := manoeuvre.plane) is not None:
        heading, off_plane = _heading(state, plane)
        # A transfer arrives opposite its departure, where the planes meet at the same angle.
        turn = np.linalg.norm(heading - _heading(state, None)[0]) * manoeuvre.is_transfer
        cost_m_s += plane.speed_m_s * (off_plane + turn)
    return float(cost_m_s)


def _impulse_m_s(state: Floats, manoeuvre: Manoeuvre) -> Floats:
    """Return the impulse that gives a manoeuvre's orbit, or at least its angular momentum."""
    orbit, radius_m, up = manoeuvre.orbit, math.hypot(*state[:VELOCITY]), unit_rows(state[:VELOCITY])
    level_m_s = orbit.speed_m_s * orbit.semi_latus_m / radius_m
    climb_m_s = math.sqrt(max(2 * (orbit.energy_J_kg + orbit.mu_m3_s2 / radius_m) - level_m_s**2, 0.0))
    heading, _ = _heading(state, None if manoeuvre.is_transfer else manoeuvre.plane)
    return np.asarray(
        level_m_s * heading + math.copysign(climb_m_s, up @ state[VELOCITY:]) * up - state[VELOCITY:]
    )


def _heading(state: Floats, plane: KeplerOrbit | None) -> tuple[Floats, float]:
    """Return the level direction nearest to a plane, or the present one, and the sine of the angle off it."""
    up, velocity_m_s = unit_rows(state[:VELOCITY]), state[VELOCITY:]
    if plane is None:
        return unit_rows(velocity_m_s - (up @ velocity_m_s) * up), 0.0
    if plane.node_rad is not None:
        normal = plane_normal(plane.inclination_rad, plane.node_rad)
        return unit_rows(np.cross(normal, up) + 1e-12), abs(float(normal @ up))
    return heading_to(plane.inclination_rad, state), max(abs(up[2]) - math.sin(plane.inclination_rad), 0.0)


def heading_to(inclination_rad: float, state: Floats) -> Floats:
    """Return the level direction that comes nearest to an inclination, going on northward or southward."""
    up = unit_rows(state[:VELOCITY])
    east = unit_rows(np.cross((0.0, 0.0, 1.0), up) + 1e-12)
    north = np.cross(up, east)
    eastward = min(max(math.cos(inclination_rad) / max(north[2], 1e-9), -1.0), 1.0)
    northward = math.copysign(math.sqrt(1 - eastward**2), north @ state[VELOCITY:])
    return np.asarray(eastward * east + northward * north)
