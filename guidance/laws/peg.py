"""Powered explicit guidance: the classical baseline.

Each burn above the air is steered by a linear law, up = A + B t and likewise sideways, towards the state in
which the reference ascent ends that burn. A numerical prediction gives the miss; the thrust integrals turn it
into A and B.
"""

from dataclasses import dataclass

import numpy as np

from guidance.dynamics.environment import world_of
from guidance.dynamics.propagation import integrate, path_points
from guidance.dynamics.steering import knot_ranges, knot_total
from guidance.dynamics.throttle import Profile, free_throttles, stored_profile, with_profiles
from guidance.dynamics.vehicle import EMPTY, MASS, NODE_WIDTH, STATE, Controls, burn_times_s, sequence_of
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.estimator import Estimator
from guidance.numerics.polynomials import lobatto_points
from guidance.numerics.vectors import unit_rows
from guidance.onboard.cut_off import cut_off_leads_s
from guidance.onboard.legs import Leg, Reference, coast_left_s
from interfaces.constraints import PathPoints
from interfaces.fields import Floats
from interfaces.limits import heat_flux_W_m2
from interfaces.messages import Command, FlightPlan, Report, State, Steering
from interfaces.mission import Mission
from interfaces.sequence import Ending, phase_ends

_KNOTS, _ROWS = 3, 12
_HOLD_POSITION_S, _HOLD_STEERING_S = 15.0, 3.0
"""As a burn ends, B and then A are left as they are: the gains grow without bound."""
_MOST_SWING = 0.8
"""Of B times the time to go. A weak stage cannot move its end point far, and is not asked to."""


@dataclass
class _LinearLaw:
    leg: Leg
    epoch_s: float
    cut_off_s: float
    coefficients: Floats
    """[(A, B), (up, sideways)], with t counted from `epoch_s`."""


class Peg:
    def __init__(self, mission: Mission, nominal: FlightPlan) -> None:
        self._mission, self._ends, self._reference = mission, phase_ends(mission), Reference(mission, nominal)
        self._estimator = Estimator(mission)
        self._sequence = sequence_of(mission)._replace(
            knot_ranges=knot_ranges([_KNOTS] * len(mission.phases))
        )
        self._burn_times_s, self._leads_s = burn_times_s(mission), cut_off_leads_s(mission)
        self._law: _LinearLaw | None = None

    def command(self, state: State) -> Command:
        now, reference = self._estimator.update(state), self._reference
        durations_s, leg = self._durations_s(now), reference.leg_of(now.phase)
        steering, report = reference.tables(now), Report(estimates=self._estimator.estimates())
        if leg is not None and not state.solver_fault:
            steering |= self._steer(now, leg, durations_s[: leg.last + 1 - now.phase])
            report = report.model_copy(update={"solve": "accepted"})
        elif leg is not None:
            return Command(report=report.model_copy(update={"solve": "rejected"}))
        names = [phase.name for phase in self._mission.phases[now.phase :]]
        ends_s = np.maximum(now.time_s + durations_s.cumsum() - self._leads_s[now.phase :], 0.0)
        return Command(
            steering=steering,
            throttle=reference.throttle,
            assumed_wind_m_s=self._estimator.assumed_wind(),
            phase_ends_s=dict(zip(names, ends_s.tolist(), strict=True)),
            report=report,
        )

    def _durations_s(self, now: StateEstimate) -> Floats:
        """What is left of this phase, and the length of each to come, before any cut-off is solved for."""
        mission, reference = self._mission, self._reference
        durations_s, left_s = reference.durations_s[now.phase :].copy(), now.burn_left_s(self._burn_times_s)
        durations_s[0] = max(durations_s[0] - now.elapsed_s, 0.0)
        if self._ends[now.phase].ending is Ending.COMMAND and not mission.phases[now.phase].burn:
            durations_s[0] = coast_left_s(mission, now.state, reference.end_states[now.phase], durations_s[0])
        waits = self._ends[now.phase].ending is Ending.FAIRING and reference.flux_limit_W_m2 is not None
        if waits and self._heat_flux_W_m2(now) > (reference.flux_limit_W_m2 or 0.0):
            durations_s[0] = max(durations_s[0], 1.2 * mission.guidance.period_s)
        levels = (self._sequence.burning * self._sequence.levels)[now.phase :]
        for (phase, stage), profile in self._profiles(now, durations_s).items():
            levels[phase, stage] = np.trapezoid(profile.levels, profile.fractions)
        for index, end in enumerate(self._ends[now.phase :]):
            if stages := [list(mission.stages).index(name) for name in end.runs_out]:
                durations_s[index] = max((left_s[stages] / levels[index, stages]).max(), 0.0)
            left_s = left_s - levels[index] * durations_s[index]
        return durations_s

    def _heat_flux_W_m2(self, now: StateEstimate) -> float:
        """In the standard air."""
        node = np.zeros((1, NODE_WIDTH))
        node[0, :STATE], node[0, MASS] = now.state, 1.0
        return float(heat_flux_W_m2(path_points(world_of(self._mission, self._reference.normal), node))[0])

    def _profiles(self, now: StateEstimate, durations_s: Floats) -> dict[tuple[int, int], Profile]:
        """The reference's throttle tables, which are flown by the clock, over phases of these lengths."""
        profiles, stages = {}, list(self._mission.stages)
        for phase, stage in free_throttles(self._mission):
            if 0 <= (index := phase - now.phase) < len(durations_s):
                table = self._reference.throttle.get(self._mission.phases[phase].name, {}).get(stages[stage])
                spent_s = now.elapsed_s * (index == 0)
                whole_s = max(spent_s + durations_s[index], 1e-9)
                profiles[index, stage] = stored_profile(table, whole_s).after(spent_s / whole_s)
        return profiles

    def _steer(self, now: StateEstimate, leg: Leg, durations_s: Floats) -> dict[str, Steering]:
        """Corrects the law, and the cut-off in `durations_s`."""
        law, passes = self._law, 2
        if law is None or law.leg is not leg:
            law, passes = _LinearLaw(leg, now.time_s, now.time_s + durations_s.sum(), np.zeros((2, 2))), 8
        self._law = law
        law.coefficients[0] += law.coefficients[1] * (now.time_s - law.epoch_s)
        law.epoch_s, can_cut_off = now.time_s, self._ends[leg.last].ending is Ending.COMMAND
        for _ in range(passes):
            if can_cut_off:
                durations_s[-1] = max(law.cut_off_s - now.time_s - durations_s[:-1].sum(), 1e-3)
            self._correct(law, self._predict(now, law, durations_s))
        if can_cut_off:
            durations_s[-1] = max(law.cut_off_s - now.time_s - durations_s[:-1].sum(), 0.0)
        path, tables = self._predict(now, law, durations_s), {}
        for index, duration_s in enumerate(durations_s):
            rows = np.flatnonzero(path.phase == index)[: None if duration_s > 1e-3 else 1]
            time_s = path.time_s[rows] - path.time_s[rows[0]] + now.elapsed_s * (index == 0)
            if np.isfinite(vectors := path.attitude[rows]).all():
                name = self._mission.phases[now.phase + index].name
                tables[name] = Steering(time_s=time_s.tolist(), vectors=vectors.tolist())
        return tables

    def _predict(self, now: StateEstimate, law: _LinearLaw, durations_s: Floats) -> PathPoints:
        time_s = (durations_s.cumsum() - durations_s)[:, None] + durations_s[:, None] * lobatto_points(_KNOTS)
        up, sideways = np.clip(
            law.coefficients[0] + time_s.reshape(-1, 1) * law.coefficients[1], -0.95, 0.95
        ).T
        knots = np.zeros((knot_total(self._sequence.knot_ranges), 3))
        first = self._sequence.knot_ranges[now.phase, 0]
        knots[first : first + len(up)] = np.column_stack(
            [up, np.sqrt(np.maximum(1 - up**2 - sideways**2, 0.01)), sideways]
        )
        sequence, throttles = with_profiles(now.sequence(self._sequence), self._profiles(now, durations_s))
        motors = sequence.motors.copy()
        motors[:, EMPTY] *= [1.2 if stage.can_cut_off else 1.0 for stage in self._mission.stages.values()]
        controls = Controls(durations_s, self._mission.vehicle.payload_kg or 0.0, knots, throttles)
        world, intervals = (
            now.world(world_of(self._mission, law.leg.normal)),
            np.full(len(durations_s), _ROWS),
        )
        nodes, _ = integrate(
            world, sequence._replace(motors=motors), controls, intervals, durations_s / 50 + 1.0
        )
        return path_points(world, nodes)

    def _correct(self, law: _LinearLaw, path: PathPoints) -> None:
        mu, leg, time_s = self._mission.earth.mu_m3_s2, law.leg, float(path.time_s[0])
        r, v, t = path.position_m, path.velocity_m_s, path.time_s - time_s
        gravity = -mu * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
        gains = np.linalg.norm(
            np.diff(v, axis=0) - (gravity[1:] + gravity[:-1]) / 2 * np.diff(t)[:, None], axis=1
        )
        to_go_s, middle_s = float(t[-1]), (t[1:] + t[:-1]) / 2
        if not (np.isfinite(gains).all() and gains[-1] > 1e-9):
            return
        # The thrust integrals: what A and B add to the end's velocity (b) and position (c).
        b0, b1 = gains.sum(), gains @ middle_s
        c0, c1 = gains @ (to_go_s - middle_s), gains @ (middle_s * (to_go_s - middle_s))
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
        speed_to_go = leg.speed_at(mu, radius_m, climb_m_s) - float(np.linalg.norm(v[-1]))
        push_m_s2 = gains[-1] / (t[-1] - t[-2]) * max(float(path.attitude[-1] @ unit_rows(v[-1])), 0.5)
        law.cut_off_s = time_s + to_go_s + min(max(speed_to_go / push_m_s2, -to_go_s), 60.0)
