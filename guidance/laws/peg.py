"""Powered explicit guidance: the classical baseline.

Each burn above the air is steered by a linear law, up = A + B t and likewise sideways, towards the state in
which the reference ascent ends that burn. A numerical prediction gives the miss, and the thrust integrals
turn it into corrections of A and B. In the air, the vehicle follows the reference's steering.
"""

import math
from dataclasses import dataclass

import numpy as np

from guidance.constraints.orbit import KeplerOrbit, wrap_radians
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
from guidance.onboard.knots import attack_allowance
from guidance.onboard.remaining import UnusablePlan
from guidance.planner import plan_ascent
from guidance.planner.setup import warm_start
from guidance.planner.verification import plan_from_point
from guidance.transcription.trajectory import PropagationFailed
from interfaces.constraints import PathPoints
from interfaces.fields import Floats
from interfaces.limits import heat_flux_W_m2
from interfaces.messages import Command, FlightPlan, Report, State, Steering
from interfaces.mission import Mission, sigma
from interfaces.orbits import orbit_of
from interfaces.sequence import Ending, phase_ends

_THIN_AIR_PA = 2000.0
"""Explicit guidance starts below this dynamic pressure, where a structure takes any angle of attack."""
_MARGIN_SIGMAS = 3.5
"""The margin on the heat flux, in sigmas of the density. It is the convex law's default."""
_REFERENCE_FLUX_SHARE = 0.85
"""The reference is planned to this share of the reduced limit, as a linear law follows it only roughly."""
_TURN_GAIN = 1.5
"""The angle of attack in a gravity turn for each unit of error in the airflow's direction."""
_LEAST_CLIMB_RADII = 0.003
"""An apogee that is nearer than this says too little about the speed to time a cut-off."""
_KNOTS, _SAMPLES = 3, 12
"""The number of steering knots, and of sampled intervals, in each phase of a prediction."""
_HOLD_POSITION_S, _HOLD_STEERING_S = 15.0, 3.0
"""B and then A are frozen this long before a burn ends, since their gains grow without bound."""
_MOST_SWING = 0.8
"""The bound on B times the time to go. A weak stage cannot move its end point far, and is not asked to."""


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
    """The apogee that times the cut-off if a later burn follows. Otherwise the energy times it."""

    def cut_off_speed_m_s(self, mu: float, radius_m: float, climb_m_s: float) -> float:
        """Return the speed that gives the apogee or the energy from this radius and climb rate."""
        if self.apogee_m is None or self.apogee_m < radius_m * (1 + _LEAST_CLIMB_RADII):
            return math.sqrt(max(2 * (self.energy_J_kg + mu / radius_m), 0.0))
        level_squared = (2 * mu * (1 / radius_m - 1 / self.apogee_m) - climb_m_s**2) / (
            1 - (radius_m / self.apogee_m) ** 2
        )
        return math.sqrt(max(level_squared, 0.0) + climb_m_s**2)


class Reference:
    """The nominal ascent, planned again with a margin on the heat flux if the propellant allows it."""

    def __init__(self, mission: Mission, nominal: FlightPlan) -> None:
        try:
            plan = plan_from_point(*warm_start(mission, (), mission.vehicle.payload_kg, nominal), ())
        except PropagationFailed as failure:
            raise UnusablePlan(failure) from None
        self.flux_limit_W_m2 = mission.limits.heat_flux_W_m2
        if self.flux_limit_W_m2 is not None:
            errors = mission.dispersions
            air_sigma = math.hypot(
                *map(sigma, (errors.density, errors.upper_density, errors.density_profile))
            )
            self.flux_limit_W_m2 /= 1 + _MARGIN_SIGMAS * air_sigma
            limits = mission.limits.model_copy(
                update={"heat_flux_W_m2": _REFERENCE_FLUX_SHARE * self.flux_limit_W_m2}
            )
            safer = plan_ascent(mission.model_copy(update={"limits": limits}), start=plan)
            plan = safer if safer.converged else plan
        self._mission, self._plan, self._allowance = mission, plan.flight_plan, attack_allowance(mission)
        self.normal, self.throttle = np.array(nominal.plane_normal), plan.flight_plan.throttle
        self.durations_s = np.array(list(plan.flight_plan.durations_s.values()))
        path, names = plan.trajectory, np.array(plan.trajectory.phase)
        states = np.hstack([path.position_m, path.velocity_m_s])
        self._states = [states[names == phase.name] for phase in mission.phases]
        self.end_states = [rows[-1] for rows in self._states]
        self._legs: list[Leg] = []
        for index, phase in enumerate(mission.phases):
            is_above_air = path.dynamic_pressure_Pa[np.argmax(names == phase.name) :].max() < _THIN_AIR_PA
            if phase.steering == "optimal" and is_above_air:
                joined = bool(self._legs) and self._legs[-1].last == index - 1
                self._legs.append(self._leg(self._legs.pop().first if joined else index, index))

    def _leg(self, first: int, last: int) -> Leg:
        earth, r, v = self._mission.earth, self.end_states[last][:3], self.end_states[last][3:]
        radius_m = float(np.linalg.norm(r))
        burns_again = any(phase.burn for phase in self._mission.phases[last + 1 :])
        apogee_m = earth.radius_m + 1e3 * orbit_of(r, v, earth).apogee_km if burns_again else None
        energy = float(v @ v) / 2 - earth.mu_m3_s2 / radius_m
        return Leg(
            first, last, radius_m, float(r @ v) / radius_m, unit_rows(np.cross(r, v)), energy, apogee_m
        )

    def leg_of(self, phase: int) -> Leg | None:
        return next((leg for leg in self._legs if leg.first <= phase <= leg.last), None)

    def tables(self, now: StateEstimate) -> dict[str, Steering]:
        """Return the steering of this phase and the next. A gravity turn leans to the planned airflow."""
        phases = self._mission.phases[now.phase : now.phase + 2]
        tables = {phase.name: self._plan.steering[phase.name] for phase in phases if phase.burn}
        if phases[0].steering == "gravity-turn":
            rows = self._states[now.phase]
            planned = rows[round(min(now.elapsed_s / self.durations_s[now.phase], 1.0) * (len(rows) - 1))]
            lean = _TURN_GAIN * (self._airflow(planned) - self._airflow(now.state))
            lean *= self._allowance / max(float(np.linalg.norm(lean)), self._allowance, 1e-12)
            tables[phases[0].name] = Steering(frame="airflow", time_s=(0.0,), vectors=(lean.tolist(),))
        return tables

    def _airflow(self, state: Floats) -> Floats:
        rotation_rad_s = (0.0, 0.0, self._mission.earth.rotation_rad_s)
        return unit_rows(state[3:] - np.cross(rotation_rad_s, state[:3]) + 1e-9)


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


@dataclass
class _LinearLaw:
    leg: Leg
    epoch_s: float
    cut_off_s: float
    coefficients: Floats
    """[(A, B), (up, sideways)], with t counted from `epoch_s`."""


class Peg:
    """Powered explicit guidance, with the convex law's estimator."""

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
        """Return the time left in this phase and the length of each later one, before cut-offs are solved."""
        mission, reference = self._mission, self._reference
        durations_s, left_s = reference.durations_s[now.phase :].copy(), now.burn_left_s(self._burn_times_s)
        durations_s[0] = max(durations_s[0] - now.elapsed_s, 0.0)
        if self._ends[now.phase].ending is Ending.COMMAND and not mission.phases[now.phase].burn:
            durations_s[0] = _coast_left_s(
                mission, now.state, reference.end_states[now.phase], durations_s[0]
            )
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
        """Return the heat flux at the estimated state, in the standard atmosphere."""
        node = np.zeros((1, NODE_WIDTH))
        node[0, :STATE], node[0, MASS] = now.state, 1.0
        return float(heat_flux_W_m2(path_points(world_of(self._mission, self._reference.normal), node))[0])

    def _profiles(self, now: StateEstimate, durations_s: Floats) -> dict[tuple[int, int], Profile]:
        """Return the reference's throttle tables, which run by the clock, cut to these durations."""
        profiles, stages = {}, list(self._mission.stages)
        for phase, stage in free_throttles(self._mission):
            if 0 <= (index := phase - now.phase) < len(durations_s):
                table = self._reference.throttle.get(self._mission.phases[phase].name, {}).get(stages[stage])
                spent_s = now.elapsed_s * (index == 0)
                whole_s = max(spent_s + durations_s[index], 1e-9)
                profiles[index, stage] = stored_profile(table, whole_s).after(spent_s / whole_s)
        return profiles

    def _steer(self, now: StateEstimate, leg: Leg, durations_s: Floats) -> dict[str, Steering]:
        """Correct the linear law, write its cut-off into `durations_s`, and return the leg's tables."""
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
        """Propagate the estimated vehicle to the end of the leg under the linear law."""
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
        # A stage that can be cut off may burn past its tank here, so that a late cut-off still has thrust.
        motors[:, EMPTY] *= [1.2 if stage.can_cut_off else 1.0 for stage in self._mission.stages.values()]
        controls = Controls(durations_s, self._mission.vehicle.payload_kg or 0.0, knots, throttles)
        world = now.world(world_of(self._mission, law.leg.normal))
        intervals, steps_s = np.full(len(durations_s), _SAMPLES), durations_s / 50 + 1.0
        nodes, _ = integrate(world, sequence._replace(motors=motors), controls, intervals, steps_s)
        return path_points(world, nodes)

    def _correct(self, law: _LinearLaw, path: PathPoints) -> None:
        """Correct A, B and the cut-off time from the miss at the end of a predicted path."""
        mu, leg, time_s = self._mission.earth.mu_m3_s2, law.leg, float(path.time_s[0])
        r, v, t = path.position_m, path.velocity_m_s, path.time_s - time_s
        gravity = -mu * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
        by_gravity = (gravity[1:] + gravity[:-1]) / 2 * np.diff(t)[:, None]
        delta_v = np.linalg.norm(np.diff(v, axis=0) - by_gravity, axis=1)
        to_go_s, middle_s = float(t[-1]), (t[1:] + t[:-1]) / 2
        if not (np.isfinite(delta_v).all() and delta_v[-1] > 1e-9):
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
        along_m_s2 = delta_v[-1] / (t[-1] - t[-2]) * max(float(path.attitude[-1] @ unit_rows(v[-1])), 0.5)
        law.cut_off_s = time_s + to_go_s + min(max(speed_to_go / along_m_s2, -to_go_s), 60.0)
