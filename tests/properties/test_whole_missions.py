"""Whole missions, with mixtures of features, and the benchmark that flies many of them."""

import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings

import ascentloop
from ascentloop.strategies import missions
from ascentloop.strategies.draws import SeededDraws
from ascentloop.strategies.invented import KINDS
from ascentloop.strategies.whole import invent_mission
from simulator.truth import draw_truth

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
import whole_missions
from random_missions import random_mission

SMALL = Path(__file__).with_name("small.toml")


def drawn(seed):
    return invent_mission(SeededDraws(seed), KINDS[seed % len(KINDS)], "drawn").scenario


@pytest.mark.parametrize("seed", [5, 9, 12, 19, 24])
def test_a_seeded_whole_mission_is_planned_and_succeeds(seed):
    assert whole_missions.judge(drawn(seed), seed) == ("succeeded", "")


@settings(
    max_examples=2, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(missions())
def test_the_zones_and_limits_of_a_drawn_mission_leave_a_plan_with_propellant_to_spare(case):
    plan = ascentloop.plan(case.scenario)
    assert plan.converged, plan.message
    assert plan.propellant_left_kg > 0 or not any(
        stage.can_cut_off for stage in case.scenario.stages.values()
    )


def test_a_seed_gives_the_launcher_that_it_gave_in_the_second_release():
    scenario = random_mission(0)
    assert scenario.site.longitude_deg == pytest.approx(52.98822416673002)
    assert scenario.stages["stage-1"].propellant_kg == pytest.approx(92704.71164583114)
    assert [phase.duration_s for phase in scenario.phases[:4]] == pytest.approx([4.2, 6.7, 170.3, 8.7])


def test_the_true_scenario_has_the_true_motors():
    scenario = random_mission(0)
    motor = {"burn_rate": 1.25, "isp": 0.9, "propellant_mass": 1.1}
    scenario = scenario.with_values({"truth.stages.stage-1": motor})
    true = whole_missions.true_scenario(scenario, draw_truth(scenario, scenario.truth, None))
    before, after = scenario.stages["stage-1"], true.stages["stage-1"]
    assert after.burn_time_s == pytest.approx(0.8 * before.burn_time_s)
    assert after.vacuum_thrust_kN == pytest.approx(1.2375 * before.vacuum_thrust_kN)
    assert after.propellant_kg == pytest.approx(1.1 * before.propellant_kg)


def test_a_failure_that_the_true_vehicle_cannot_avoid_is_counted_apart():
    weak = {f"truth.stages.{name}.isp": 0.85 for name in ascentloop.load(SMALL).stages}
    assert whole_missions.judge(ascentloop.load(SMALL, weak), 1)[0] == "impossible"


def test_a_failing_mission_is_saved_as_a_scenario_with_its_seed(tmp_path, monkeypatch):
    monkeypatch.setattr(whole_missions, "judge", lambda scenario, seed: ("lost", "it\ncrashed"))
    outcome, line = whole_missions.run_mission(4, tmp_path)
    assert outcome == "lost" and line.endswith(f"ascentloop fly {tmp_path / 'mission-4.toml'} --seed 4")
    assert ascentloop.load(tmp_path / "mission-4.toml", {"name": "drawn"}) == drawn(4)
