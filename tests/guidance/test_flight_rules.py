"""The flight rules and the rescue orbit in closed loop, judged on the simulator's truth."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import ascentloop
from guidance.constraints.elements import EccentricityBound
from guidance.onboard.reference import Solution
from guidance.scp.loop import Rejected
from interfaces.mission import Earth

UNHURRIED = {"guidance.period_s": 2.0, "guidance.coast_period_s": 60.0}
HEALTHY = {"truth.stages.second.isp": 1.0}


def load(name, values=None):
    return ascentloop.load(Path(__file__).with_name("short") / f"{name}.toml", UNHURRIED | (values or {}))


@cache
def nominal(name):
    return ascentloop.plan(load(name))


def fly(name, values=None, **options):
    return ascentloop.fly_in_process(load(name, values), nominal(name), **options)


def thrust_loss(phase, start_s, fraction, **keys):
    fault = {"kind": "thrust-loss", "stage": "second", "phase": phase, "start_s": start_s}
    return HEALTHY | {"faults": [fault | {"fraction": fraction, **keys}]}


def said(flight, words):
    return any(words in notice for notice in flight.notices)


def missed(flight):
    return {miss.requirement for miss in flight.misses}


def saboteur(law, phase, spoil):
    """Return a law whose re-plans in one phase have their durations spoilt, and are evaluated truthfully."""

    class Saboteur(law):
        def replan(self, state, now):
            super().replan(state, now)
            if state.phase == phase:
                good = self.replanner.solution
                durations_s = good.reference.durations_s.copy()
                spoil(durations_s)
                bad = Solution(now, replace(good.reference, durations_s=durations_s), good.evaluation)
                self.replanner.solution = self.replanner.carried_forward(bad, now, state.answer_delay_s)

    return Saboteur


def halve(phase):
    def spoil(durations_s):
        durations_s[phase] /= 2

    return spoil


def throttled_booster(values=None):
    """Return the direct ascent with a first stage that guidance cuts off."""
    phases = [each.model_dump(mode="json", exclude_none=True) for each in load("weak-direct-ascent").phases]
    del phases[2]["duration_s"]
    values = HEALTHY | {"phases": phases, "stages.first.can_cut_off": True} | (values or {})
    return load("weak-direct-ascent", values)


def test_a_plan_that_drops_a_stage_half_full_is_refused():
    scenario, law = throttled_booster(), saboteur(ascentloop.laws.Convex, "turn", halve(2))
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario), guidance=law)
    assert flight.succeeded, flight.cause
    assert said(flight, "it would cut first off with propellant that the mission needs")


def test_an_old_plan_does_not_cut_a_slow_stage_off_before_it_is_empty():
    class Stuck(ascentloop.laws.Convex):
        def replan(self, state, now):
            if state.phase == "turn" and state.time_s > 60:
                raise Rejected("on purpose")
            super().replan(state, now)

    fault = {"kind": "thrust-loss", "stage": "first", "start_s": 130.0, "fraction": 0.2}
    scenario = throttled_booster({"faults": [fault]})
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario), guidance=Stuck)
    assert flight.succeeded, flight.cause
    # The last 20 s of propellant take 25 s at four fifths of the flow.
    separation_s = next(cycle.time_s for cycle in flight.cycles if cycle.phase == "separation")
    assert separation_s == pytest.approx(155, abs=1.5)
    assert said(flight, "turn burns on past its planned end")


@pytest.mark.parametrize("law", [ascentloop.laws.Convex, ascentloop.laws.Paper])
def test_a_plan_that_falls_short_does_not_replace_one_that_reaches_orbit(law):
    flight = fly("weak-direct-ascent", HEALTHY, guidance=saboteur(law, "second-burn", halve(5)))
    assert flight.succeeded, flight.cause
    assert said(flight, "a re-plan is refused: it falls short of the orbit")


def test_a_plan_whose_events_were_never_evaluated_is_refused():
    class Careless(ascentloop.laws.Convex):
        def replan(self, state, now):
            super().replan(state, now)
            if state.phase == "second-burn":
                self.replanner.solution.reference.durations_s[-1] = np.nan

    flight = fly("weak-direct-ascent", HEALTHY, guidance=Careless)
    assert flight.succeeded, flight.cause
    assert said(flight, "its events are not those of its trajectory")


def test_a_small_launcher_flies_through_a_forecast_jet_stream():
    flight = fly("forecast-crash", seed=1)
    assert flight.succeeded, flight.cause


@pytest.mark.parametrize(("name", "circle_km"), [("weak-upper-stage", 316.4), ("weak-direct-ascent", 308.3)])
def test_a_weak_upper_stage_ends_near_the_highest_circle(name, circle_km):
    """The circles were found with CasADi and IPOPT, knowing of the weakness from the stage's ignition."""
    flight = fly(name, {"guidance.period_s": 1.0})
    assert (flight.orbit.perigee_km, flight.orbit.apogee_km) == pytest.approx((circle_km, circle_km), abs=30)
    assert missed(flight) == {"apsis"}
    assert said(flight, "guidance aims for a rescue orbit")
    predicted_km = flight.cycles[-1].report.predictions["orbit.perigee_km"]
    assert predicted_km == pytest.approx(flight.orbit.perigee_km, abs=1)


@pytest.mark.parametrize("isp", [0.989, 0.987])
def test_a_slight_shortfall_costs_the_margins_and_not_the_target(isp):
    values = {"limits.dynamic_pressure_Pa": 38000, "dispersions": {"upper_density": 0.3, "density": 0.1}}
    scenario = load("weak-direct-ascent", values | {"truth.stages.second.isp": isp})
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario))
    assert flight.succeeded, flight.cause
    assert said(flight, "margins")
    assert not said(flight, "guidance aims for")


def test_a_transfer_orbit_gives_way_to_a_lower_apogee():
    scenario = ascentloop.load("delta3-gto", UNHURRIED | {"truth.stages.upper.isp": 0.85})
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario))
    assert flight.orbit.perigee_km == pytest.approx(180, abs=2)
    assert flight.orbit.inclination_deg == pytest.approx(28.5, abs=0.02)
    assert 15_000 < flight.orbit.apogee_km < 30_000
    assert flight.propellant_left_kg < 2


@pytest.mark.parametrize(("isp", "keeps_plane"), [(0.93, True), (0.87, False)])
def test_the_plane_is_given_up_only_for_a_safe_perigee(isp, keeps_plane):
    """The target's plane is south of the site, so it takes a costly turn."""
    values = {"target.inclination_deg": 22, "vehicle.payload_kg": 330, "truth.stages.second.isp": isp}
    scenario = load("weak-upper-stage", values)
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario))
    assert missed(flight) == ({"apsis"} if keeps_plane else {"apsis", "inclination"})
    assert 150 < flight.orbit.perigee_km < (600 if keeps_plane else 160)


def test_a_loss_of_thrust_in_mid_burn_ends_in_a_lower_circle():
    flight = fly("weak-upper-stage", thrust_loss("transfer-burn", 100, 0.4))
    assert 450 < flight.orbit.perigee_km < 595
    assert flight.orbit.apogee_km - flight.orbit.perigee_km < 5


@pytest.mark.parametrize(("duration_s", "is_rescued"), [(3, False), (16, True)])
def test_the_target_is_reached_after_a_leak_that_passes(duration_s, is_rescued):
    leak = thrust_loss("second-burn", 20, 0.15, keeps_flow=True, duration_s=duration_s)
    flight = fly("weak-direct-ascent", leak)
    assert flight.succeeded, flight.cause
    assert said(flight, "guidance aims for") == said(flight, "in reach again") == is_rescued


def test_the_papers_law_hands_a_rescue_to_the_convex_law_and_says_so():
    flight = fly("weak-direct-ascent", guidance="paper")
    assert flight.orbit.perigee_km > 200
    assert said(flight, "the convex law plans the rescue")


def test_a_phase_that_waits_to_escape_its_limit_is_reported():
    """Nominally the phase starts at 204 s. A floor on its time stands for any limit that waiting escapes."""
    limit = ascentloop.PathLimit("clock", lambda path: path.time_s, at_least=215.0, phases=["second-burn"])

    class Limited(ascentloop.laws.Convex):
        def __init__(self, mission, plan):
            super().__init__(mission, plan, [limit])

    assert said(fly("weak-direct-ascent", HEALTHY, guidance=Limited), "second-burn starts later than planned")
    assert not fly("weak-direct-ascent", HEALTHY).notices


def test_the_perigee_rows_vanish_at_the_perigee_and_have_the_right_gradients():
    mu, state = Earth().mu_m3_s2, np.array([6.8e6, 1e5, 2e5, 150.0, 7e3, 3e3])
    r, v = state[:3], state[3:]
    axis_m = 1 / (2 / np.linalg.norm(r) - v @ v / mu)
    perigee_m = axis_m * (1 - np.linalg.norm(np.cross(v, np.cross(r, v)) / mu - r / np.linalg.norm(r)))
    floor = EccentricityBound.of_perigee(Earth(), (perigee_m - Earth().radius_m) / 1e3).rounder
    values, gradients = floor(state)
    assert values.max() == pytest.approx(0, abs=1e-6)
    for step, expected in zip(np.diag([1, 1, 1, 1e-3, 1e-3, 1e-3]), gradients.T, strict=True):
        ahead, behind = (floor(state + sign * step)[0] for sign in (1, -1))
        assert (ahead - behind) / (2 * step.max()) == pytest.approx(expected, abs=1e-7)
