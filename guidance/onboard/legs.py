"""The reference ascent as explicit guidance uses it: a programme through the air, and a target for
each burn above it."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.constraints.orbit import KeplerOrbit, wrap_radians
from guidance.navigation.estimate import StateEstimate
from guidance.numerics.vectors import unit_rows
from guidance.onboard.flight_knots import attack_allowance
from guidance.onboard.remaining import UnusablePlan
from guidance.planner import plan_ascent
from guidance.planner.setup import warm_start
from guidance.planner.verification import written_up
from guidance.transcription.trajectory import PropagationFailed
from interfaces.fields import Floats
from interfaces.messages import FlightPlan, Steering
from interfaces.mission import Mission, sigma
from interfaces.orbits import orbit_of

_THIN_AIR_PA = 2000.0
"""A structure takes any angle of attack at less dynamic pressure than this."""
_MARGIN_SIGMAS = 3.5
_LEAST_CLIMB_RADII = 0.003
"""An apogee that is nearer than this says too little about the speed to time a cut-off."""
_TURN_GAIN = 1.5
"""Angle of attack for each unit of error in the flight-path angle."""
_REFERENCE_FLUX_SHARE = 0.85
"""The reference stays this far under the limit besides the margin: a linear law follows it only roughly."""


@dataclass(frozen=True, eq=False)
class Leg:
    """Burns that follow one another without a coast, and where they should end."""

    first: int
    last: int
    radius_m: float
    climb_m_s: float
    normal: Floats
    energy_J_kg: float
    apogee_m: float | None
    """Set when the leg ends in a climb to a later burn: that apogee then times the cut-off."""

    def speed_at(self, mu: float, radius_m: float, climb_m_s: float) -> float:
        """The cut-off speed, wherever the leg really ends."""
        if self.apogee_m is None or self.apogee_m < radius_m * (1 + _LEAST_CLIMB_RADII):
            return math.sqrt(max(2 * (self.energy_J_kg + mu / radius_m), 0.0))
        level_squared = (2 * mu * (1 / radius_m - 1 / self.apogee_m) - climb_m_s**2) / (
            1 - (radius_m / self.apogee_m) ** 2
        )
        return math.sqrt(max(level_squared, 0.0) + climb_m_s**2)


class Reference:
    """The nominal, planned again with a margin on the heat flux if the propellant allows it."""

    def __init__(self, mission: Mission, nominal: FlightPlan) -> None:
        try:
            plan = written_up(*warm_start(mission, (), mission.vehicle.payload_kg, nominal), ())
        except PropagationFailed as failure:
            raise UnusablePlan(failure) from None
        spreads = mission.dispersions
        self.flux_limit_W_m2 = mission.limits.heat_flux_W_m2
        if self.flux_limit_W_m2 is not None:
            air_sigma = math.hypot(
                *map(sigma, (spreads.density, spreads.upper_density, spreads.density_profile))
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
            if (
                phase.steering == "optimal"
                and path.dynamic_pressure_Pa[np.argmax(names == phase.name) :].max() < _THIN_AIR_PA
            ):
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
        """The planned steering of this phase and the next. A gravity turn leans towards the planned
        path angle."""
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
        return unit_rows(
            state[3:] - np.cross((0.0, 0.0, self._mission.earth.rotation_rad_s), state[:3]) + 1e-9
        )


def coast_left_s(mission: Mission, state: Floats, ignition: Floats, planned_s: float) -> float:
    """Until the vehicle is as far round its orbit as the reference is at `ignition`: from the perigee,
    or from the node when the orbit is near a circle or the target's perigee has a place of its own."""
    orbits = [orbit_of(each[:3], each[3:], mission.earth) for each in (state, ignition)]
    if not all(math.isfinite(orbit.apogee_km) for orbit in orbits):
        return planned_s
    mine, theirs = (KeplerOrbit.of(mission.earth, orbit) for orbit in orbits)
    now = mine.nearest_anomaly(state)
    if theirs.eccentricity > 0.005 and mission.target.argument_of_perigee_deg is None:
        sweep = theirs.nearest_anomaly(ignition) - now
    else:
        sweep = theirs.latitude_argument(ignition)[0] - mine.latitude_argument(state)[0]
    rate = math.tau / mine.sweep_s(0.0, math.tau)
    return max(planned_s + wrap_radians(rate * (mine.sweep_s(now, sweep) - planned_s)) / rate, 0.0)
