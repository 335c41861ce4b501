"""A first guess at the durations and the payload, from the rocket equation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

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
from guidance.planner.settings import GUESS
from guidance.planner.setup import ground_schedule
from guidance.transcription.overdraft import least_payload_kg
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.sequence import burn_phases

_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class Budget:
    payload_kg: float
    durations_s: Floats
    gains_m_s: Floats
    """By phase."""


def mass_budget(
    mission: Mission, payload_kg: float | None, coasts: Sequence[int], needs_m_s: Sequence[float]
) -> Budget:
    """The `coasts` part the ascent into legs, each of which needs a gain in speed.

    The total need sets the payload, or if that is given, how much of the propellant is burnt. Each later
    leg then gets the share of its stage that meets its own need, from the last backwards.
    """
    rocket = _Rocket(mission, payload_kg, coasts)
    shares, used, mass_kg = np.full(len(needs_m_s), _LEAST_SHARE), rocket.most_used, payload_kg or 0.0

    def surplus_m_s(mass_kg: float, used: float) -> float:
        return float(rocket.gains_m_s(rocket.durations_s(used, shares), mass_kg).sum()) - sum(needs_m_s)

    def leg_surplus_m_s(leg: int, share: float) -> float:
        shares[leg] = share
        gains_m_s = rocket.gains_m_s(rocket.durations_s(used, shares), mass_kg)
        return float(gains_m_s[rocket.legs == leg].sum()) - needs_m_s[leg]

    for _ in range(1 if payload_kg is None else 2):  # the shares of a last small stage change the total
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
    durations_s = rocket.durations_s(used, shares)
    return Budget(mass_kg, durations_s, rocket.gains_m_s(durations_s, mass_kg))


class _Rocket:
    """The launcher in free space, with each motor at its mean thrust and flow."""

    def __init__(self, mission: Mission, payload_kg: float | None, coasts: Sequence[int]) -> None:
        self._sequence = sequence = sequence_of(mission)
        self._schedule = ground_schedule(mission, sequence, payload_kg)
        self.legs = np.searchsorted(coasts, np.arange(len(mission.phases)))
        self._burn_times_s = burn_times_s(mission)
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
        """The stages that may keep some propellant, in the order in which they are drawn on."""
        overdraft = sum(tanks[stage].left_s / self._burn_times_s[stage] - 1 for stage in self._spared[-1:])
        self.most_used = len(self._spared) + overdraft / 2

    def durations_s(self, used: float, shares: Floats) -> Floats:
        """`used` counts the tanks of the spared stages. `shares` are of a stage's free time, by leg."""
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
            spare_s = max(self._burn_times_s[stage] - levels @ durations_s, 0.0)
            durations_s[phases] = spare_s * portions[legs] / np.bincount(legs)[legs] / levels[phases]
            unset[phases] = False
        return self._schedule.project(Controls(durations_s, 0.0, np.zeros((0, 3)), np.zeros(0))).durations_s

    def gains_m_s(self, durations_s: Floats, payload_kg: float) -> Floats:
        """By phase. A stage that is given more time than its tank holds is taken to throttle."""
        burns_s = self._levels * durations_s[:, None]
        allowed_s = np.array([tank.left_s for tank in self._schedule.tanks])
        burnt_kg = self._flows * burns_s * allowed_s / np.maximum(burns_s.sum(axis=0), allowed_s)
        aboard_kg = (self._sequence.aboard * burnt_kg.cumsum(axis=0)).sum(axis=1)
        end_kg = np.maximum(self._sequence.fuelled_kg + payload_kg - aboard_kg, 1e-3)
        return np.asarray(self._exhaust_m_s * np.log1p(burnt_kg.sum(axis=1) / end_kg))
