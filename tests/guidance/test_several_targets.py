"""Flights through several targets, with reserves and a disposal, and with too little propellant."""

import json

import numpy as np
import pytest

import ascentloop
from ascentloop.laws import OpenLoop

QUICK = {"guidance.period_s": 3.0, "guidance.coast_period_s": 60.0, "guidance.convex.coast_replan_s": 300.0}
MOTOR_ERRORS = {"burn_rate": 0.01, "isp": 0.002}


def fly(name, values, seed=None, guidance="convex"):
    scenario = ascentloop.load(name, QUICK | values)
    if seed is not None:
        errors = {"stages": dict.fromkeys(scenario.stages, MOTOR_ERRORS), "drag": 0.03, "upper_density": 0.1}
        scenario = scenario.with_values({"dispersions": errors, "limits.angle_of_attack_deg": 2.0})
    return ascentloop.fly_in_process(scenario, ascentloop.plan(scenario), seed=seed, guidance=guidance)


def booster_left_kg(flight):
    row = np.flatnonzero(np.array(flight.trajectory.phase) == "gravity-turn")[-1]
    return flight.trajectory.mass_kg[row] - flight.trajectory.mass_kg[row + 1] - 24800


def said(flight, words):
    return any(words in notice for notice in flight.notices)


@pytest.mark.parametrize("guidance", ["convex", "peg"])
def test_a_flight_with_errors_meets_both_orbits_and_keeps_its_reserves(guidance):
    flight = fly("parking-gto", {"vehicle.payload_kg": 6200.0}, seed=1, guidance=guidance)
    assert flight.succeeded and not flight.notices, flight.cause
    parking = flight.targets["parking-burn"].orbit
    assert (parking.perigee_km, parking.apogee_km) == pytest.approx((185, 185), abs=0.5)
    assert booster_left_kg(flight) > 24975 and flight.propellant_left_kg > 400


def test_an_escape_is_judged_on_its_c3(cli, tmp_path):
    outcome = cli(
        "fly",
        "escape",
        "--out",
        "flight",
        "--set",
        "guidance.period_s=3.0",
        "--set",
        "guidance.coast_period_s=60.0",
    )
    assert outcome.status == 0 and "C3 10.0" in outcome.out
    summary, flight = json.loads((tmp_path / "flight/summary.json").read_text()), ascentloop.read("flight")
    r, v = flight.trajectory.position_m[-1], flight.trajectory.velocity_m_s[-1]
    assert (v @ v - 2 * 3.986004418e14 / np.linalg.norm(r)) / 1e6 == pytest.approx(10, abs=0.005)
    assert summary["orbit"]["apogee_km"] is None and summary["errors"]["perigee_km"] is None
    assert summary["errors"]["c3_km2_s2"] == pytest.approx(0, abs=0.005)
    assert list(flight.targets) == list(summary["targets"]) == ["parking-burn", "departure-burn"]


@pytest.mark.parametrize("guidance", ["convex", "peg"])
def test_the_last_stage_burns_its_reserve_to_avoid_a_miss_and_says_so(guidance):
    flight = fly("parking-gto", {"truth.stages.upper.isp": 0.995}, guidance=guidance)
    assert flight.succeeded and 0 < flight.propellant_left_kg < 400
    assert list(flight.notices) == ["upper burns into its reserve, to avoid a miss"]
    assert booster_left_kg(flight) == pytest.approx(25000, abs=25)


def test_a_booster_lends_only_as_much_of_its_reserve_as_the_orbit_needs():
    flight = fly("parking-gto", {"truth.stages.booster.isp": 0.97})
    assert flight.succeeded and said(flight, "booster burns into its reserve"), flight.cause
    assert 15000 < booster_left_kg(flight) < 24000 and not said(flight, "out of reach")


def test_an_escape_that_is_out_of_reach_gives_way_to_a_lower_c3():
    flight = fly("escape", {"truth.stages.upper.isp": 0.96})
    assert [miss.requirement for miss in flight.misses] == ["c3"] and flight.in_orbit
    assert said(flight, "rescue orbit") and flight.propellant_left_kg < 1
    assert 4 < flight.targets["departure-burn"].orbit.c3_km2_s2 < 10


def test_a_wide_tolerance_on_a_far_apogee_does_not_raise_a_rescues_perigee():
    flight = fly("parking-gto", {"truth.stages.upper.isp": 0.96, "success.apsis_km": 500.0})
    assert said(flight, "rescue orbit") and flight.orbit.perigee_km == pytest.approx(185, abs=1)


def test_a_missed_parking_orbit_fails_the_flight_and_is_named():
    flight = fly("parking-gto", {"truth.stages.upper.isp": 1.003}, guidance="open-loop")
    assert "at the end of parking-burn is off by" in flight.cause


@pytest.mark.parametrize("guidance", ["convex", "peg"])
def test_the_stage_comes_down_after_it_has_released_the_payload(guidance):
    flight = fly("deorbit", {"vehicle.payload_kg": 1220.0}, seed=2, guidance=guidance)
    assert flight.succeeded, flight.cause
    assert (flight.orbit.perigee_km, flight.orbit.apogee_km) == pytest.approx((700, 700), abs=1)
    assert flight.targets["deorbit-burn"].orbit.perigee_km == pytest.approx(40, abs=1)


def test_a_disposal_is_flown_into_its_drop_zone():
    values = {
        "vehicle.payload_kg": 1220.0,
        "phases.back-away.duration_s": None,
        "phases.deorbit-burn.drop": ["fourth"],
        "drop_zones.fourth.latitude_deg": [20.0, 26.0],
    }
    flight = fly("deorbit", values, seed=3)
    assert flight.succeeded and 20 < flight.falls["fourth"].impact.latitude_deg < 26, flight.cause


def test_the_payloads_orbit_comes_before_the_disposal():
    flight = fly("deorbit", {"vehicle.payload_kg": 1300.0, "truth.stages.fourth.isp": 0.9})
    assert flight.errors.apsis_km < 1 and flight.in_orbit and said(flight, "the payload's orbit comes first")
    assert [miss.message[:38] for miss in flight.misses] == ["the perigee at the end of deorbit-burn"]
    assert flight.propellant_left_kg < 0.01 and not said(flight, "rescue")


def test_a_rescue_keeps_nothing_back_for_the_disposal():
    flight = fly("deorbit", {"vehicle.payload_kg": 1300.0, "truth.stages.third.isp": 0.93})
    assert flight.in_orbit and said(flight, "rescue orbit") and flight.rejected_solves == 0
    assert flight.orbit.apogee_km == pytest.approx(flight.orbit.perigee_km, abs=5)
    assert flight.targets["deorbit-burn"].orbit.perigee_km == pytest.approx(flight.orbit.perigee_km, abs=5)


class GivesUpAfterTheRelease(OpenLoop):
    def command(self, state):
        if state.phase == "back-away":
            raise RuntimeError("the battery is flat")
        return super().command(state)


def test_a_payload_that_was_released_stays_in_orbit_whatever_becomes_of_the_stage():
    flight = fly("deorbit", {}, guidance=GivesUpAfterTheRelease)
    assert flight.status == "guidance-failed" and flight.in_orbit
    assert flight.orbit.perigee_km == pytest.approx(700, abs=1)


def test_a_burn_after_the_release_with_no_target_keeps_its_length():
    phases = [phase.model_dump(exclude_none=True) for phase in ascentloop.load("parking-gto").phases]
    phases[-1]["drop"] = ["payload"]
    phases += [
        {"name": "drift", "duration_s": 60.0},
        {"name": "back-away", "burn": ["upper"], "steering": "optimal", "duration_s": 0.5},
    ]
    flight = fly("parking-gto", {"phases": phases, "vehicle.payload_kg": 6000.0})
    assert flight.succeeded, flight.cause
    assert np.ptp(
        flight.trajectory.time_s[np.array(flight.trajectory.phase) == "back-away"]
    ) == pytest.approx(0.5)
