import pytest

from ascentloop import InputError
from interfaces.checks import mission_problems

NO_FAIRING_DROP = {"phases.third-with-fairing.drop": []}
ELLIPSE = {"target.apogee_km": 900}
BY_AXIS = {"target.perigee_km": None, "target.apogee_km": None, "target.eccentricity": 0}

SLIPS = [
    ({"phases.first-turn.burn": ["frist"]}, "phases.first-turn.burn", "Did you mean first?"),
    ({"phases.first-turn.burn": ["first", "first"]}, "phases.first-turn.burn", "twice"),
    ({"phases.first-coast.name": "pitch-over"}, "phases[3].name", "an earlier phase"),
    ({"phases.pitch-over.steering": None}, "phases.pitch-over.steering", "a burn needs one"),
    ({"phases.first-coast.steering": "optimal"}, "phases.first-coast.steering", "is a coast"),
    ({"phases.pitch-over.drop": ["first"]}, "phases.first-turn.burn", "already dropped"),
    ({"phases.third-coast.drop": ["fairing"]}, "phases.third-coast.drop", "already dropped"),
    ({"phases.vertical-rise.steering": "gravity-turn"}, "phases.vertical-rise.steering", "no airflow"),
    ({"phases.vertical-rise.burn": []}, "phases.vertical-rise.burn", "starts on the pad"),
    ({"phases": []}, "phases", "is empty"),
    ({"phases.first-turn.duration_s": 90}, "stages.first.burn_time_s", "adds up to 100.7 s"),
    ({"phases.first-turn.duration_s": 95}, "stages.first.burn_time_s", "adds up to 105.7 s"),
    ({"phases.transfer-burn.duration_s": 600}, "stages.fourth.burn_time_s", "adds up to 600 s"),
    ({"phases.transfer-burn.duration_s": 502.1}, "stages.fourth.burn_time_s", "none for insertion-burn"),
    ({"phases.third-coast.duration_s": 1e9}, "phases.third-coast.duration_s", "limit"),
    ({"stages.fourth.can_cut_off": False}, "phases.transfer-coast.burn", "pauses"),
    ({"phases.second-turn.burn": ["third"]}, "stages.second", "no phase burns"),
    ({"stages.fourth.vacuum_thrust_kN": 2450.9}, "stages.fourth.vacuum_thrust_kN", "in newtons"),
    ({"stages.first.vacuum_thrust_kN": [2.8, 1.9]}, "stages.first.vacuum_thrust_kN", "in meganewtons"),
    ({"stages.first.mass_flow_kg_s": [0, 0]}, "stages.first.mass_flow_kg_s", "above zero"),
    ({"stages.first.time_s": [0, 50, 102]}, "stages.first.vacuum_thrust_kN", "2 values for 3"),
    ({"stages.first.time_s": [0, 100]}, "stages.first.burn_time_s", "from 0 to 100"),
    ({"vehicle.payload_kg": 130_000}, "phases.vertical-rise.burn", "too heavy to lift off"),
    ({"stages.first.nozzle_area_m2": 20}, "phases.vertical-rise.burn", "too heavy to lift off"),
    (
        {"vehicle.drag_coefficient": {"mach": [1, 1], "coefficient": [1, 1]}},
        "vehicle.drag_coefficient.mach",
        "must rise",
    ),
    ({"target.eccentricity": 0.1}, "target", "or else semi_major_axis_km"),
    ({"target.perigee_km": 800}, "target.perigee_km", "above apogee_km"),
    ({"target.c3_km2_s2": 5}, "target", "perigee_km, apogee_km, c3_km2_s2"),
    ({"target.apogee_km": None, "target.c3_km2_s2": -57}, "target.c3_km2_s2", "less than a circular orbit"),
    ({"target.apogee_km": None, "target.c3_km2_s2": 1e7}, "target.c3_km2_s2", "km²/s²"),
    ({"target.perigee_km": None, "target.apogee_km": None}, "target", "gives no size"),
    ({"target.perigee_km": -10}, "target.perigee_km", "greater than 0"),
    ({"phases.insertion-burn.target.perigee_km": 300}, "phases.insertion-burn.target", "already holds"),
    (
        {"phases.transfer-burn.target": {"perigee_km": 300, "apogee_km": 200}},
        "phases.transfer-burn.target.perigee_km",
        "above apogee_km",
    ),
    ({"stages.fourth.reserve_kg": 400}, "stages.fourth.reserve_kg", "leaves nothing to burn"),
    ({"stages.first.reserve_kg": 400}, "stages.first.reserve_kg", "can_cut_off"),
    (
        {"stages.first.reserve_kg": 400, "stages.first.can_cut_off": True},
        "stages.first.reserve_kg",
        "is reached",
    ),
    ({"masses.third.mass_kg": 10}, "masses.third", "a stage is named"),
    ({"masses.payload.mass_kg": 10}, "masses.payload", "cannot name a mass"),
    (BY_AXIS | {"target.semi_major_axis_km": 700}, "target.semi_major_axis_km", "underground"),
    ({"target.argument_of_perigee_deg": 10}, "target.argument_of_perigee_deg", "circular"),
    ({"target.inclination_deg": 0, "target.raan_deg": 10}, "target.raan_deg", "equatorial"),
    ({"target.raan_from_equinox_deg": 10}, "target.raan_from_equinox_deg", "site.launch_time"),
    ({"earth.mu_m3_s2": 398600.4418}, "earth", "in metres"),
    (NO_FAIRING_DROP, "limits.heat_flux_W_m2", "no phase has"),
    ({"splashdown.stage": "fourth"}, "splashdown.stage", "never dropped"),
    ({"drop_zones.fifth.latitude_deg": [0, 5]}, "drop_zones.fifth", "no stage named"),
    ({"drop_zones.first.latitude_deg": [5, 0]}, "drop_zones.first.latitude_deg", "[south, north]"),
    ({"drop_zones.third.latitude_deg": [0, 5]}, "splashdown.latitude_deg", "outside the drop zone"),
    ({"dispersions.stages.fifth.isp": 0.01}, "dispersions.stages.fifth", "no stage named"),
    ({"dispersions.drag": 3}, "dispersions.drag", "0.03"),
    ({"truth.stages.fifth.isp": 1}, "truth.stages.fifth", "no stage named"),
    ({"faults": [{"kind": "failed-relight", "phase": "burn"}]}, "faults[0].phase", "no phase named"),
    ({"faults": [{"kind": "failed-relight", "phase": "third-coast"}]}, "faults[0].phase", "no stage lights"),
]

SENSIBLE = {
    "a fairing that is never dropped": NO_FAIRING_DROP | {"limits.heat_flux_W_m2": None},
    "no fairing": NO_FAIRING_DROP | {"limits.heat_flux_W_m2": None, "vehicle.fairing_kg": 0},
    "all solid, with no last coast": {"stages.fourth.can_cut_off": False, "phases.transfer-coast": None},
    "a coast to end with": {"phases.insertion-burn": None},
    "a solid's free phases": {"phases.pitch-over.duration_s": None, "phases.first-turn.duration_s": None},
    "retrograde and equatorial": {"target.inclination_deg": 180},
    "a site at a pole": {"site.latitude_deg": -90},
    "optimal steering from the pad": {"phases.vertical-rise.steering": "optimal"},
    "a payload too heavy only for the orbit": {"vehicle.payload_kg": 50_000},
    "an oriented ellipse": ELLIPSE | {"target.raan_deg": -10, "target.argument_of_perigee_deg": 400},
    "a zone across the date line": {"drop_zones.first.longitude_deg": [170, -170]},
    "a thrust that rises from nothing": {
        "stages.first.time_s": [0, 0.3, 102],
        "stages.first.vacuum_thrust_kN": [0, 2827, 1885],
        "stages.first.mass_flow_kg_s": None,
    },
    "the Moon": {"earth": {"mu_m3_s2": 4.9e12, "radius_m": 1.7374e6, "atmosphere": "vacuum"}},
}


@pytest.mark.parametrize(("values", "key", "cause"), SLIPS, ids=[f"{key} {cause}" for _, key, cause in SLIPS])
def test_a_slip_is_refused_under_its_key(values, key, cause, vega_flight):
    with pytest.raises(InputError) as raised:
        vega_flight.with_values(values)
    assert any(f": {key}: " in line and cause in line for line in str(raised.value).splitlines())


@pytest.mark.parametrize("values", SENSIBLE.values(), ids=SENSIBLE)
def test_a_sensible_launcher_is_accepted(values, vega_flight):
    assert mission_problems(vega_flight.with_values(values).mission) == []


def test_solids_that_share_a_free_phase_must_burn_out_together(delta3):
    free = {"phases.six-boosters.duration_s": None}
    assert delta3.with_values(free).phases[0].duration_s is None
    with pytest.raises(InputError, match="End a phase at the burn-out of ground-lit"):
        delta3.with_values(free | {"stages.ground-lit.burn_time_s": 70})
