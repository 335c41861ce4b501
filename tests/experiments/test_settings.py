"""Each setting of `[guidance.convex]` has its effect, and `[guidance.options]` reaches a user's law."""

import numpy as np
import pytest

import ascentloop
from ascentloop.laws import Convex, OpenLoop

OFF = {
    "truth.stages": {"booster": {"burn_rate": 0.97, "isp": 0.99}, "upper": {"burn_rate": 0.9, "isp": 0.97}}
}


@pytest.fixture
def flights(dart, dart_plan):
    """Fly once for each value of a setting, on a vehicle that is well off its nominal."""

    def fly(setting, *values):
        scenarios = [dart.with_values(OFF | {f"guidance.convex.{setting}": value}) for value in values]
        return [ascentloop.fly_in_process(scenario, dart_plan) for scenario in scenarios]

    return fly


def solve_times_s(flight, phase):
    return [cycle.time_s for cycle in flight.cycles if cycle.phase == phase and cycle.report.solve]


def predicted_misses_km(flight):
    """Return the apogee's predicted miss in each cycle."""
    return [abs(cycle.report.predictions["orbit.apogee_km"] - 400) for cycle in flight.cycles]


def test_margin_sigmas_costs_the_propellant_that_an_independent_solution_gives(vega_flight, vega_flight_plan):
    def reserve_kg(sigmas):
        values = {
            "guidance.convex.margin_sigmas": sigmas,
            "dispersions.density": 0.0,
            "limits.angle_of_attack_deg": 0,
        }
        simulation = ascentloop.Simulation(vega_flight.with_values(values), plan=vega_flight_plan)
        command = Convex(simulation.mission, simulation.nominal).command(simulation.reset())
        return command.report.predictions["propellant_left_kg"]

    # IPOPT gives these two figures, for heat-flux limits of 900 and 900 / 1.35 W/m².
    assert reserve_kg(0.0) - reserve_kg(3.5) == pytest.approx(55.4 - 49.9, abs=1.0)


def test_more_steps_mend_a_surprise_sooner(flights):
    one, many = flights("steps", 1, 6)
    assert predicted_misses_km(one)[1] > 3 * predicted_misses_km(many)[1]  # at the first sight of the booster


def test_a_heavier_trust_weight_corrects_more_slowly(flights):
    light, heavy = flights("trust_weight", 0.5, 1e4)
    assert sum(predicted_misses_km(heavy)) > 2 * sum(predicted_misses_km(light))


def test_a_dearer_angle_of_attack_is_used_less(flights):
    free, dear = flights("attack_cost", 0.0, 1e4)
    assert dear.max_angle_of_attack_deg < free.max_angle_of_attack_deg / 2


def test_a_correction_that_is_eased_in_slowly_comes_too_late(flights):
    slow, quick = flights("easing_deg_s", 0.01, 1000.0)
    assert slow.errors.apsis_km > 3 * quick.errors.apsis_km


def test_nothing_is_planned_in_the_frozen_end_of_the_last_burn(flights):
    for freeze_s, flight in zip((2.0, 15.0), flights("freeze_s", 2.0, 15.0), strict=True):
        unplanned_s = flight.trajectory.time_s[-1] - solve_times_s(flight, "burn")[-1]
        assert freeze_s - 0.1 < unplanned_s < freeze_s + 2.1


def test_a_coast_is_planned_as_often_as_it_is_told(flights):
    often, seldom = flights("coast_replan_s", 4.0, 1000.0)
    assert np.median(np.diff(solve_times_s(often, "coast"))) == 4.0
    assert len(solve_times_s(seldom, "coast")) < len(solve_times_s(often, "coast")) / 2


def test_a_users_law_reads_its_options_as_they_were_written(dart, dart_plan):
    options, seen = {"gain": 0.5, "count": 3, "mode": "soft", "on": True, "table": [[0, 1.5], [2, 3]]}, {}

    class Mine(OpenLoop):
        def __init__(self, mission, nominal):
            seen.update(mission.guidance.options)
            super().__init__(mission, nominal)

    ascentloop.fly_in_process(dart.with_values({"guidance.options": options}), dart_plan, guidance=Mine)
    assert seen == options | {"table": ((0, 1.5), (2, 3))}
    assert [type(seen[key]) for key in ("gain", "count", "on")] == [float, int, bool]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("guidance.convex.margin_sigma=2", "Did you mean margin_sigmas?"),
        ("guidance.convex.margin_sigmas=-1", "0"),
        ("guidance.convex.margin_sigmas=nan", "finite"),
        ("guidance.convex.steps=0", "1"),
        ("guidance.convex.steps=2.5", "whole"),
        ("guidance.convex.trust_weight='light'", "number"),
        ("guidance.options.gain=inf", "finite"),
        ("guidance.options.nested={ a = 1 }", "text"),
        ("guidance.options.when=2020-01-01", "text"),
    ],
)
def test_a_bad_setting_is_bad_input_and_is_named_once(cli, setting, words):
    outcome = cli("fly", "vega-flight", "--set", setting)
    key = setting.partition("=")[0]
    assert outcome.status == 2
    assert outcome.err.count(f"{key}:") == 1 and words in outcome.err.partition(f"{key}:")[2]
