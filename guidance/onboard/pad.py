"""The plan and its margins, settled before lift-off, since the pitch-over commits the vehicle to them."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import deepcopy

from guidance.model.orbit_goal import affordable_m_s
from guidance.navigation.estimate import StateEstimate
from guidance.onboard.margins import FEWEST, NONE
from guidance.onboard.remaining import RemainingAscent, UnusablePlan
from guidance.onboard.replanner import Replanner
from guidance.onboard.settings import MARGINS
from interfaces.limits import PathLimit
from interfaces.messages import FlightPlan
from interfaces.mission import Mission

_LAST: dict[tuple[str, str, bool], Replanner] = {}


def settled_on_the_pad(
    mission: Mission, nominal: FlightPlan, limits: Iterable[PathLimit], on_pad: StateEstimate, may_turn: bool
) -> Replanner:
    """`on_pad` follows from the mission. So every flight of a campaign has the same answer, and gets a copy
    of it. Raises `UnusablePlan`."""
    if isinstance(limits, Iterator):
        limits = tuple(limits)
    if limits not in ((), []):
        return _settled(mission, nominal, limits, on_pad, may_turn)  # a user's function may have a memory
    key = mission.model_dump_json(), nominal.model_dump_json(), may_turn
    if (known := _LAST.get(key)) is None:
        _LAST.clear()
        known = _LAST[key] = _settled(mission, nominal, limits, on_pad, may_turn)
    return deepcopy(known, {id(known.remaining.mission): mission})


def _settled(
    mission: Mission, nominal: FlightPlan, limits: Iterable[PathLimit], on_pad: StateEstimate, may_turn: bool
) -> Replanner:
    """A plan with no reserve, or with very sensitive steering, may reach its orbit only on its own knots, and
    perhaps with next to no margins. It is flown so if that saves the orbit."""
    usual = None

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
    evaluation = replanner.forecast.evaluation
    unmet_m_s = 0.0 if replanner.is_met(evaluation) else evaluation.worst_m_s
    return max(-replanner.forecast.spare_m_s, 0.0) + unmet_m_s
