"""What a solution predicts for the report, and notices of the tolerances that it expects to miss."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from guidance.constraints.impact import Line
from guidance.dynamics.scales import safe_perigee_km
from guidance.dynamics.vehicle import VELOCITY
from guidance.navigation.release import orbit_sigmas
from guidance.onboard.cut_off import end_states
from guidance.onboard.margins import Margins
from guidance.onboard.reference import Solution
from guidance.onboard.replanner import PENALTIES, Replanner
from guidance.onboard.rescue import Aim
from guidance.transcription.descent import LATITUDE, LONGITUDE
from interfaces.constraints import Priority, label_of
from interfaces.mission import Mission
from interfaces.orbits import ELEMENT_NAMES, Elements, elements_of, errors_of, reached_elements, tolerances
from interfaces.sequence import aimed_disposal, closing_burns

DISPOSAL_IS_SHORT = (
    "the propellant is short: the payload's orbit comes first, and the disposal gets what is left"
)

_NOTICE_DELAY_S = 3.0
"""A miss becomes a notice once it has been predicted for this long, since a few re-plans may mend it."""
_SHORTFALL_ROUNDING = 1e-5
"""A propellant shortfall under this share of the final mass is rounding error."""
_LIMIT_ROUNDING_M_S = 0.05
_RESCUE_CHANGE, _RESCUE_CHANGE_DEG = 0.05, 0.5
"""A rescue orbit is announced again once an apsis has moved by this share, or the plane by this angle."""
_MOVED_S = 1.0
"""A phase's start counts as moved once the phase before it is this much longer or shorter than planned."""
_RISKY_SIGMAS = 1.645
"""With a tolerance of fewer sigmas than this, one fall in ten misses."""


class Predictions:
    def __init__(self, replanner: Replanner) -> None:
        self._replanner, remaining, solution = replanner, replanner.remaining, replanner.solution
        self._mission, self._margins, self._falls = remaining.mission, remaining.margins, remaining.falls
        self._nominal_s = remaining.nominal.durations_s.tolist()
        self._announced: Elements | None = None
        """The rescue orbit that the notice names. It is renewed only when the aim has moved far from it."""
        self._deciding_phases = {
            *closing_burns(self._mission),
            *(fall.phase for fall in self._falls.constraints),
        }
        """The phases at whose end an orbit or an impact point is decided."""
        self.values: dict[str, float] = {}
        """The predictions, under the keys of a flight's summary."""
        self.notices: tuple[str, ...] = ()
        self._first_seen_s: dict[str, float] = {}
        """The time since which each miss has been predicted, by the text of its notice."""
        self._orbit: dict[str, float] = {}
        self._orbit_sigmas, self._sigmas_phase = _orbit_sigmas(solution), solution.estimate.phase
        self.update(solution)

    @property
    def expects_a_miss(self) -> bool:
        """Whether a miss is predicted, even one too recent to be a notice."""
        return bool(self._first_seen_s)

    def update(self, solution: Solution) -> None:
        now, trajectory = solution.estimate, solution.evaluation.trajectory
        orbits = predicted_orbits(solution)
        self._update_notices(solution, orbits)
        if solution.has_payload:  # After its release, the last prediction of its orbit stands.
            self._update_orbit(solution, orbits[self._mission.payload_phase])
        values = {
            **self._orbit,
            **self._orbit_sigmas,
            "propellant_left_kg": float(solution.propellant_left_kg),
            **self._falls.footprints.predictions(now, trajectory, solution.review_stretch),
        }
        self.values = {key: value for key, value in values.items() if math.isfinite(value)}

    def _update_orbit(self, solution: Solution, orbit: Elements) -> None:
        keys = ["perigee_km", "apogee_km", "inclination_deg"]
        keys += ["c3_km2_s2"] * (self._mission.target.c3_km2_s2 is not None)
        self._orbit = {f"orbit.{key}": getattr(orbit, key) for key in keys}
        # The orbit's sigmas change slowly and are slow to compute, so they are renewed once in each coast.
        phase = solution.estimate.phase
        if solution.confirmed and not self._mission.phases[phase].burn and phase != self._sigmas_phase:
            self._orbit_sigmas, self._sigmas_phase = _orbit_sigmas(solution), phase

    def _orbit_notices(self, solution: Solution, orbits: dict[int, Elements]) -> tuple[list[str], bool]:
        """Return a notice for each orbit that will be missed, and whether the payload is being rescued."""
        mission, release, notices = self._mission, self._mission.payload_phase, []
        missed = {phase: list(orbit_misses(mission, phase, orbit)) for phase, orbit in orbits.items()}
        is_rescue = bool(missed.get(release)) and self._replanner.aim is not Aim.TARGET
        runs_dry, reserves = _runs_dry(solution), self._replanner.remaining.reserves
        if runs_dry and reserves.lent < 1 and reserves.can_lend(solution.estimate.phase):
            return [], False  # The flight rules have yet to try the reserves.
        if is_rescue or (missed.get(release) and runs_dry):
            del missed[release]
            notices += ["the orbit is out of reach: the propellant will run out"] * (not is_rescue)
        if runs_dry or is_rescue:
            later = [missed.pop(phase) for phase in list(missed) if phase > release]
            notices += [DISPOSAL_IS_SHORT] * (any(later) or aimed_disposal(mission) is not None)
        for phase, names in missed.items():
            where = "" if phase == release else f" at the end of {mission.phases[phase].name}"
            notices += [f"the {name}{where} cannot be held" for name in names]
        return notices, is_rescue

    def _update_notices(self, solution: Solution, orbits: dict[int, Elements]) -> None:
        now = solution.estimate
        misses, is_rescue = self._orbit_notices(solution, orbits)
        for name in broken_limits(solution, self._margins):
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
        if is_rescue:
            notices.insert(0, self._rescue_notice(orbits[self._mission.payload_phase]))
        elif self._announced is not None and solution.has_payload:
            notices.insert(0, "the target orbit is in reach again, and guidance aims for it")
            self._announced = None
        self.notices = (*notices, *_moved_starts(solution, self._nominal_s))

    def _rescue_notice(self, orbit: Elements) -> str:
        if not (orbit.perigee_km or 0.0) >= safe_perigee_km(self._mission):
            self._announced = orbit
            return "a safe orbit is out of reach: guidance aims for the highest perigee"
        told = self._announced or orbit
        # A C3 near zero is no guide to how far an escape has moved, but the eccentricity is.
        keys = "perigee_km", "apogee_km", "eccentricity"
        is_near = all(
            math.isclose(
                getattr(told, key), getattr(orbit, key), rel_tol=_RESCUE_CHANGE, abs_tol=_RESCUE_CHANGE
            )
            for key in keys
        )
        is_near &= abs((told.inclination_deg or 0.0) - (orbit.inclination_deg or 0.0)) < _RESCUE_CHANGE_DEG
        self._announced = told = told if is_near else orbit
        size = f"{told.perigee_km:.0f} by {told.apogee_km:.0f} km"
        if told.apogee_km == math.inf:
            size = f"{told.c3_km2_s2:.1f} km²/s² of C3"
        return (
            "the target orbit is out of reach: guidance aims for a rescue orbit of about "
            f"{size}, at {told.inclination_deg:.1f} degrees"
        )


def _orbit_sigmas(solution: Solution) -> dict[str, float]:
    keys = ("orbit.perigee_sigma_km", "orbit.apogee_sigma_km", "orbit.inclination_sigma_deg")
    return dict(zip(keys, orbit_sigmas(solution.estimate, solution.evaluation.trajectory), strict=True))


def _runs_dry(solution: Solution) -> bool:
    return solution.propellant_left_kg < -_SHORTFALL_ROUNDING * solution.evaluation.final_mass_kg


def predicted_orbits(solution: Solution) -> dict[int, Elements]:
    """Return the orbit that a solution would reach at each target that is still ahead, by phase."""
    problem, trajectory = solution.evaluation.problem, solution.evaluation.trajectory
    states = {
        phase: trajectory.end_state(phase) for phase in problem.mission.targets() if phase in problem.phases
    }
    if states and _runs_dry(solution):  # It burns propellant that is not there, so use the real tanks.
        sequence = problem.sequence._replace(motors=solution.estimate.motors)
        ends = end_states(replace(problem, sequence=sequence), trajectory.point.controls, max(states))
        states = {phase: ends[phase - problem.first_phase] for phase in states}
    earth = problem.mission.earth
    return {phase: reached_elements(it[:VELOCITY], it[VELOCITY:], earth) for phase, it in states.items()}


def orbit_misses(mission: Mission, phase: int, orbit: Elements) -> Iterator[str]:
    """Yield the name of each element of a phase's target that is outside its tolerance."""
    target = elements_of(mission, mission.targets()[phase])
    errors = errors_of(orbit, target)
    for key, allowed in tolerances(mission, target).items():
        if not abs(getattr(errors, key)) <= allowed:
            yield ELEMENT_NAMES[key]


def broken_limits(solution: Solution, margins: Margins) -> list[str]:
    """Return the name of each path limit, splash-down and drop zone that a solution misses."""
    return [*_limit_misses(solution, margins), *_fall_misses(solution)]


def _moved_starts(solution: Solution, nominal_s: list[float]) -> Iterator[str]:
    """Yield a notice for each phase whose start has moved, where a limit would be broken had it not.

    The limit applies on only one side of that start. A fairing that waits for the heat flux is routine.
    """
    now, problem, trajectory = solution.estimate, solution.evaluation.problem, solution.evaluation.trajectory
    for limit in problem.limits:
        declared, applies = limit.declared, limit.applies
        if declared.needs_fairing_off or not limit.is_stated:
            continue
        for phase in problem.phases[:-1]:
            if applies[phase] == applies[phase + 1] or not problem.schedule.may_change[phase - now.phase]:
                continue
            whole_s = solution.reference.durations_s.item(phase) + now.elapsed_s * (phase == now.phase)
            later_s = whole_s - nominal_s[phase]
            if (later_s if applies[phase + 1] else -later_s) < _MOVED_S:
                continue
            path, node = trajectory.path, trajectory.end_node(phase)
            quantities, bound = limit.quantities(path), limit.bounds[phase + applies[phase + 1]]
            unmoved = np.interp(path.time_s[node] - later_s, path.time_s, quantities)
            # The limit must also bind, or else something else has moved the start.
            inside_m_s = -limit.at_nodes(trajectory.samples)[1].max(initial=-math.inf)
            if declared.sign * (unmoved - bound) > 0 and inside_m_s < PENALTIES[Priority.LIMIT].tolerance_m_s:
                name, way = problem.mission.phases[phase + 1].name, "later" if later_s > 0 else "earlier"
                yield f"{name} starts {way} than planned, to escape the {label_of(declared.name)} limit"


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
