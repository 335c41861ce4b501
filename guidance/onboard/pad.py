"""The plan and its margins, settled before lift-off, since the pitch-over commits the vehicle to them."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from guidance.constraints.orbit import affordable_m_s
from guidance.navigation.estimate import StateEstimate
from guidance.onboard.margins import FEWEST, NONE
from guidance.onboard.remaining import RemainingAscent, UnusablePlan
from guidance.onboard.replanner import Replanner
from guidance.onboard.settings import MARGINS
from interfaces.limits import PathLimit
from interfaces.messages import FlightPlan
from interfaces.mission import Mission


def settled_on_the_pad(
    mission: Mission, nominal: FlightPlan, limits: Iterable[PathLimit], on_pad: StateEstimate, may_turn: bool
) -> Replanner:
    """A plan with no reserve, or with very sensitive steering, may reach its orbit only on its own knots, and
    perhaps with next to no margins. It is flown so if that saves the orbit."""
    usual, limits = None, tuple(limits) if isinstance(limits, Iterator) else limits

    def settled(least: float, as_planned: bool) -> Replanner:
        remaining = RemainingAscent(mission, nominal, limits, as_planned, on_pad if may_turn else None)
        return _lowered(Replanner(remaining, on_pad), least)

    with suppress(UnusablePlan):
        if _short_m_s(usual := settled(FEWEST, as_planned=False)) <= affordable_m_s(mission):
            return usual
    # The plan's own pitch-over ends with a jump onto the airflow, which only an ideal autopilot can make.
    is_ideal = mission.autopilot.slew_rate_deg_s is None and mission.autopilot.lag_s == 0
    bare = settled(NONE, as_planned=is_ideal or usual is None)
    most_m_s = min(MARGINS.most_shortfall * affordable_m_s(mission), _short_m_s(usual or bare))
    return bare if usual is None or _short_m_s(bare) <= most_m_s else usual


def _lowered(replanner: Replanner, least: float) -> Replanner:
    """With the most caution that leaves it not short. Past the fewest sigmas a slight shortfall is borne."""
    margins = replanner.remaining.margins
    borne_m_s = MARGINS.borne_shortfall * affordable_m_s(replanner.remaining.mission)
    while margins.caution > least and _short_m_s(replanner) > borne_m_s * (margins.caution <= FEWEST):
        margins.caution = max(margins.caution - MARGINS.pad_caution_step, least)
        replanner.settle()
    return replanner


def _short_m_s(replanner: Replanner) -> float:
    """The speed that the forecast lacks: the propellant that is not there, and what it leaves unmet."""
    evaluation = replanner.solution.evaluation
    unmet_m_s = 0.0 if replanner.is_met(evaluation) else evaluation.worst_m_s
    return max(-replanner.solution.spare_m_s, 0.0) + unmet_m_s
