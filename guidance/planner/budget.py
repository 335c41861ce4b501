"""A first guess at the durations and the payload, from the delta-v that a route needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from guidance.constraints.orbit import KeplerOrbit
from guidance.dynamics.scales import scales_of
from guidance.dynamics.vehicle import (
    COAST,
    CURVE_BURNT,
    CURVE_THRUST,
    CURVE_TIME,
    Controls,
    burn_times_s,
    sequence_of,
    stage_curve,
)
from guidance.numerics.roots import root_between
from guidance.planner.manoeuvres import apsis_speed_m_s, manoeuvres
from guidance.planner.routes import Route, launch_plane, plane_change_rad
from guidance.planner.settings import GUESS
from guidance.planner.setup import ground_schedule
from guidance.targets import first_waypoint
from guidance.transcription.overdraft import least_payload_kg
from interfaces.fields import Floats
from interfaces.frames import pad_state
from interfaces.mission import Mission
from interfaces.motors import usable_burn_s
from interfaces.sequence import burn_phases

_LEAST_SHARE = 1e-3
"""Every leg gets at least this share of its stage's burn time."""


@dataclass(frozen=True)
class Budget:
    normal: Floats
    """The normal of the route's launch plane."""
    payload_kg: float
    durations_s: Floats
    delta_v_m_s: Floats
    """The ideal delta-v of each phase."""
    is_capped: bool = False
    """Whether a free payload is as much as a later stage can take on, so that the climb has some to spare."""


def _leg_needs_m_s(mission: Mission, target: KeplerOrbit, normal: Floats, route: Route) -> list[float]:
    """Return the delta-v that each leg of a route needs, as a Hohmann transfer from the parking altitude."""
    scales, mu = scales_of(mission), target.mu_m3_s2
    parking_m, join_m = scales.radius_m + scales.parking_altitude_m, target.radius_m(route.anomaly_rad)
    arrival, final = apsis_speed_m_s(mu, join_m, parking_m), math.sqrt(mu * target.semi_latus_m) / join_m
    plane_change = 2 * final * arrival * (1 - math.cos(plane_change_rad(target, normal)))
    position, velocity = pad_state(mission)
    from_rotation = float(np.cross(normal, position) @ velocity / np.linalg.norm(position))
    parked, least = math.sqrt(mu / parking_m), GUESS.least_burn_speeds * scales.speed_m_s
    climb = parked + GUESS.loss_speeds * scales.speed_m_s - from_rotation
    departure = max(apsis_speed_m_s(mu, parking_m, join_m) - parked, least)
    insertion = max(math.sqrt((final - arrival) ** 2 + plane_change), least)
    by_coasts = [climb + departure + insertion], [climb + departure, insertion], [climb, departure, insertion]
    return by_coasts[len(route.coasts)]


def delta_v_budget(mission: Mission, payload_kg: float | None, route: Route) -> Budget:
    """Share the propellant between the legs into which a route's coasts and the targets divide the ascent.

    The total need sets the payload or, if that is given, how much of the propellant is burnt. Each later leg
    then gets the share of its stage that meets its own need, from the last leg backwards.
    """
    (_, target), later = first_waypoint(mission), manoeuvres(mission)
    normal = launch_plane(mission, target, route.northward)
    needs_m_s = _leg_needs_m_s(mission, target, normal, route) + [each.delta_v_m_s for each in later]
    rocket = _Rocket(mission, payload_kg, [*route.coasts, *(each.phases.start - 1 for each in later)])
    shares, used, mass_kg = np.full(len(needs_m_s), _LEAST_SHARE), rocket.most_used, payload_kg or 0.0

    def surplus_m_s(mass_kg: float, used: float) -> float:
        return float(rocket.delta_v_m_s(rocket.durations_s(used, shares), mass_kg).sum()) - sum(needs_m_s)

    def leg_surplus_m_s(leg: int, share: float) -> float:
        shares[leg] = share
        delta_v_m_s = rocket.delta_v_m_s(rocket.durations_s(used, shares), mass_kg)
        return float(delta_v_m_s[rocket.legs == leg].sum()) - needs_m_s[leg]

    # A given payload takes two rounds, since the shares of a small last stage change the total.
    for _ in range(1 if payload_kg is None else 2):
        if payload_kg is None:
            mass_kg = root_between(
                lambda kg: surplus_m_s(kg, rocket.most_used),
                least_payload_kg(mission) / 2,
                rocket.heaviest_kg,
            )
        else:
            used = root_between(partial(surplus_m_s, mass_kg), 0.0, rocket.most_used)
        for leg in range(len(needs_m_s) - 1, 0, -1):
            shares[leg] = root_between(partial(leg_surplus_m_s, leg), _LEAST_SHARE, 0.9)
    if payload_kg is None and (most_kg := _later_cap_kg(mission, rocket, needs_m_s, len(later))) < mass_kg:
        return replace(delta_v_budget(mission, most_kg, route), is_capped=True)
    durations_s = rocket.durations_s(used, shares)
    return Budget(normal, mass_kg, durations_s, rocket.delta_v_m_s(durations_s, mass_kg))


def _later_cap_kg(mission: Mission, rocket: "_Rocket", needs_m_s: list[float], count: int) -> float:
    """Return the most payload that the last `count` legs allow, where they have stages of their own."""
    durations_s, caps_kg = (
        rocket.durations_s(rocket.most_used, np.full(len(needs_m_s), _LEAST_SHARE)),
        [math.inf],
    )

    def surplus_m_s(leg: int, payload_kg: float) -> float:
        return float(rocket.delta_v_m_s(durations_s, payload_kg)[rocket.legs >= leg].sum()) - sum(
            needs_m_s[leg:]
        )

    for leg in range(len(needs_m_s) - count, len(needs_m_s)):
        first = int(rocket.legs.searchsorted(leg))
        before, after = (
            {name for phase in phases for name in phase.burn}
            for phases in (mission.phases[:first], mission.phases[first:])
        )
        if first <= mission.payload_phase and after and not before & after:
            caps_kg.append(
                root_between(partial(surplus_m_s, leg), least_payload_kg(mission) / 2, rocket.heaviest_kg)
            )
    return min(caps_kg)


class _Rocket:
    """The launcher in free space, with each motor at its mean thrust and flow."""

    def __init__(self, mission: Mission, payload_kg: float | None, leg_ends: Sequence[int]) -> None:
        self._sequence = sequence = sequence_of(mission)
        self._schedule = ground_schedule(mission, sequence, payload_kg)
        self.legs = np.searchsorted(leg_ends, np.arange(len(mission.phases)))
        self._burn_times_s = burn_times_s(mission)
        self._usable_s = [usable_burn_s(stage) for stage in mission.stages.values()]
        curves = [stage_curve(sequence, stage) for stage in range(len(mission.stages))]
        self._flows = np.array([curve[CURVE_BURNT, -1] for curve in curves]) / self._burn_times_s
        impulses = np.array([np.trapezoid(curve[CURVE_THRUST], curve[CURVE_TIME]) for curve in curves])
        self._levels = sequence.burning * sequence.levels
        thrusts_N = self._levels @ (impulses / self._burn_times_s)
        lifted_kg = thrusts_N[0] / scales_of(mission).gravity_m_s2 / GUESS.least_thrust_to_weight
        self.heaviest_kg = float(max(lifted_kg - sequence.fuelled_kg[0], sequence.fuelled_kg[0]))
        self._exhaust_m_s = thrusts_N / np.maximum(self._levels @ self._flows, 1e-12)

        self._is_free = np.array([phase.duration_s is None for phase in mission.phases])
        self._given_s = np.array([phase.duration_s or 0.0 for phase in mission.phases])
        self._given_s[self._is_free & (sequence.modes == COAST)] = (
            GUESS.separation_rad * scales_of(mission).time_s
        )
        names, tanks = list(mission.stages), self._schedule.tanks
        spared = [t.stage for t in tanks if not t.is_emptied and self._levels[self._is_free, t.stage].any()]
        self._spared = sorted(spared, key=lambda stage: burn_phases(mission, names[stage])[-1])
        """The stages that may keep some propellant, in the order in which they burn."""
        overdraft = sum(tanks[stage].left_s / self._usable_s[stage] - 1 for stage in self._spared[-1:])
        self.most_used = len(self._spared) + overdraft / 2

    def durations_s(self, used: float, shares: Floats) -> Floats:
        """Return the durations that burn `used` tanks of the stages that may keep propellant.

        `shares` gives each leg's share of the burn time that its stage has free.
        """
        durations_s, unset = self._given_s.copy(), self._is_free.copy()
        for stage in np.argsort(self._burn_times_s, kind="stable").tolist():
            levels = self._levels[:, stage]
            phases = (unset & (levels > 0)).nonzero()[0]
            if len(phases) == 0:
                continue
            burnt = 1.0
            if stage in self._spared:
                burnt = min(used - self._spared.index(stage), np.inf if stage == self._spared[-1] else 1.0)
            legs = self.legs[phases]
            first, later = legs[0], np.unique(legs[legs > legs[0]])
            portions = shares.copy()
            portions[first] = max(burnt - shares[later].sum(), shares[first])
            spare_s = max(self._usable_s[stage] - levels @ durations_s, 0.0)
            durations_s[phases] = spare_s * portions[legs] / np.bincount(legs)[legs] / levels[phases]
            unset[phases] = False
        return self._schedule.project(Controls(durations_s, 0.0, np.zeros((0, 3)), np.zeros(0))).durations_s

    def delta_v_m_s(self, durations_s: Floats, payload_kg: float) -> Floats:
        """Return each phase's delta-v. A stage that outlasts its tank is taken to throttle."""
        burns_s = self._levels * durations_s[:, None]
        allowed_s = np.array([tank.left_s for tank in self._schedule.tanks])
        burnt_kg = self._flows * burns_s * allowed_s / np.maximum(burns_s.sum(axis=0), allowed_s)
        aboard_kg = (self._sequence.aboard * burnt_kg.cumsum(axis=0)).sum(axis=1)
        full_kg = self._sequence.fuelled_kg + self._sequence.payload_aboard * payload_kg
        end_kg = np.maximum(full_kg - aboard_kg, 1e-3)
        return np.asarray(self._exhaust_m_s * np.log1p(burnt_kg.sum(axis=1) / end_kg))
