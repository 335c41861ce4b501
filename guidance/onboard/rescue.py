"""The problem that is solved when the target is out of reach.

Guidance wants a safe perigee, the target's plane, its perigee and its apogee, in that order. A rescue keeps
the first few of these as constraints, spends the tank on the next one, and leaves out the rest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np

from guidance.constraints.orbit import KeplerOrbit
from guidance.constraints.residuals import EndConstraint, Residuals
from guidance.dynamics.scales import safe_perigee_km
from guidance.dynamics.vehicle import MASS, STATE, VELOCITY
from guidance.jit import Floats1, Floats2, Ints1
from guidance.problem import FinalMass, Problem
from guidance.transcription.trajectory import Propagation
from interfaces.constraints import Priority
from interfaces.mission import Mission
from interfaces.orbits import target_orbit
from interfaces.sequence import last_stages


class Aim(IntEnum):
    """What the propellant is spent on. Everything before it is kept."""

    SAFE_PERIGEE = 0
    PLANE = 1
    PERIGEE = 2
    APOGEE = 3
    TARGET = 4


_AIM_SCALES = {Aim.SAFE_PERIGEE: 0.15, Aim.PLANE: 0.05, Aim.PERIGEE: 0.15, Aim.APOGEE: 0.3}
"""The factor on the residual of what is aimed for, which has the lowest priority. It makes a m/s of delta-v
worth about 1 in the merit, as in the usual problem, so that no gain buys a violation of what is kept."""
_PROPELLANT_WORTH = 0.1
"""The cost of a m/s of delta-v. Propellant is saved only once the aim is met, or can hardly be improved."""
_SAFE_MARGIN = 0.02
"""Guidance aims above the safe perigee by this share of it, or by half of the apsides' tolerance."""
_ANGLES_RAD = np.linspace(0.0, math.tau, 16, endpoint=False)

Rows = tuple[Floats1, Floats2]
"""Residuals in m/s, and their gradients with respect to the position and the velocity."""


def rescue_problem(problem: Problem, aim: Aim) -> Problem:
    """Replace a problem's target by a rescue's requirements, and forbid the overdraft."""
    mission, orbit, phase = problem.mission, problem.orbit, problem.targets[-1].phase
    safe_km = safe_perigee_km(mission)
    safe_km += max(_SAFE_MARGIN * safe_km, mission.success.apsis_km / 2)
    perigee_km = max(target_orbit(mission).perigee_km, safe_km)
    safe_m, perigee_m = (mission.earth.radius_m + 1e3 * km for km in (safe_km, perigee_km))
    wanted = (
        _Element("safe perigee", partial(_perigee_floor, orbit.mu_m3_s2, safe_m), False, phase),
        _Element("orbit plane", partial(_plane, orbit), True, phase),
        _Element("perigee", partial(_perigee, orbit.mu_m3_s2, perigee_m), False, phase),
        _Element("apogee", partial(_energy, orbit), True, phase),
    )
    constraints: list[EndConstraint] = [
        *wanted[:aim],
        replace(wanted[aim], priority=min(Priority), scale=_AIM_SCALES[aim]),
        *[_NoOverdraft(stage, phase) for stage in last_stages(mission)],
    ]
    return replace(
        problem,
        objective=FinalMass(problem.objective.phase, _PROPELLANT_WORTH * problem.scales.exhaust_speed_m_s),
        targets=(),
        end_constraints=(*problem.end_constraints, *constraints),
    )


@dataclass(frozen=True)
class _Element:
    """A constraint on one element of the orbit at the end of a phase."""

    name: str
    rows: Callable[[Floats1], Rows]
    is_equality: bool
    phase: int
    priority: Priority = Priority.ORBIT
    scale: float = 1.0

    def residuals(self, trajectory: Propagation) -> Residuals:
        values, gradients = self.rows(trajectory.end_state(self.phase))

        def jacobian(rows: Ints1) -> Floats2:
            return trajectory.end_jacobian(self.phase, self.scale * gradients[rows])

        names = (self.name,) * (len(values) if self.is_equality else 1)
        return Residuals(names, self.priority, self.is_equality, self.scale * values, jacobian)


@dataclass(frozen=True)
class _NoOverdraft:
    """A stage burns no more than it has."""

    stage: str
    phase: int

    def residuals(self, trajectory: Propagation) -> Residuals:
        ascent = trajectory.ascent
        per_kg = trajectory.scales.exhaust_speed_m_s / ascent.nodes.item(-1, MASS)

        def jacobian(rows: Ints1) -> Floats2:
            row, index = (
                np.zeros((1, trajectory.layout.size)),
                list(trajectory.mission.stages).index(self.stage),
            )
            row[0, trajectory.layout.scalars] = per_kg * ascent.burnt_sensitivities[index]
            return row

        values = np.array([-per_kg * trajectory.unburnt_kg[self.stage]])
        return Residuals((f"propellant of {self.stage}",), Priority.ORBIT, False, values, jacobian)


def _perigee_floor(mu_m3_s2: float, floor_m: float, state: Floats1) -> Rows:
    """Keep the orbit above a radius: 1 + e cos(ν + θ) ≤ p / floor, at angles θ ahead of the vehicle.

    The last angle is the perigee's. That row alone has a kink at a circle, which is often the optimum, and
    the other rows show the kink to the subproblem.
    """
    r, v = state[:VELOCITY], state[VELOCITY:]
    radius_m, outward = math.sqrt(r @ r), float(r @ v)
    semi_latus_m = (radius_m**2 * float(v @ v) - outward**2) / mu_m3_s2
    semi_latus_by = 2 / mu_m3_s2 * np.append((v @ v) * r - outward * v, radius_m**2 * v - outward * r)
    log_radius_by = np.append(r / radius_m**2, np.zeros(3))
    e_cos, e_cos_by = semi_latus_m / radius_m - 1, (semi_latus_by - semi_latus_m * log_radius_by) / radius_m
    factor = math.sqrt(semi_latus_m / mu_m3_s2) / radius_m
    e_sin = factor * outward
    e_sin_by = factor * np.append(v, r) + e_sin * (semi_latus_by / (2 * semi_latus_m) - log_radius_by)

    angles_rad, speed_m_s = np.append(_ANGLES_RAD, -math.atan2(e_sin, e_cos)), math.sqrt(mu_m3_s2 / floor_m)
    cosines, sines = np.cos(angles_rad), np.sin(angles_rad)
    values = 1 + e_cos * cosines - e_sin * sines - semi_latus_m / floor_m
    gradients = np.outer(cosines, e_cos_by) - np.outer(sines, e_sin_by) - semi_latus_by / floor_m
    return speed_m_s * values, speed_m_s * gradients


def _perigee(mu_m3_s2: float, perigee_m: float, state: Floats1) -> Rows:
    """Keep the perigee neither below a radius nor above it."""
    values, gradients = _perigee_floor(mu_m3_s2, perigee_m, state)
    return np.append(values, -values[-1]), np.vstack([gradients, -gradients[-1]])


def _plane(target: KeplerOrbit, state: Floats1) -> Rows:
    values, gradients = target.linearised(state, 0.0)
    rows = [row for row, name in enumerate(target.names) if name in ("inclination", "orbit plane")]
    return values[rows], gradients[rows, :STATE]


def _energy(target: KeplerOrbit, state: Floats1) -> Rows:
    """Match the target's energy. With the perigee kept that sets the apogee, and it is smooth at a circle."""
    r, v, mu_m3_s2 = state[:VELOCITY], state[VELOCITY:], target.mu_m3_s2
    radius_m, speed_m_s = math.sqrt(r @ r), math.sqrt(mu_m3_s2 / target.radius_m(0.0))
    excess = v @ v / 2 - mu_m3_s2 / radius_m + mu_m3_s2 / (2 * target.axis_m)
    return np.array([excess / speed_m_s]), np.append(mu_m3_s2 * r / radius_m**3, v)[None] / speed_m_s


def first_aim(mission: Mission) -> Aim:
    """Return the aim with which a rescue starts. A circle has no apogee to give up before its perigee."""
    target = target_orbit(mission)
    return Aim.APOGEE if target.apogee_km - target.perigee_km > mission.success.apsis_km else Aim.PERIGEE
