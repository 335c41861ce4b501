"""What a forecast predicts, and which of the mission's own tolerances it expects to miss."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from guidance.constraints.impact import Line
from guidance.dynamics.vehicle import VELOCITY
from guidance.navigation.release import orbit_sigmas
from guidance.onboard.cut_off import final_state
from guidance.onboard.margins import Margins
from guidance.onboard.remaining import RemainingAscent
from guidance.onboard.settings import COMMANDS, REPLAN
from guidance.onboard.solution import Solution
from guidance.transcription.descent import LATITUDE, LONGITUDE
from guidance.transcription.overdraft import last_burn
from interfaces.constraints import Priority, label_of
from interfaces.frames import wrap_degrees
from interfaces.mission import Mission
from interfaces.orbits import Orbit, orbit_of, target_orbit

_SHORT_SHARE = 1e-5  # of the final mass; less is round-off
_LIMIT_ROUNDING_M_S = 0.05
_RISKY_SIGMAS = 1.645  # with less room than this, one fall in ten misses


class Outlook:
    def __init__(self, remaining: RemainingAscent, solution: Solution) -> None:
        self._margins, self._falls = remaining.margins, remaining.falls
        self._target = target_orbit(remaining.mission)
        self.predictions: dict[str, float] = {}
        """Under the keys of a flight's summary. A negative propellant left is the shortfall."""
        self.notices: tuple[str, ...] = ()
        self._first_seen_s: dict[str, float] = {}
        self._sigmas: tuple[int, dict[str, float]] | None = None
        self.renew(solution)

    @property
    def expects_a_miss(self) -> bool:
        """Whether or not it is a notice yet."""
        return bool(self._first_seen_s)

    def renew(self, solution: Solution) -> None:
        now, trajectory, left_kg = (
            solution.estimate,
            solution.evaluation.trajectory,
            solution.propellant_left_kg,
        )
        mission, runs_dry = trajectory.mission, left_kg < -_SHORT_SHARE * solution.evaluation.final_mass_kg
        orbit = _orbit(solution, runs_dry)
        misses = [f"the {name} cannot be held" for name in _orbit_misses(mission, self._target, orbit)]
        if runs_dry and misses:
            misses = ["the orbit is out of reach: the propellant will run out"]
        misses += [
            f"the {name} cannot be held"
            for name in (*_limit_misses(solution, self._margins), *_fall_misses(solution))
        ]
        misses += [
            f"the {name} may be missed: the footprint is too large for it"
            for name in self._too_scattered(now.phase)
        ]

        self._first_seen_s = {text: self._first_seen_s.get(text, now.time_s) for text in misses}
        is_closing = (
            solution.reference.durations_s[now.phase] < COMMANDS.notice_delay_s
            and now.phase in self._last_chances()
        )
        delay_s = 0.0 if is_closing else COMMANDS.notice_delay_s
        self.notices = (
            *["the margins on the limits are reduced to save propellant"] * self._margins.are_reduced,
            *(text for text, seen_s in self._first_seen_s.items() if now.time_s - seen_s >= delay_s),
        )
        predictions = {
            "orbit.perigee_km": orbit.perigee_km,
            "orbit.apogee_km": orbit.apogee_km,
            "orbit.inclination_deg": orbit.inclination_deg,
            **self._orbit_sigmas(solution),
            "propellant_left_kg": float(left_kg),
            **self._falls.footprints.predictions(now, trajectory, solution.patience),
        }
        self.predictions = {key: value for key, value in predictions.items() if math.isfinite(value)}

    def _orbit_sigmas(self, solution: Solution) -> dict[str, float]:
        """They change slowly and are slow to find, so they are found on the pad and once in each coast."""
        now, trajectory = solution.estimate, solution.evaluation.trajectory
        is_quiet = solution.confirmed and not trajectory.mission.phases[now.phase].burn
        if self._sigmas is None or (is_quiet and self._sigmas[0] != now.phase):
            keys = ("orbit.perigee_sigma_km", "orbit.apogee_sigma_km", "orbit.inclination_sigma_deg")
            self._sigmas = now.phase, dict(zip(keys, orbit_sigmas(now, trajectory), strict=True))
        return self._sigmas[1]

    def _last_chances(self) -> set[int]:
        """The phases at whose end something is settled for good."""
        return {last_burn(self._falls.mission), *(goal.body.phase for goal in self._falls.goals)}

    def _too_scattered(self, phase: int) -> Iterator[str]:
        for goal in self._falls.goals:
            spread = self._falls.spreads.get(goal.name) if goal.body.phase >= phase else None
            if spread is not None and spread.sigma_km * _RISKY_SIGMAS > self._falls.room_km(goal):
                yield goal.name


def _orbit(solution: Solution, runs_dry: bool) -> Orbit:
    problem, state = solution.evaluation.problem, solution.evaluation.trajectory.final_state
    if runs_dry:
        with_true_tanks = problem.sequence._replace(motors=solution.estimate.motors)
        state = final_state(replace(problem, sequence=with_true_tanks), solution.evaluation.point.controls)
    motion = state.tolist()
    return orbit_of(motion[:VELOCITY], motion[VELOCITY:], problem.mission.earth)


def _orbit_misses(mission: Mission, target: Orbit, orbit: Orbit) -> Iterator[str]:
    success = mission.success
    for name, got, wanted, allowed in (
        ("perigee", orbit.perigee_km, target.perigee_km, success.apsis_km),
        ("apogee", orbit.apogee_km, target.apogee_km, success.apsis_km),
        ("inclination", orbit.inclination_deg, target.inclination_deg, success.inclination_deg),
    ):
        if not abs(got - wanted) <= allowed:
            yield name
    for name, got_deg, wanted_deg in (
        ("node", orbit.raan_deg, target.raan_deg),
        ("argument of perigee", orbit.argument_of_perigee_deg, target.argument_of_perigee_deg),
    ):
        if (
            got_deg is not None
            and wanted_deg is not None
            and abs(wrap_degrees(got_deg - wanted_deg)) > success.orientation_deg
        ):
            yield name


def _limit_misses(solution: Solution, margins: Margins) -> Iterator[str]:
    """Of the limits as they are stated. To spend a margin is no miss."""
    evaluation = solution.evaluation
    violations_m_s = evaluation.violations.tolist()
    if not any(violations_m_s[evaluation.equalities :]):
        return
    # A plan that is still being improved is given the re-plan's own tolerance.
    allowed_m_s = _LIMIT_ROUNDING_M_S if solution.confirmed else REPLAN.prices[Priority.LIMIT].tolerance_m_s
    if max(violations_m_s[evaluation.equalities :]) > allowed_m_s:
        by_name = zip(evaluation.requirements, violations_m_s, strict=True)
        into_margin = {requirement.name for requirement, violation in by_name if violation > allowed_m_s}
        for goal in margins.stated:
            name = label_of(goal.declared.name)
            if (
                goal.is_stated
                and name in into_margin
                and goal.at_nodes(evaluation.trajectory.samples)[1].max(initial=0.0) > allowed_m_s
            ):
                yield name
    if evaluation.trajectory.path.altitude_m.min() < -1e-6 * evaluation.trajectory.scales.radius_m:
        yield "ground clearance"


def _fall_misses(solution: Solution) -> Iterator[str]:
    trajectory = solution.evaluation.trajectory
    if not trajectory.impacts:
        return
    allowed_deg = math.degrees(1e3 * trajectory.mission.success.splashdown_km / trajectory.scales.radius_m)
    for goal in solution.evaluation.problem.falls:
        if (impact := trajectory.impacts.get(goal.body.name)) is not None:
            miss_deg = goal.miss_deg(impact.angles_deg[None])[0]
            if isinstance(goal.region, Line) and goal.region.angle == LONGITUDE:
                miss_deg *= np.cos(np.radians(impact.angles_deg[LATITUDE]))
            if miss_deg > allowed_deg * goal.is_equality:
                yield goal.name
