"""Whole missions: an invented launcher with any mixture of the features that a scenario can have.

Physics allows each one. Its zones and limits surround its own free plan, which is the plan without them, and
leave room for the errors. Its tolerances are those that its sensors and errors allow.
"""

import math

from hypothesis import strategies as st

from ascentloop.flight.preparation import PlanFailed, nominal_plan
from ascentloop.strategies import itinerary, places
from ascentloop.strategies.airframe import airframe, attitude_loop
from ascentloop.strategies.case import Case
from ascentloop.strategies.conditions import CONDITIONS
from ascentloop.strategies.draws import Draws, ShrinkingDraws
from ascentloop.strategies.invented import KINDS, invent_launcher
from ascentloop.strategies.limits import path_limits
from ascentloop.strategies.steerability import allowance_for_wind, time_to_pitch_over
from ascentloop.strategies.tolerances import tolerances
from simulator.conditions import Truth
from simulator.truth import draw_truth


@st.composite
def missions(draw: st.DrawFn) -> Case:
    """Draw a launcher with any mixture of targets, winds, sensors, autopilots, links, zones and limits.

    The payload is at most 90% of the best, and `[truth]` holds one draw of the errors. Drawing a mission
    plans it twice. If either plan fails, the mission is given as it stood then.
    """
    draws = ShrinkingDraws(draw)
    return invent_mission(draws, draws.choice(KINDS), "invented")


def invent_mission(draws: Draws, kind: str, name: str) -> Case:
    """Return a whole mission for a launcher of one of the `KINDS`."""
    case = Case.of(invent_launcher(draws, kind, name))
    intended_kg = case.tables["vehicle"].pop("payload_kg", math.inf)
    for feature in itinerary.ITINERARY:
        case = case.changed(feature(draws, case.scenario))
    case = Case(case.tables | {"target": itinerary.target(draws, case.scenario)})
    for feature in CONDITIONS:
        case = case.changed(feature(draws, case.scenario))
    if is_rigid := draws.chance(0.12):
        case = case.changed(attitude_loop(draws))
    case = case.changed(time_to_pitch_over(case.scenario)).changed(allowance_for_wind(case.scenario))
    try:
        best = nominal_plan(case.scenario)
        case = case.changed(itinerary.load(draws, best, intended_kg))
        # Only one of the two is drawn, since they could bend the path opposite ways.
        case = case.changed(places.corridor(draws, best) or places.overflight(draws, best))
        free = nominal_plan(case.scenario)
    except PlanFailed:
        return case
    case = case.changed(itinerary.local_time(draws, free)).changed(airframe(draws, free) if is_rigid else {})
    truth = draw_truth(case.scenario, Truth(), draws.choice(range(2**31)))
    case = case.changed({"limits": dict(path_limits(draws, free)), "truth": truth})
    return case.changed(places.drop_zones(draws, free)).changed({"success": tolerances(case.scenario, free)})
