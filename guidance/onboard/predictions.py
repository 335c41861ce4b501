"""What a solution predicts for the report, and notices of the tolerances that it expects to miss."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from guidance.constraints.impact import Line
from guidance.dynamics.vehicle import VELOCITY
from guidance.navigation.release import orbit_sigmas
from guidance.onboard.cut_off import final_state
from guidance.onboard.margins import Margins
from guidance.onboard.reference import Solution
from guidance.onboard.remaining import RemainingAscent
from guidance.onboard.replanner import PENALTIES
from guidance.transcription.descent import LATITUDE, LONGITUDE
from guidance.transcription.overdraft import last_burn
from interfaces.constraints import Priority, label_of
from interfaces.frames import wrap_degrees
from interfaces.mission import Mission
from interfaces.orbits import Orbit, orbit_of, target_orbit

_NOTICE_DELAY_S = 3.0
"""A miss becomes a notice once it has been predicted for this long, since a few re-plans may mend it."""
_SHORTFALL_ROUNDING = 1e-5
"""A propellant shortfall under this share of the final mass is rounding error."""
_LIMIT_ROUNDING_M_S = 0.05
_RISKY_SIGMAS = 1.645
"""With a tolerance of fewer sigmas than this, one fall in ten misses."""


class Predictions:
    def __init__(self, remaining: RemainingAscent, solution: Solution) -> None:
        self._mission, self._margins, self._falls = remaining.mission, remaining.margins, remaining.falls
        self._target = target_orbit(self._mission)
        self._deciding_phases = {last_burn(self._mission), *(fall.phase for fall in self._falls.constraints)}
        """The phases at whose end the orbit or an impact point is decided."""
        self.values: dict[str, float] = {}
        """The predictions, under the keys of a flight's summary."""
        self.notices: tuple[str, ...] = ()
        self._first_seen_s: dict[str, float] = {}
        """The time since which each miss has been predicted, by the text of its notice."""
        self._orbit_sigmas, self._sigmas_phase = _orbit_sigmas(solution), solution.estimate.phase
        self.update(solution)

    @property
    def expects_a_miss(self) -> bool:
        """Whether a miss is predicted, even one too recent to be a notice."""
        return bool(self._first_seen_s)

    def update(self, solution: Solution) -> None:
        now, trajectory = solution.estimate, solution.evaluation.trajectory
        left_kg = solution.propellant_left_kg
        runs_dry = left_kg < -_SHORTFALL_ROUNDING * solution.evaluation.final_mass_kg
        orbit = _final_orbit(solution, runs_dry)
        self._update_notices(solution, orbit, runs_dry)
        # The orbit's sigmas change slowly and are slow to compute, so they are renewed once in each coast.
        if (
            solution.confirmed
            and not self._mission.phases[now.phase].burn
            and now.phase != self._sigmas_phase
        ):
            self._orbit_sigmas, self._sigmas_phase = _orbit_sigmas(solution), now.phase
        values = {
            "orbit.perigee_km": orbit.perigee_km,
            "orbit.apogee_km": orbit.apogee_km,
            "orbit.inclination_deg": orbit.inclination_deg,
            **self._orbit_sigmas,
            "propellant_left_kg": float(left_kg),
            **self._falls.footprints.predictions(now, trajectory, solution.review_stretch),
        }
        self.values = {key: value for key, value in values.items() if math.isfinite(value)}

    def _update_notices(self, solution: Solution, orbit: Orbit, runs_dry: bool) -> None:
        now = solution.estimate
        misses = [f"the {name} cannot be held" for name in _orbit_misses(self._mission, self._target, orbit)]
        if runs_dry and misses:
            misses = ["the orbit is out of reach: the propellant will run out"]
        for name in (*_limit_misses(solution, self._margins), *_fall_misses(solution)):
            misses.append(f"the {name} cannot be held")
        for fall in self._falls.constraints:
            scatter = self._falls.scatters.get(fall.name) if fall.phase >= now.phase else None
            if scatter is not None and scatter.sigma_km * _RISKY_SIGMAS > self._falls.tolerance_km(fall):
                misses.append(f"the {fall.name} may be missed: the footprint is too large for it")

        self._first_seen_s = {text: self._first_seen_s.get(text, now.time_s) for text in misses}
        is_ending = solution.reference.durations_s[now.phase] < _NOTICE_DELAY_S
        delay_s = 0.0 if is_ending and now.phase in self._deciding_phases else _NOTICE_DELAY_S
        notices = [text for text, seen_s in self._first_seen_s.items() if now.time_s - seen_s >= delay_s]
        if self._margins.are_reduced:
            notices.insert(0, "the margins on the limits are reduced to save propellant")
        self.notices = tuple(notices)


def _orbit_sigmas(solution: Solution) -> dict[str, float]:
    keys = ("orbit.perigee_sigma_km", "orbit.apogee_sigma_km", "orbit.inclination_sigma_deg")
    return dict(zip(keys, orbit_sigmas(solution.estimate, solution.evaluation.trajectory), strict=True))


def _final_orbit(solution: Solution, runs_dry: bool) -> Orbit:
    problem, state = solution.evaluation.problem, solution.evaluation.trajectory.final_state
    if runs_dry:  # The solution burns propellant that is not there, so propagate it with the real tanks.
        sequence = problem.sequence._replace(motors=solution.estimate.motors)
        state = final_state(replace(problem, sequence=sequence), solution.evaluation.point.controls)
    return orbit_of(state[:VELOCITY].tolist(), state[VELOCITY:].tolist(), problem.mission.earth)


def _orbit_misses(mission: Mission, target: Orbit, orbit: Orbit) -> Iterator[str]:
    """Yield the name of each element that is outside its tolerance."""
    success = mission.success
    for name, value, wanted, tolerance in (
        ("perigee", orbit.perigee_km, target.perigee_km, success.apsis_km),
        ("apogee", orbit.apogee_km, target.apogee_km, success.apsis_km),
        ("inclination", orbit.inclination_deg, target.inclination_deg, success.inclination_deg),
    ):
        if not abs(value - wanted) <= tolerance:
            yield name
    for name, angle_deg, wanted_deg in (
        ("node", orbit.raan_deg, target.raan_deg),
        ("argument of perigee", orbit.argument_of_perigee_deg, target.argument_of_perigee_deg),
    ):
        if angle_deg is None or wanted_deg is None:
            continue
        if abs(wrap_degrees(angle_deg - wanted_deg)) > success.orientation_deg:
            yield name


def _limit_misses(solution: Solution, margins: Margins) -> Iterator[str]:
    """Yield the name of each limit whose stated bound is broken. Using up a margin is no miss."""
    evaluation, trajectory = solution.evaluation, solution.evaluation.trajectory
    violations_m_s = evaluation.violations.tolist()
    if not any(violations_m_s[evaluation.equalities :]):
        return
    # A plan that is still being improved is given the re-plan's own tolerance.
    allowed_m_s = _LIMIT_ROUNDING_M_S if solution.confirmed else PENALTIES[Priority.LIMIT].tolerance_m_s
    pairs = zip(evaluation.requirements, violations_m_s, strict=True)
    into_margin = {requirement.name for requirement, violation_m_s in pairs if violation_m_s > allowed_m_s}
    for limit in margins.stated:
        name = label_of(limit.declared.name)
        is_suspect = limit.is_stated and name in into_margin
        if is_suspect and limit.at_nodes(trajectory.samples)[1].max(initial=0.0) > allowed_m_s:
            yield name
    if trajectory.path.altitude_m.min() < -1e-6 * trajectory.scales.radius_m:
        yield "ground clearance"


def _fall_misses(solution: Solution) -> Iterator[str]:
    """Yield the name of each splash-down or drop zone that its body is predicted to miss."""
    trajectory = solution.evaluation.trajectory
    for fall in solution.evaluation.problem.falls:
        if (impact := trajectory.impacts.get(fall.body.name)) is not None:
            miss_deg = fall.miss_deg(impact.angles_deg[None])[0]
            if isinstance(fall.region, Line) and fall.region.angle == LONGITUDE:
                miss_deg *= np.cos(np.radians(impact.angles_deg[LATITUDE]))
            tolerance_km = trajectory.mission.success.splashdown_km if fall.is_equality else 0.0
            if miss_deg > math.degrees(1e3 * tolerance_km / trajectory.scales.radius_m):
                yield fall.name
