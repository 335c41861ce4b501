"""The ascent that PEG follows: the nominal one, planned again with margins and divided into legs."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from guidance.constraints.path import NodalConstraint
from guidance.dynamics.vehicle import (
    PROGRESS,
)
from guidance.navigation.estimate import Sigmas, StateEstimate
from guidance.numerics.vectors import unit_rows
from guidance.onboard.knots import attack_allowance
from guidance.onboard.margins import FULL_MARGINS, NO_MARGINS, Margins
from guidance.onboard.remaining import UnusablePlan
from guidance.plan import Plan, spare_kg
from guidance.planner.limits import with_scaled_limits
from guidance.planner.settings import PLANNER
from guidance.planner.setup import Constraints, add_impact_constraints, warm_start
from guidance.planner.solver import Solver
from guidance.planner.verification import plan_from_point
from guidance.problem import propagate
from guidance.transcription.trajectory import PropagationFailed
from interfaces.fields import Floats
from interfaces.messages import FlightPlan, Steering
from interfaces.mission import Mission
from interfaces.orbits import orbit_of
from interfaces.sequence import closing_burns

_THIN_AIR_PA = 2000.0
"""Explicit guidance starts below this dynamic pressure, where a structure takes any angle of attack."""
_TRACKING_M_S = 5.0
"""The delta-v that the reference spends on a further margin on each limit, as it is followed only roughly."""
_BISECTIONS, _ITERATIONS = 4, 50
"""If a full margin is not affordable, its scale is bisected so often. Each search gets so many iterations."""
_RESERVE_SHARE = 0.75
"""The margins may cost this share of the nominal's spare propellant. The rest is for the vehicle's errors."""
_TURN_GAIN = 1.5
"""The angle of attack in a gravity turn for each unit of error in the airflow's direction."""
_LEAST_CLIMB_RADII = 0.003
"""An apogee that is nearer than this says too little about the speed to time a cut-off."""


@dataclass(frozen=True, eq=False)
class Leg:
    """The burns from phase `first` to `last`, with no coast between, and the state to end them in."""

    first: int
    last: int
    radius_m: float
    climb_m_s: float
    normal: Floats
    energy_J_kg: float
    apogee_m: float | None
    """The apogee that times the cut-off if a later burn follows, or None if the energy times it."""
    sense: float
    """1 if the thrust is forwards along the track, and -1 if it brakes."""

    def cut_off_speed_m_s(self, mu: float, radius_m: float, climb_m_s: float) -> float:
        """Return the speed that gives the apogee or the energy from this radius and climb rate."""
        if self.apogee_m is None or self.apogee_m < radius_m * (1 + _LEAST_CLIMB_RADII):
            return math.sqrt(max(2 * (self.energy_J_kg + mu / radius_m), 0.0))
        level_squared = (2 * mu * (1 / radius_m - 1 / self.apogee_m) - climb_m_s**2) / (
            1 - (radius_m / self.apogee_m) ** 2
        )
        return math.sqrt(max(level_squared, 0.0) + climb_m_s**2)


def plan_with_margins(
    mission: Mission, nominal: FlightPlan, constraints: Constraints, sigmas: Sigmas
) -> tuple[Plan, list[NodalConstraint]]:
    """Plan again with the convex law's margin on each limit in turn, or with as much of it as is affordable.

    Return the plan, and the limits with the margins that it keeps. Raise `PropagationFailed`.
    """
    problem, point = warm_start(mission, constraints, mission.vehicle.payload_kg, nominal)
    problem = add_impact_constraints(with_scaled_limits(problem, point), point, PLANNER.zone_inset_deg)
    plan, trajectory = plan_from_point(problem, point, constraints), propagate(problem, point)
    solver, margins, kept = (
        Solver(mission, constraints),
        Margins(mission, problem.limits),
        list(problem.limits),
    )
    margins.measure(trajectory, sigmas)
    least_kg = (1 - _RESERVE_SHARE) * max(spare_kg(plan), 0.0)
    settings = solver.settings._replace(iterations=_ITERATIONS)
    for index, limit in enumerate(problem.limits):
        affordable, scale, too_dear = NO_MARGINS, FULL_MARGINS, FULL_MARGINS
        for _ in range((1 + _BISECTIONS) * limit.is_stated):
            margins.set_scale(scale)
            aim = margins.limits[index].inside_by((1 + scale) / 2 * _TRACKING_M_S / limit.scale_m_s)
            limits = list(problem.limits)
            limits[index] = replace(limit, bounds=aim.bounds)
            tighter, safer, moved = replace(problem, limits=tuple(limits)), plan, trajectory
            if (aim.residuals(trajectory).values > 0).any():
                outcome = solver.search(tighter, trajectory.point, settings)
                safer, moved = solver.verify(outcome), outcome.best.trajectory
            if safer is plan or (safer.converged and spare_kg(safer) >= least_kg):
                problem, plan, trajectory = tighter, safer, moved
                kept[index], affordable = margins.limits[index], scale
            else:
                too_dear = scale
            if affordable == too_dear:
                break
            scale = (affordable + too_dear) / 2
    return plan, [limit for limit in kept if limit.is_stated]


class Reference:
    """The nominal ascent, planned again with margins on its limits."""

    def __init__(
        self, mission: Mission, nominal: FlightPlan, constraints: Constraints, sigmas: Sigmas
    ) -> None:
        try:
            plan, self.limits = plan_with_margins(mission, nominal, constraints, sigmas)
        except PropagationFailed as failure:
            raise UnusablePlan(failure) from None
        self._mission, self._plan, self._allowance = mission, plan.flight_plan, attack_allowance(mission)
        self.normal, self.throttle = np.array(plan.flight_plan.plane_normal), plan.flight_plan.throttle
        self.durations_s = np.array(list(plan.flight_plan.durations_s.values()))
        path, names = plan.trajectory, np.array(plan.trajectory.phase)
        self._path, self._rows = path, [names == phase.name for phase in mission.phases]
        self._states = [np.hstack([path.position_m, path.velocity_m_s])[rows] for rows in self._rows]
        self.end_states = [rows[-1] for rows in self._states]
        lit = [
            np.isin(names, [each.name for each in mission.phases if name in each.burn])
            for name in mission.stages
        ]
        levels = [
            path.throttle.get(name, 1.0) * is_lit for name, is_lit in zip(mission.stages, lit, strict=True)
        ]
        self._progress_s = cumulative_trapezoid(levels, path.time_s, initial=0)
        """[stage, row]: the seconds at full throttle that each stage has burnt."""
        self._legs: list[Leg] = []
        for index, phase in enumerate(mission.phases):
            is_above_air = path.dynamic_pressure_Pa[np.argmax(names == phase.name) :].max() < _THIN_AIR_PA
            if phase.steering == "optimal" and is_above_air:
                joined = bool(self._legs) and self._legs[-1].last == index - 1
                joined &= index - 1 not in closing_burns(mission)
                self._legs.append(self._leg(self._legs.pop().first if joined else index, index))

    def _leg(self, first: int, last: int) -> Leg:
        earth, r, v = self._mission.earth, self.end_states[last][:3], self.end_states[last][3:]
        radius_m = float(np.linalg.norm(r))
        burns_again = last not in closing_burns(self._mission)
        # Past a right angle from the perigee, the climb rate decides the apogee more than the speed does.
        times_apogee = burns_again and np.linalg.norm(np.cross(r, v)) ** 2 > earth.mu_m3_s2 * radius_m
        apogee_m = earth.radius_m + 1e3 * orbit_of(r, v, earth).apogee_km if times_apogee else None
        energy = float(v @ v) / 2 - earth.mu_m3_s2 / radius_m
        normal, thrusts = unit_rows(np.cross(r, v)), self._path.direction[self._rows[last]]
        # Only a burn from an orbit is taken to brake. One on the way up just wastes what it has too much of.
        brakes = first > min(self._mission.targets()) and thrusts.mean(axis=0) @ np.cross(normal, r) < 0
        return Leg(
            first, last, radius_m, float(r @ v) / radius_m, normal, energy, apogee_m, -1.0 if brakes else 1.0
        )

    def leg_of(self, phase: int) -> Leg | None:
        return next((leg for leg in self._legs if leg.first <= phase <= leg.last), None)

    def end_progress_s(self, phase: int) -> Floats:
        """Return each stage's progress at the end of a phase."""
        return np.asarray(self._progress_s[:, self._rows[phase]][:, -1])

    def elapsed_s(self, now: StateEstimate, stage: int) -> float:
        """Return the time into the present phase at which the reference has burnt as much of a stage."""
        time_s, progress_s = (
            self._path.time_s[self._rows[now.phase]],
            self._progress_s[stage, self._rows[now.phase]],
        )
        return float(np.interp(now.motors[stage, PROGRESS], progress_s, time_s - time_s[0]))

    def steering(self, phase: int, fractions: Floats, normal: Floats) -> Floats:
        """Return the thrust's upward and sideways components at these fractions of a phase."""
        direction, up = self._path.direction[self._rows[phase]], unit_rows(self._states[phase][:, :3])
        grid = np.linspace(0, 1, len(up))
        parts = (np.vecdot(direction, up), direction @ normal)
        return np.column_stack([np.interp(fractions, grid, part) for part in parts])

    def tables(self, now: StateEstimate) -> dict[str, Steering]:
        """Return the steering of this phase and the next."""
        phases = self._mission.phases[now.phase : now.phase + 2]
        return {phase.name: self._plan.steering[phase.name] for phase in phases if phase.burn}

    def lean(self, now: StateEstimate) -> Floats:
        """Return how far a gravity turn should lean from the airflow, so as to regain the planned one."""
        rows = self._states[now.phase]
        planned = rows[round(min(now.elapsed_s / self.durations_s[now.phase], 1.0) * (len(rows) - 1))]
        lean = _TURN_GAIN * (self._airflow(planned) - self._airflow(now.state))
        return lean * self._allowance / max(float(np.linalg.norm(lean)), self._allowance, 1e-12)

    def _airflow(self, state: Floats) -> Floats:
        rotation_rad_s = (0.0, 0.0, self._mission.earth.rotation_rad_s)
        return unit_rows(state[3:] - np.cross(rotation_rad_s, state[:3]) + 1e-9)
