"""The problem that is solved when the payload's target is out of reach.

Guidance wants a safe perigee, the target's plane, its perigee and its apogee, in that order. A rescue keeps
the first few of these as constraints, spends the tank on the next one, and leaves out the rest. It asks
nothing of the phases after the payload's release.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from guidance.constraints.elements import EccentricityBound, ElementConstraint
from guidance.constraints.orbit import size_km_per_m_s
from guidance.constraints.residuals import Residuals
from guidance.dynamics.scales import safe_perigee_km
from guidance.dynamics.vehicle import INPUTS, MASS
from guidance.objectives import FinalMass
from guidance.problem import Problem
from guidance.targets import payload_target, plane_constraint, size_constraint
from guidance.transcription.overdraft import disposal_kg, disposal_nodes
from guidance.transcription.trajectory import Propagation
from interfaces.constraints import Priority
from interfaces.jit import Floats2, Ints1
from interfaces.mission import Mission
from interfaces.orbits import Elements, target_orbit
from interfaces.sequence import last_stages


class Aim(IntEnum):
    """What the propellant is spent on. Everything before it is kept."""

    SAFE_PERIGEE = 0
    PLANE = 1
    PERIGEE = 2
    APOGEE = 3
    """The apogee, or whichever element the target gives in its place."""
    TARGET = 4


_AIM_SCALES = {Aim.SAFE_PERIGEE: 0.15, Aim.PLANE: 0.05, Aim.PERIGEE: 0.15, Aim.APOGEE: 0.3}
"""The factor on the residual of what is aimed for, which has the lowest priority. It makes a m/s of delta-v
worth about 1 in the merit, as in the usual problem, so that no gain buys a violation of what is kept."""
_PROPELLANT_WORTH = 0.1
"""The cost of a m/s of delta-v. Propellant is saved only once the aim is met, or can hardly be improved."""
_SAFE_MARGIN = 0.02
"""Guidance aims above the safe perigee by this share of it, or by half of the tolerance on a circle."""


class Rescue:
    """A mission's ladder of aims. An element that the target leaves free has no rung."""

    def __init__(self, mission: Mission) -> None:
        self._mission, earth, phase = mission, mission.earth, mission.payload_phase
        target, orbit = target_orbit(mission), payload_target(mission)
        safe_km = safe_perigee_km(mission)
        # The tolerance must cover the apogee, which on a long ellipse errs far more than the perigee.
        steadier = size_km_per_m_s(mission, Elements(target.perigee_km)) / size_km_per_m_s(mission, target)
        safe_km += max(_SAFE_MARGIN * safe_km, steadier * mission.success.apsis_km / 2)
        safe, perigee = (
            EccentricityBound.of_perigee(earth, max(km or 0.0, safe_km)) for km in (0.0, target.perigee_km)
        )
        rungs = {
            Aim.SAFE_PERIGEE: ElementConstraint("safe perigee", safe.rounder, False, phase),
            Aim.PLANE: plane_constraint(target, orbit, phase),
            Aim.PERIGEE: ElementConstraint("perigee", perigee.exactly, False, phase)
            if target.perigee_km
            else None,
            Aim.APOGEE: size_constraint(earth, target, orbit, phase),
        }
        self._rungs = {aim: constraint for aim, constraint in rungs.items() if constraint is not None}
        is_round = (
            target.perigee_km
            and target.apogee_km
            and target.apogee_km - target.perigee_km <= mission.success.apsis_km
        )
        self.first_aim = Aim.PERIGEE if is_round else self.below(Aim.TARGET)
        """The aim with which a rescue starts. A circle has no apogee to give up before its perigee."""

    def below(self, aim: Aim) -> Aim:
        return max((each for each in self._rungs if each < aim), default=aim)

    def above(self, aim: Aim) -> Aim:
        return min((each for each in self._rungs if each > aim), default=Aim.TARGET)

    def problem(self, problem: Problem, aim: Aim) -> Problem:
        """Replace the payload's target by a rescue's requirements, and forbid the overdraft."""
        mission, release = self._mission, self._mission.payload_phase
        kept = {phase for phase in range(release) if self._keeps_target(phase, aim)}
        assert isinstance(problem.objective, FinalMass)
        return replace(
            problem,
            objective=replace(
                problem.objective, exhaust_speed_m_s=_PROPELLANT_WORTH * problem.scales.exhaust_speed_m_s
            ),
            targets=tuple(each for each in problem.targets if each.phase in kept),
            elements=tuple(each for each in problem.elements if each.phase in kept),
            falls=tuple(each for each in problem.falls if each.phase <= release),
            end_constraints=(
                *[each for each in problem.end_constraints if each.phase <= release],
                *[constraint for rung, constraint in self._rungs.items() if rung < aim],
                replace(self._rungs[aim], priority=min(Priority), scale=_AIM_SCALES[aim]),
                *[_NoOverdraft(stage, release) for stage in last_stages(mission)],
            ),
        )

    def _keeps_target(self, phase: int, aim: Aim) -> bool:
        """Return whether an earlier target still holds.

        One that is only a way to the payload's gives way with its perigee. Another satellite's orbit is kept
        for as long as the payload is safe.
        """
        releases_a_mass = any(body in self._mission.masses for body in self._mission.phases[phase].drop)
        return aim is Aim.APOGEE or (releases_a_mass and aim > Aim.SAFE_PERIGEE)


@dataclass(frozen=True)
class _NoOverdraft:
    """By the payload's release, a stage has burnt no more than it has."""

    stage: str
    phase: int

    def residuals(self, trajectory: Propagation) -> Residuals:
        ascent = trajectory.ascent
        per_kg = trajectory.scales.exhaust_speed_m_s / ascent.nodes.item(
            trajectory.end_node(self.phase), MASS
        )

        def jacobian(rows: Ints1) -> Floats2:
            row, index = (
                np.zeros((1, trajectory.layout.size)),
                list(trajectory.mission.stages).index(self.stage),
            )
            row[0, trajectory.layout.scalars] = ascent.burnt_sensitivities[index]
            for ends in disposal_nodes(trajectory, (self.stage,)):
                row += np.diff(trajectory.node_jacobian(np.array(ends), np.eye(INPUTS)[[MASS, MASS]]), axis=0)
            return per_kg * row

        left_kg = trajectory.unburnt_kg[self.stage] + disposal_kg(trajectory, (self.stage,))
        values = np.array([-per_kg * left_kg])
        return Residuals((f"propellant of {self.stage}",), Priority.ORBIT, False, values, jacobian)
