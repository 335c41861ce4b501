"""Each error acts, in the right direction, and is drawn as the scenario says."""

import math

import numpy as np
import pytest

from interfaces.messages import Steering
from interfaces.mission import Dispersions, StageDispersions
from simulator.conditions import Truth
from simulator.truth import draw_truth

NORMAL = np.array([-0.5, 0, math.sqrt(0.75)])
EVERY_KEY = [
    *(f"stages.{'upper' if key == 'tail_off' else 'booster'}.{key}" for key in StageDispersions.model_fields),
    *(key for key in Dispersions.model_fields if key != "stages"),
]
HIGH = {"site.altitude_m": 50e3}


def speed(flown):
    return np.linalg.norm(flown.at_end("turn", "velocity_m_s"))


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1)))


@pytest.mark.parametrize(
    ("key", "value", "sign"),
    [
        ("stages.booster.isp", 1.01, +1),
        ("stages.booster.dry_mass", 1.05, -1),
        ("stages.booster.propellant_mass", 1.02, +1),
        ("stages.upper.propellant_mass", 1.05, -1),
        ("drag", 1.1, -1),
        ("density", 1.1, -1),
        ("density_profile", {"altitude_km": [0, 5], "factor": [1.0, 0.8]}, +1),
    ],
)
def test_an_error_moves_the_burn_out_speed_the_right_way(hop, plain, key, value, sign):
    assert sign * (speed(hop({f"truth.{key}": value})) - speed(plain)) > 5


def test_upper_density_slows_only_what_flies_high(hop, plain):
    assert speed(hop({"truth.upper_density": 2.0})) == speed(plain)
    thick, standard = hop(HIGH | {"truth.upper_density": 2.0}), hop(HIGH)
    assert speed(thick) < speed(standard)
    assert thick.flight.max_heat_flux_W_m2 > 1.5 * standard.flight.max_heat_flux_W_m2


@pytest.mark.parametrize("key", ["drag", "density"])
def test_more_drag_brings_the_spent_stage_down_more_slowly(hop, key):
    def sinking_m_s(flown):
        fall = flown.flight.falls["booster"]
        return -np.diff(np.linalg.norm(fall.position_m[-2:], axis=1))[0] / np.diff(fall.time_s[-2:])[0]

    wide = {"splashdown.reference_area_m2": 30.0}
    assert sinking_m_s(hop(wide | {f"truth.{key}": 1.21})) / sinking_m_s(hop(wide)) == pytest.approx(
        1 / 1.1, rel=2e-3
    )


def test_burn_rate_divides_the_burn_time_and_keeps_the_impulse(hop):
    space = {"earth.atmosphere": "vacuum", "earth.rotation_rad_s": 0.0}

    def straight(_):
        return {"pitch": Steering(time_s=(0,), vectors=((math.sqrt(0.75), 0, 0.5),))}

    for key, value, burn_s in [
        ("burn_rate", 1.25, 16.0),
        ("thrust_wander", [1.0, 1.2], 20 * math.log(1.2) / 0.2),
    ]:
        flown = hop(space | {f"truth.stages.booster.{key}": value}, steering=straight, weightless=True)
        assert flown.instants("burn-out") == [pytest.approx(burn_s, abs=1e-3)]
        assert speed(flown) == pytest.approx(2500 * math.log(3450 / 1450), abs=1e-3)


def test_a_gravity_turn_follows_the_true_wind(hop, plain):
    windy = hop({"truth.wind_m_s": {"altitude_km": [0], "east": [0], "north": [30]}})
    assert windy.flight.max_angle_of_attack_deg < 1e-9
    # The nose turns into a wind from the south.
    assert (windy.at_end("turn", "direction") - plain.at_end("turn", "direction")) @ NORMAL < -0.01


def test_misalignment_tilts_the_thrust_and_not_the_published_attitude(hop):
    flown = hop({"truth.stages.booster.misalignment_deg": [1.0, 2.0]})
    thrust, up = flown.flight.trajectory.direction[0], np.array(flown.states[0].attitude)
    assert up == pytest.approx([math.sqrt(0.75), 0, 0.5])
    assert math.degrees(math.atan(thrust[1] / (thrust @ up))) == pytest.approx(1.0)
    assert math.degrees(math.atan(thrust @ NORMAL / (thrust @ up))) == pytest.approx(2.0)


def test_the_thrust_answers_a_step_with_the_autopilots_lag_or_slew_rate(hop):
    goal = np.array([0.866, 0.5, 0.5])

    def left_to_turn_deg(values):
        flown = hop(values, steering=lambda _: {"burn": Steering(time_s=(0,), vectors=(tuple(goal),))})
        path, rows = flown.flight.trajectory, flown.rows("burn")
        return path.time_s[rows] - 30, degrees_between(path.direction[rows], goal)

    step_deg = degrees_between(np.array([0.866, 0.3, 0.5]), goal)
    time_s, left_deg = left_to_turn_deg({"autopilot.lag_s": 2.0})
    assert left_deg == pytest.approx(step_deg * np.exp(-time_s / 2), abs=0.02)
    time_s, left_deg = left_to_turn_deg({"autopilot.slew_rate_deg_s": 3.0})
    assert left_deg == pytest.approx(np.maximum(step_deg - 3 * time_s, 0), abs=1e-6)


def test_a_coast_leaves_even_a_slow_vehicle_pointing_for_the_next_burn(hop):
    flown = hop({"autopilot.slew_rate_deg_s": 0.1})
    assert flown.flight.trajectory.direction[flown.rows("relight")[0]] == pytest.approx([0, 1, 0])


@pytest.mark.parametrize("key", EVERY_KEY)
def test_every_dispersion_reaches_the_flight_and_its_summary_repeats_it(hop, rigid, key):
    values = HIGH | {"stages.upper.tail_off_s": 1.0, "vehicle.normal_force_per_rad": 2.0}
    values |= rigid if key == "centre_of_pressure_m" else {}
    drawn = hop(values | {f"dispersions.{key}": 0.05}, seed=3).flight
    repeated, nominal = hop(values | {"truth": drawn.summary()["truth"]}).flight, hop(values).flight
    assert (drawn.orbit, drawn.splashdown) != (nominal.orbit, nominal.splashdown)
    assert np.array_equal(repeated.trajectory.position_m, drawn.trajectory.position_m)
    assert repeated.splashdown == drawn.splashdown


def test_draws_have_the_distribution_that_the_scenario_gives(hopper):
    spreads = {"drag": 0.03, "density": {"distribution": "uniform", "half_width": 0.06}}
    mission = hopper.with_values({"dispersions": spreads}).mission
    truths = [draw_truth(mission, Truth(), seed) for seed in range(2000)]
    normal, uniform = np.array([(truth.drag - 1, truth.density - 1) for truth in truths]).T
    assert (normal.mean(), normal.std()) == pytest.approx((0, 0.03), abs=0.002)
    assert np.mean(np.abs(normal) > 0.06) == pytest.approx(0.0455, abs=0.015)
    assert (uniform.min(), uniform.max(), uniform.std()) == pytest.approx((-0.06, 0.06, 0.0346), abs=0.001)
    assert abs(np.corrcoef(normal, uniform)[0, 1]) < 0.07


def test_a_given_value_wins_and_moves_no_other_draw(vega_flight):
    drawn = draw_truth(vega_flight.mission, Truth(), 7)
    wider = vega_flight.with_values({"dispersions.stages.first.dry_mass": 0.01}).mission
    mixed = draw_truth(wider, Truth(drag=1.0, stages={"first": {"isp": 1.0}}), 7)
    assert (mixed.drag, mixed.stages["first"].isp) == (1.0, 1.0)
    assert (mixed.density, mixed.stages["second"]) == (drawn.density, drawn.stages["second"])
    assert mixed.stages["first"].burn_rate == drawn.stages["first"].burn_rate != 1.0


def test_with_no_seed_the_truth_is_nominal_and_holds_only_the_basic_keys(hop):
    nominal = {"burn_rate": 1.0, "isp": 1.0}
    assert hop({"dispersions.drag": 0.1, "dispersions.wind_m_s": 5.0}).flight.summary()["truth"] == {
        "stages": {"booster": nominal, "upper": nominal},
        **{"drag": 1.0, "density": 1.0, "upper_density": 1.0},
    }
