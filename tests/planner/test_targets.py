"""Plans through several targets, with free elements, reserves and a disposal."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import ascentloop
from ascentloop import InputError
from guidance.constraints import elements
from guidance.constraints.orbit import KeplerOrbit
from interfaces.mission import Earth

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
import apollo_11

MU, RADIUS = 398600.4418, 6378.137
NO_TARGET = dict.fromkeys(("target.perigee_km", "target.apogee_km", "target.inclination_deg"))
FREE_WAIT = {"phases.parking.duration_s": None}


def end_row(plan, phase):
    return np.flatnonzero(np.array(plan.trajectory.phase) == phase)[-1]


def orbit_after(plan, phase):
    """Work out the elements at the end of a phase from the vectors of the textbook."""
    row = end_row(plan, phase)
    r, v = plan.trajectory.position_m[row] / 1e3, plan.trajectory.velocity_m_s[row] / 1e3
    h, c3 = np.cross(r, v), v @ v - 2 * MU / np.linalg.norm(r)
    to_perigee, node = np.cross(v, h) / MU - r / np.linalg.norm(r), np.cross([0, 0, 1], h)
    e = np.linalg.norm(to_perigee)
    ahead = np.cross(node, to_perigee) @ h / np.linalg.norm(h)
    return {
        "perigee_km": h @ h / MU / (1 + e) - RADIUS,
        "apogee_km": h @ h / MU / (1 - e) - RADIUS,
        "c3_km2_s2": c3,
        "semi_major_axis_km": -MU / c3,
        "eccentricity": e,
        "inclination_deg": np.degrees(np.arccos(h[2] / np.linalg.norm(h))),
        "raan_deg": np.degrees(np.arctan2(node[1], node[0])) % 360,
        "argument_of_perigee_deg": np.degrees(np.arctan2(ahead, node @ to_perigee)) % 360,
    }


def assert_reaches(plan, phase, target):
    reached = orbit_after(plan, phase)
    for key, wanted in target.items():
        assert reached[key] == pytest.approx(wanted, abs=0.1 if key.endswith("_km") else 0.003), key


def planned(name, values=None):
    plan = ascentloop.plan(ascentloop.load(name, values))
    assert plan.converged, plan.message
    return plan


def after_the_climb(*phases):
    """Return parking-gto's phases as far as the fairing's drop, followed by these."""
    climb = ascentloop.load("parking-gto").phases[:6]
    return {"phases": [*(phase.model_dump(exclude_none=True) for phase in climb), *phases]}


def burn(name, stage="upper", **keys):
    return {"name": name, "burn": [stage], "steering": "optimal", **keys}


def as_target(target):
    return NO_TARGET | {f"target.{key}": value for key, value in target.items()}


@pytest.mark.parametrize(
    ("name", "payload_kg", "durations_s"),
    [  # These optima are from a separate solution with CasADi and IPOPT.
        ("parking-gto", 6644.48, {"gravity-turn": 117.7, "parking-burn": 215.3, "departure-burn": 41.3}),
        ("escape", 3294.17, {"gravity-turn": 117.7, "parking-burn": 204.7, "departure-burn": 51.9}),
        ("deorbit", 1320.23, {"transfer-burn": 298.2, "insertion-burn": 140.3, "deorbit-burn": 63.6}),
    ],
)
def test_a_whole_mission_carries_the_independent_optimum(name, payload_kg, durations_s):
    plan = planned(name)
    assert plan.payload_kg == pytest.approx(payload_kg, rel=2e-4)
    assert {key: plan.flight_plan.durations_s[key] for key in durations_s} == pytest.approx(
        durations_s, abs=0.3
    )


def test_saturn_v_has_apollo_11s_speeds_and_payload():
    events = apollo_11.events(planned("saturn-v", {"vehicle.payload_kg": apollo_11.PAYLOAD_KG}))
    for event, (phase, _, _, flown_m_s) in apollo_11.RECORD.items():
        assert phase is None or events[event][-1] == pytest.approx(flown_m_s, rel=0.012), event
    assert planned("saturn-v", {"vehicle.payload_kg": None}).payload_kg == pytest.approx(45702, rel=0.02)


@pytest.mark.parametrize("values", [{}, {"vehicle.payload_kg": 6000.0}], ids=["largest", "given"])
def test_each_reserve_is_left_whole_and_an_inert_mass_is_dropped(values):
    plan = planned("parking-gto", values)
    masses_kg = plan.trajectory.mass_kg
    dropped_kg = {
        phase: masses_kg[end_row(plan, phase)] - masses_kg[end_row(plan, phase) + 1]
        for phase in ("gravity-turn", "upper-with-interstage")
    }
    assert dropped_kg == pytest.approx({"gravity-turn": 24800 + 25000, "upper-with-interstage": 800}, abs=0.1)
    assert masses_kg[-1] - 4000 - plan.payload_kg == pytest.approx(plan.propellant_left_kg, abs=0.01)
    assert plan.propellant_left_kg > 399.99


def test_a_payload_that_needs_the_reserve_is_refused():
    plan = ascentloop.plan(ascentloop.load("parking-gto", {"vehicle.payload_kg": 6900.0}))
    assert plan.status == "unreachable" and "the most it can carry on this mission is 6644" in plan.message


@pytest.mark.parametrize(
    "target",
    [
        {"apogee_km": 35786},
        {"semi_major_axis_km": 20000},
        {"eccentricity": 0.5},
        {"c3_km2_s2": 0.0},
        {"c3_km2_s2": 15, "perigee_km": 186, "inclination_deg": 35},
        {"apogee_km": 20000, "raan_deg": 300},
        {"apogee_km": 35786, "argument_of_perigee_deg": 20},
        {"perigee_km": 185, "apogee_km": 2000},
    ],
    ids=lambda target: "+".join(target),
)
def test_any_element_may_be_left_free(target):
    plan = planned("parking-gto", FREE_WAIT | as_target(target))
    assert_reaches(plan, "parking-burn", {"perigee_km": 185, "apogee_km": 185})
    assert_reaches(plan, "departure-burn", target)


def test_a_perigee_alone_is_reached_on_a_circle():
    plan = planned("vega-polar", {"target.apogee_km": None})
    assert_reaches(plan, "insertion-burn", {"perigee_km": 700, "apogee_km": 700})
    assert plan.payload_kg == pytest.approx(1401.21, abs=0.1)


def test_two_satellites_and_the_stage_each_get_their_orbit():
    lower, upper = {"perigee_km": 400, "apogee_km": 400, "inclination_deg": 51.6}, {"perigee_km": 1000}
    phases = after_the_climb(
        burn("first", target=lower, drop=["rider"]),
        {"name": "wait"},
        burn("raise"),
        {"name": "transfer"},
        burn("second", drop=["payload"]),
        {"name": "back-away", "duration_s": 600.0},
        burn("deorbit", target={"perigee_km": -50}),
    )
    plan = planned(
        "parking-gto",
        phases | as_target(upper) | {"masses": {"rider": {"mass_kg": 5000}, "interstage": {"mass_kg": 800}}},
    )
    for phase, target in (("first", lower), ("second", upper), ("deorbit", {"perigee_km": -50})):
        assert_reaches(plan, phase, target)
    assert plan.orbit.perigee_km == pytest.approx(1000, abs=0.1)
    assert plan.final_mass_kg == pytest.approx(4400, abs=0.1)


def test_a_solid_kick_stage_limits_the_payload_by_the_rocket_equation():
    phases = after_the_climb(
        burn("parking-burn", target={"perigee_km": 185, "apogee_km": 185}, drop=["upper"]),
        {"name": "parking"},
        burn("kick", "kick"),
    )
    kick = {"dry_kg": 130, "propellant_kg": 2010, "burn_time_s": 87, "vacuum_thrust_kN": 66}
    plan = planned("parking-gto", phases | as_target({"apogee_km": 35786}) | {"stages.kick": kick})
    low, high = RADIUS + 185, RADIUS + 35786
    impulse_km_s = np.sqrt(2 * MU * high / (low * (low + high))) - np.sqrt(MU / low)
    assert plan.payload_kg == pytest.approx(2010 / np.expm1(impulse_km_s / (66 * 87 / 2010)) - 130, rel=1e-3)
    assert plan.iterations < 50


@pytest.mark.parametrize("target", [{"perigee_km": 40.0}, None], ids=["with a perigee", "with no target"])
def test_a_disposal_waits_for_the_revolution_that_passes_its_zone(target):
    values = {
        "phases.back-away.duration_s": None,
        "phases.deorbit-burn.target": target,
        "phases.deorbit-burn.drop": ["fourth"],
        "drop_zones.fourth": {"latitude_deg": [-55, -35], "longitude_deg": [-150, -110]},
    }
    plan = planned("deorbit", values)
    impact = plan.falls["fourth"].impact
    assert -55 < impact.latitude_deg < -35 and -150 < impact.longitude_deg < -110
    assert plan.payload_kg == pytest.approx(1320.23, abs=0.5)  # Waiting on a circle costs nothing.


def test_a_free_perigee_that_the_plan_leaves_in_the_air_is_warned_of(cli):
    outcome = cli(
        "plan", "vega-polar", "--json", "--set", "target={apogee_km = 700.0}", "--unset", "target.perigee_km"
    )
    assert outcome.status == 0 and "target.perigee_km is free" in outcome.out


@pytest.mark.parametrize(
    ("name", "values", "key"),
    [
        ("parking-gto", {}, "phases.parking-burn.target"),
        ("deorbit", {"phases.deorbit-burn.target": None}, "phases.insertion-burn.drop"),
        ("vega-polar", {"target.apogee_km": None, "target.c3_km2_s2": -40}, "target.c3_km2_s2"),
        ("vega-polar", {"target.inclination_deg": None}, "target.inclination_deg"),
    ],
)
def test_the_papers_method_refuses_what_it_lacks_by_its_key(name, values, key):
    with pytest.raises(InputError, match=f"{key}: the paper's formulation"):
        ascentloop.plan(ascentloop.load(name, values), method="paper")


TARGET = KeplerOrbit.between(Earth(), 6.7e6, 9e6, 0.5, 0.3)


@pytest.mark.parametrize(
    "rows",
    [
        partial(elements.apogee_rows, Earth(), 2000.0),
        partial(elements.energy_rows, TARGET),
        partial(elements.node_rows, TARGET),
        partial(elements.perigee_argument_rows, TARGET),
        elements.EccentricityBound(Earth(), 0.1, 0.0).exactly,
    ],
)
def test_an_elements_gradients_are_its_differences(rows):
    state = np.array([6.8e6, 1e5, 2e5, 350.0, 7.4e3, 3e3])
    for step, expected in zip(np.diag([1, 1, 1, 1e-3, 1e-3, 1e-3]), rows(state)[1].T, strict=True):
        assert (rows(state + step)[0] - rows(state - step)[0]) / (2 * step.max()) == pytest.approx(
            expected, abs=1e-6
        )


def test_a_vertical_path_does_not_meet_an_apogee_that_it_falls_short_of():
    values, _ = elements.apogee_rows(Earth(), 35786.0, np.array([6.5e6, 0, 0, 3e3, 1, 0]))
    assert values.max() > 1000
