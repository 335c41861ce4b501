"""Powered explicit guidance: the classical baseline.

Each burn above the air follows the reference's steering plus a linear law, A + B t, upward and sideways,
towards the state in which the reference ends that burn. A numerical prediction gives the miss, and the thrust
integrals turn it into corrections of A and B. In the air, the vehicle follows the reference's steering.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from guidance.constraints.orbit import KeplerOrbit, wrap_radians
from guidance.constraints.path import NodalConstraint
from guidance.dynamics.environment import world_of
from guidance.dynamics.propagation import integrate, path_points
from guidance.dynamics.steering import knot_ranges, knot_total
from guidance.dynamics.throttle import Profile, free_throttles, stored_profile, throttle_tables, with_profiles
from guidance.dynamics.vehicle import (
    BURN_RATE,
    LOCAL,
    Controls,
    burn_times_s,
    sequence_of,
)
from guidance.given_limits import with_given_limits
from guidance.laws.peg_reference import Leg, Reference
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.estimator import Estimator
from guidance.numerics.polynomials import lobatto_points
from guidance.numerics.vectors import unit_rows
from guidance.onboard.cut_off import cut_off_leads_s
from guidance.onboard.predictions import DISPOSAL_IS_SHORT
from guidance.onboard.reserves import Reserves
from interfaces.constraints import PathPoints
from interfaces.fields import Floats
from interfaces.limits import PathLimit, constraints_of
from interfaces.messages import Command, FlightPlan, Report, State, Steering, Throttle
from interfaces.mission import Mission
from interfaces.orbits import orbit_of
from interfaces.range_safety import refuse_range_keys
from interfaces.sequence import Ending, closing_burns, phase_ends

_KNOTS, _SAMPLES = 7, 12
"""The number of steering knots, and of sampled intervals, in each phase of a prediction."""
_HOLD_POSITION_S, _HOLD_STEERING_S = 15.0, 3.0
"""B and then A are frozen this long before a burn ends, since their gains grow without bound."""
_SHARE_STEP = 0.05
"""The step in which a turn from the airflow is reduced, as a share of the whole turn."""
_MOST_SWING = 0.8
"""The bound on B times the time to go. A weak stage cannot move its end point far, and is not asked to."""


def _coast_left_s(mission: Mission, state: Floats, ignition: Floats, planned_s: float) -> float:
    """Return the time until the vehicle is as far round its orbit as the reference is at `ignition`.

    The angle is counted from the perigee, or from the node if the orbit is nearly circular or the target has
    an argument of perigee.
    """
    orbits = [orbit_of(each[:3], each[3:], mission.earth) for each in (state, ignition)]
    if not all(math.isfinite(orbit.apogee_km) for orbit in orbits):
        return planned_s
    actual, planned = (KeplerOrbit.of(mission.earth, orbit) for orbit in orbits)
    now = actual.nearest_anomaly(state)
    if planned.eccentricity > 0.005 and mission.target.argument_of_perigee_deg is None:
        sweep = planned.nearest_anomaly(ignition) - now
    else:
        sweep = planned.latitude_argument(ignition)[0] - actual.latitude_argument(state)[0]
    rate = math.tau / actual.sweep_s(0.0, math.tau)
    return max(planned_s + wrap_radians(rate * (actual.sweep_s(now, sweep) - planned_s)) / rate, 0.0)


def _excess(limit: NodalConstraint, path: PathPoints, phase: int) -> Floats:
    """Return how far each point is past a limit's bound in a phase, or NaN if it has none there."""
    return np.asarray(limit.declared.sign * (limit.quantities(path) - limit.bounds[phase]))


@dataclass
class _LinearLaw:
    leg: Leg
    epoch_s: float
    cut_off_s: float
    coefficients: Floats
    """[(A, B), (up, sideways)], with t counted from `epoch_s`."""


class Peg:
    """Powered explicit guidance with the convex law's estimator. It keeps the user's `limits` too."""

    def __init__(self, mission: Mission, nominal: FlightPlan, limits: Iterable[PathLimit] = ()) -> None:
        refuse_range_keys(mission, "PEG")
        limits = with_given_limits(limits)
        self._mission, self._ends, self._estimator = mission, phase_ends(mission), Estimator(mission)
        constraints, sigmas = constraints_of(mission, limits), self._estimator.on_pad().sigmas
        self._reference = Reference(mission, nominal, constraints, sigmas)
        self._sequence = sequence_of(mission)._replace(
            knot_ranges=knot_ranges([_KNOTS] * len(mission.phases))
        )
        self._burn_times_s, self._leads_s = burn_times_s(mission), cut_off_leads_s(mission)
        self._reserves, self._closes = Reserves(mission), closing_burns(mission)
        self._law: _LinearLaw | None = None

    def command(self, state: State) -> Command:
        now, reference = self._estimator.update(state), self._reference
        (durations_s, longest_s), leg = self._durations_s(now), reference.leg_of(now.phase)
        steering, report = reference.tables(now), Report(estimates=self._estimator.estimates())
        if leg is not None and state.solver_fault:
            return Command(report=report.model_copy(update={"solve": "rejected"}))
        if leg is not None:
            last = leg.last - now.phase
            steering |= self._steer(now, leg, durations_s[: last + 1], longest_s)
            report = report.model_copy(update={"solve": "accepted"})
        elif self._mission.phases[now.phase].steering == "gravity-turn":
            lean = reference.lean(now).tolist()
            steering[state.phase] = Steering(frame="airflow", time_s=(0.0,), vectors=(lean,))
        if state.phase in steering and reference.limits:
            steering[state.phase] = self._within_limits(now, steering[state.phase])
        self._estimator.note_steering(steering)
        if notices := (
            *self._reserves.notices(now, durations_s[0], state.throttle),
            *self._disposal_notices(now, durations_s, longest_s),
        ):
            report = report.model_copy(update={"notices": notices})
        names = [phase.name for phase in self._mission.phases[now.phase :]]
        ends_s = np.maximum(now.time_s + durations_s.cumsum() - self._leads_s[now.phase :], 0.0)
        return Command(
            steering=steering,
            throttle=self._throttle_tables(now, durations_s),
            assumed_wind_m_s=self._estimator.assumed_wind(),
            phase_ends_s=dict(zip(names, ends_s.tolist(), strict=True)),
            report=report,
        )

    def _disposal_notices(self, now: StateEstimate, durations_s: Floats, longest_s: Floats) -> list[str]:
        """Say if a burn after the payload's release is going to run dry, once that release is past."""
        if now.phase <= self._mission.payload_phase:
            return []
        cut_offs = [phase for phase in self._closes if self._ends[phase].ending is Ending.COMMAND]
        ahead = [phase - now.phase for phase in cut_offs if phase >= now.phase]
        return [DISPOSAL_IS_SHORT] * bool((durations_s[ahead] >= longest_s[ahead]).any())

    def _durations_s(self, now: StateEstimate) -> tuple[Floats, Floats]:
        """Return the time left in this phase and in each later one, and how long its tanks let each last.

        The cut-off that ends a leg is still the reference's.
        """
        mission, reference, names = self._mission, self._reference, list(self._mission.stages)
        durations_s, left_s = reference.durations_s[now.phase :].copy(), now.burn_left_s(self._burn_times_s)
        durations_s[0], ending = max(durations_s[0] - now.elapsed_s, 0.0), self._ends[now.phase].ending
        if ending is Ending.COMMAND and not mission.phases[now.phase].burn:
            ignition = reference.end_states[now.phase]
            durations_s[0] = _coast_left_s(mission, now.state, ignition, durations_s[0])
        if ending is Ending.FAIRING and self._needs_fairing(now):
            durations_s[0] = max(durations_s[0], 1.2 * mission.guidance.period_s)
        levels = (self._sequence.burning * self._sequence.levels)[now.phase :]
        for place, profile in self._profiles(now, durations_s).items():
            levels[place] = np.trapezoid(profile.levels, profile.fractions)
        longest_s = np.full(len(durations_s), math.inf)
        for index, (phase, end) in enumerate(
            zip(mission.phases[now.phase :], self._ends[now.phase :], strict=True)
        ):
            if stages := [names.index(name) for name in end.runs_out or phase.burn]:
                longest_s[index] = max((left_s[stages] / levels[index, stages]).max(), 0.0)
            dropped = [names.index(name) for name in phase.burn if name in phase.drop]
            if dropped and end.ending is Ending.COMMAND:  # A slow stage must not be dropped by the clock.
                unused_s = self._burn_times_s - reference.end_progress_s(now.phase + index)
                wanted_s = left_s - unused_s / now.motors[:, BURN_RATE]
                durations_s[index] = max((wanted_s[dropped] / levels[index, dropped]).max(), 0.0)
            durations_s[index] = (
                longest_s[index] if end.runs_out else min(durations_s[index], longest_s[index])
            )
            left_s = left_s - levels[index] * durations_s[index]
        return durations_s, longest_s

    def _profiles(self, now: StateEstimate, durations_s: Floats) -> dict[tuple[int, int], Profile]:
        """Return the reference's throttles over these durations, by phase from the present one.

        They follow the propellant burnt, since a fast motor reaches each mass and speed ahead of the clock.
        """
        profiles, stages, reference = {}, list(self._mission.stages), self._reference
        for phase, stage in free_throttles(self._mission):
            if 0 <= (index := phase - now.phase) < len(durations_s):
                table = reference.throttle.get(self._mission.phases[phase].name, {}).get(stages[stage])
                spent_s = 0.0 if index else reference.elapsed_s(now, stage)
                whole_s = max(spent_s + durations_s[index] * now.motors[stage, BURN_RATE], 1e-9)
                profiles[index, stage] = stored_profile(table, whole_s).after(spent_s / whole_s)
        return profiles

    def _throttle_tables(self, now: StateEstimate, durations_s: Floats) -> dict[str, dict[str, Throttle]]:
        profiles = self._profiles(now, durations_s).items()
        by_phase = {(now.phase + index, stage): profile for (index, stage), profile in profiles}
        durations_s = np.append(np.zeros(now.phase), durations_s)
        return throttle_tables(self._mission, by_phase, durations_s, now.phase, now.elapsed_s)

    def _cycle_ahead(self, now: StateEstimate) -> PathPoints:
        """Return the path until the next cycle, with the reference's steering."""
        fractions = np.full((1, _KNOTS), now.elapsed_s / (self._reference.durations_s[now.phase] + 1e-9))
        period_s = np.array([self._mission.guidance.period_s])
        return self._propagate(now, period_s, fractions, np.zeros((_KNOTS, 2)), self._reference.normal)

    def _needs_fairing(self, now: StateEstimate) -> bool:
        """Return whether dropping the fairing now would take a limit past its margin."""
        limits, after = self._reference.limits, min(now.phase + 1, len(self._ends) - 1)
        exposed = (limit for limit in limits if limit.declared.needs_fairing_off)
        return any(_excess(limit, self._cycle_ahead(now), after)[0] > 0 for limit in exposed)

    def _within_limits(self, now: StateEstimate, table: Steering) -> Steering:
        """Turn the present steering towards the airflow until it takes no limit past its margin."""
        path, is_inertial = self._cycle_ahead(now), table.frame == "inertial"
        time_s, airflow = path.time_s - now.time_s + now.elapsed_s, unit_rows(path.air_velocity_m_s + 1e-9)
        vectors = np.column_stack([np.interp(time_s, table.time_s, x) for x in np.transpose(table.vectors)])
        turn = vectors - is_inertial * airflow

        def excess(limit: NodalConstraint, share: float) -> float:
            axis = unit_rows(airflow + share * turn)
            return float(_excess(limit, replace(path, attitude=axis, thrust_direction=axis), now.phase).max())

        share = 1.0
        for limit in self._reference.limits:
            margin = abs((limit.declared.bound or 0.0) - limit.bounds[now.phase])
            # A limit that is broken even along the airflow must not cost the orbit too.
            if excess(limit, share) > 0 and (least := excess(limit, 0.0)) <= margin:
                while share > 0 and excess(limit, share) > max(least, 0.0):
                    share = max(share - _SHARE_STEP, 0.0)
        if share == 1:
            return table
        vectors = share * turn + is_inertial * airflow
        return Steering(frame=table.frame, time_s=time_s.tolist(), vectors=vectors.tolist())

    def _steer(
        self, now: StateEstimate, leg: Leg, durations_s: Floats, longest_s: Floats
    ) -> dict[str, Steering]:
        """Correct the linear law, write its cut-off into `durations_s`, and return the leg's tables."""
        law, passes = self._law, 2
        if law is None or law.leg is not leg:
            law, passes = _LinearLaw(leg, now.time_s, now.time_s + durations_s.sum(), np.zeros((2, 2))), 8
        self._law = law
        law.coefficients[0] += law.coefficients[1] * (now.time_s - law.epoch_s)
        law.epoch_s = now.time_s
        for _ in range(passes):
            cut = self._cut_off(now, law, durations_s, longest_s, shortest_s=1e-3)
            self._correct(law, self._predict(now, law, durations_s), cut)
        self._cut_off(now, law, durations_s, longest_s, shortest_s=0.0)
        path = self._predict(now, law, durations_s)
        tables = {}
        for index, duration_s in enumerate(durations_s):
            rows = np.flatnonzero(path.phase == index)[: None if duration_s > 1e-3 else 1]
            time_s = path.time_s[rows] - path.time_s[rows[0]] + now.elapsed_s * (index == 0)
            if np.isfinite(vectors := path.attitude[rows]).all():
                name = self._mission.phases[now.phase + index].name
                tables[name] = Steering(time_s=time_s.tolist(), vectors=vectors.tolist())
        return tables

    def _cut_off(
        self, now: StateEstimate, law: _LinearLaw, durations_s: Floats, longest_s: Floats, shortest_s: float
    ) -> int:
        """End the leg at the law's time by changing its commanded burns, last first. Return the one cut."""
        cut = len(durations_s) - 1
        for index in reversed(range(len(durations_s))):
            if self._ends[now.phase + index].ending is Ending.COMMAND:
                wanted_s = durations_s[index] + law.cut_off_s - now.time_s - durations_s.sum()
                durations_s[index], cut = max(min(wanted_s, longest_s[index]), shortest_s), index
                if wanted_s >= shortest_s:
                    break
        return cut

    def _predict(self, now: StateEstimate, law: _LinearLaw, durations_s: Floats) -> PathPoints:
        """Propagate the estimated vehicle to the end of the leg under the linear law."""
        into_s, spent_s = durations_s[:, None] * lobatto_points(_KNOTS), np.zeros((len(durations_s), 1))
        spent_s[0] = now.elapsed_s
        fractions = (spent_s + into_s) / (spent_s + durations_s[:, None] + 1e-9)
        time_s = (durations_s.cumsum() - durations_s)[:, None] + into_s
        corrections = law.coefficients[0] + time_s.reshape(-1, 1) * law.coefficients[1]
        return self._propagate(now, durations_s, fractions, corrections, law.leg.normal)

    def _propagate(
        self, now: StateEstimate, durations_s: Floats, fractions: Floats, corrections: Floats, normal: Floats
    ) -> PathPoints:
        """Propagate in a vacuum. A knot corrects the reference's steering at a fraction of its phase."""
        planned = [self._reference.steering(now.phase + i, row, normal) for i, row in enumerate(fractions)]
        most = np.maximum(np.abs(np.vstack(planned)), 0.95)
        up, sideways = np.clip(np.vstack(planned) + corrections, -most, most).T
        sense = leg.sense if (leg := self._reference.leg_of(now.phase)) else 1.0
        knots = np.zeros((knot_total(self._sequence.knot_ranges), 3))
        first = self._sequence.knot_ranges[now.phase, 0]
        knots[first : first + len(up)] = np.column_stack(
            [up, sense * np.sqrt(np.maximum(1 - up**2 - sideways**2, 0.0)), sideways]
        )
        knots *= self._sequence.modes[now.phase] == LOCAL  # In a gravity turn, a knot would be a lean.
        sequence, throttles = with_profiles(now.sequence(self._sequence), self._profiles(now, durations_s))
        controls = Controls(durations_s, self._mission.vehicle.payload_kg or 0.0, knots, throttles)
        world = now.world(world_of(self._mission, normal))._replace(drag=0.0, normal_force=0.0)
        intervals, steps_s = np.full(len(durations_s), _SAMPLES), durations_s / 50 + 1.0
        return path_points(world, integrate(world, sequence, controls, intervals, steps_s)[0])

    def _correct(self, law: _LinearLaw, path: PathPoints, cut: int) -> None:
        """Correct A, B and the cut-off time from a predicted path's miss. The phase `cut` is cut off."""
        mu, leg, time_s = self._mission.earth.mu_m3_s2, law.leg, float(path.time_s[0])
        r, v, t = path.position_m, path.velocity_m_s, path.time_s - time_s
        thrust_m_s2 = np.linalg.norm(path.felt_acceleration_m_s2, axis=1)
        delta_v = (thrust_m_s2[1:] + thrust_m_s2[:-1]) / 2 * np.diff(t)
        to_go_s, middle_s = float(t[-1]), (t[1:] + t[:-1]) / 2
        if not (np.isfinite(v).all() and np.count_nonzero(delta_v) > 1):
            return
        # These thrust integrals are what A and B add to the final velocity (b) and position (c).
        b0, b1 = delta_v.sum(), delta_v @ middle_s
        c0, c1 = delta_v @ (to_go_s - middle_s), delta_v @ (middle_s * (to_go_s - middle_s))
        radius_m = float(np.linalg.norm(r[-1]))
        climb_m_s = float(r[-1] @ v[-1]) / radius_m
        velocity_miss = np.array([leg.climb_m_s - climb_m_s, -leg.normal @ v[-1]])
        position_miss = np.array([leg.radius_m - radius_m, -leg.normal @ r[-1]])
        a, b = law.coefficients
        change = np.zeros(2)
        if to_go_s > _HOLD_POSITION_S:
            wanted = b + (b0 * position_miss - c0 * velocity_miss) / (b0 * c1 - b1 * c0)
            change = np.clip(wanted, -_MOST_SWING / to_go_s, _MOST_SWING / to_go_s) - b
        if to_go_s > _HOLD_STEERING_S:
            law.coefficients = np.array(
                [np.clip(a + (velocity_miss - b1 * change) / b0, -0.95, 0.95), b + change]
            )
        speed_to_go = leg.cut_off_speed_m_s(mu, radius_m, climb_m_s) - float(np.linalg.norm(v[-1]))
        cut_m_s2 = max(thrust_m_s2[path.phase == cut][-2:].max(), 1e-9)
        along_m_s2 = leg.sense * cut_m_s2 * max(leg.sense * float(path.attitude[-1] @ unit_rows(v[-1])), 0.5)
        law.cut_off_s = time_s + to_go_s + min(max(speed_to_go / along_m_s2, -to_go_s), 60.0)
