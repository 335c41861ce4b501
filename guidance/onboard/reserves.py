"""The stages' reserves in flight: what a re-plan may burn of them, and the notice when one is burnt.

The last stages need no rule, since a re-plan saves all of their propellant that it can. But it would gladly
spend a lower stage's. So that tank ends at its reserve, unless a share of it is lent to avoid a miss.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from guidance.dynamics.vehicle import BURN_RATE, LOADING, MASS, PROGRESS
from guidance.navigation import state_vector as sv
from guidance.navigation.estimate import StateEstimate
from guidance.transcription.overdraft import payload_burn
from guidance.transcription.trajectory import Propagation
from interfaces.mission import Mission
from interfaces.motors import MotorCurve, motor_curve, time_leaving_s
from interfaces.sequence import burn_phases, closing_burns, last_stages

_WARNING_S = 3.0
"""The notice comes this long before a reserve is reached, so that a burn's last state still gives it."""
_ROUNDING = 1e-3
"""So small a share of a reserve may be burnt with no notice."""


class _Reserve(NamedTuple):
    name: str
    stage: int
    mass_kg: float
    curve: MotorCurve
    last_phase: int

    def kept_s(self, now: StateEstimate, share: float) -> float:
        """Return the length of the end of the stage's curves that holds this share of the reserve."""
        nominal_kg = share * self.mass_kg / now.motors.item(self.stage, LOADING)
        return self.curve.time_s.item(-1) - time_leaving_s(self.curve, nominal_kg)


class Reserves:
    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._all = [
            _Reserve(
                name,
                index,
                stage.count * stage.reserve_kg,
                motor_curve(stage),
                burn_phases(mission, name)[-1],
            )
            for index, (name, stage) in enumerate(mission.stages.items())
            if stage.reserve_kg
        ]
        # A stage that closes a target burns what the target takes, and no more.
        lower = set(range(payload_burn(mission))) - closing_burns(mission).keys()
        self._lower = [
            each for each in self._all if each.last_phase in lower and each.name not in last_stages(mission)
        ]
        self.lent = 0.0
        """The share of the lower stages' reserves that a re-plan may burn."""

    def can_lend(self, phase: int) -> bool:
        return any(each.last_phase >= phase for each in self._lower)

    def lend(self, delta_v_m_s: float, trajectory: Propagation) -> None:
        """Lend about so much more delta-v, or take it back if it is negative."""
        ahead = [each for each in self._lower if each.last_phase >= trajectory.first_phase]
        masses_kg = [
            trajectory.ascent.nodes.item(trajectory.end_node(each.last_phase), MASS) for each in ahead
        ]
        shares = sum(each.mass_kg / mass_kg for each, mass_kg in zip(ahead, masses_kg, strict=True))
        self.lent = min(
            max(self.lent + delta_v_m_s / (trajectory.scales.exhaust_speed_m_s * shares), 0.0), 1.0
        )

    def withheld_s(self, now: StateEstimate, sigma_count: float) -> dict[int, float]:
        """Return how long before its burn-out each lower stage must stop, with a margin for its estimate."""
        withheld_s = {}
        for each in self._lower:
            progress = sv.stage_block(each.stage) + sv.PROGRESS
            margin_s = sigma_count * math.sqrt(max(now.belief.covariance.item(progress, progress), 0.0))
            kept_s = each.kept_s(now, 1 - self.lent) + (1 - self.lent) * margin_s
            withheld_s[each.stage] = kept_s / now.motors.item(each.stage, BURN_RATE)
        return withheld_s

    def notices(self, now: StateEstimate, left_s: float, levels: dict[str, float]) -> Iterator[str]:
        """Name each stage that is burning into its reserve. The present phase lasts `left_s` more."""
        ahead_s = min(left_s, _WARNING_S + self._mission.guidance.period_s)
        for each in self._all:
            if each.name in self._mission.phases[now.phase].burn:
                motor = now.motors[each.stage]
                progress_s = motor[PROGRESS] + ahead_s * motor[BURN_RATE] * levels.get(each.name, 1.0)
                if progress_s > each.curve.time_s[-1] - each.kept_s(now, 1 - _ROUNDING):
                    yield f"{each.name} burns into its reserve, to avoid a miss"
