"""The paper's formulation in closed loop."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import ascentloop
from guidance.laws import paper
from guidance.onboard.replanner import Replanner
from guidance.paper.socp import Socp
from guidance.problem import evaluate
from guidance.scp.socp import SolverFailed


def solves(flight):
    return [(cycle.phase, cycle.report.solve) for cycle in flight.cycles if cycle.report.solve]


def test_it_flies_vega_to_its_orbit_and_its_splashdown_with_no_other_planner_above_the_air(
    vega_flight, vega_flight_plan, monkeypatch
):
    replan, convex_phases = Replanner.replan, set()

    def noted(self, now, delay_s):
        convex_phases.add(vega_flight.phases[now.phase].name)
        replan(self, now, delay_s)

    monkeypatch.setattr(Replanner, "replan", noted)
    flight = ascentloop.fly_in_process(vega_flight, vega_flight_plan, seed=11, guidance="paper")
    assert flight.succeeded, flight.cause
    assert flight.errors.apsis_km < 0.5 and abs(flight.errors.splashdown_km) < 10
    assert convex_phases == {phase.name for phase in vega_flight.phases[:5]}
    assert len(solves(flight)) >= 10
    assert not convex_phases & {phase for phase, _ in solves(flight)}


def test_it_mends_an_engine_that_the_climb_cannot_know_of_in_ten_solves_or_more(dart, dart_plan):
    weak = dart.with_values({"truth.stages.upper": {"burn_rate": 0.95, "isp": 0.99}})
    flight = ascentloop.fly_in_process(weak, dart_plan, guidance="paper")
    assert flight.law == "paper" and flight.succeeded, flight.cause
    assert solves(flight).count(("burn", "accepted")) >= 10


def test_when_its_solver_fails_it_says_so_and_nothing_plans_in_its_place(dart, dart_plan, monkeypatch):
    def failing(*_):
        raise SolverFailed("no licence")

    monkeypatch.setattr(Socp, "solve", failing)
    weak = dart.with_values({"truth.stages.upper": {"burn_rate": 0.85, "isp": 0.97}})
    flight = ascentloop.fly_in_process(weak, dart_plan, guidance="paper")
    assert {fate for _, fate in solves(flight)} == {"rejected"}
    assert any("no licence" in notice for notice in flight.cycles[-1].report.notices)
    assert flight.errors.apsis_km > 1


def test_an_injected_solver_fault_is_rejected_and_the_law_recovers(dart, dart_plan):
    faulty = dart.with_values(
        {"faults": [{"kind": "solver-failure", "phase": "burn", "start_s": 4.0, "duration_s": 12.0}]}
    )
    flight = ascentloop.fly_in_process(faulty, dart_plan, seed=2, guidance="paper")
    fates = [fate for _, fate in solves(flight)]
    assert "rejected" in fates and fates[-1] == "accepted"
    assert flight.succeeded, flight.cause


def test_a_copy_of_the_file_is_a_law_and_a_constraint_added_to_it_is_flown(
    dart, dart_plan, tmp_path, monkeypatch
):
    shutil.copy(paper.__file__, copy := tmp_path / "northward_law.py")
    with copy.open("a", encoding="utf-8") as file:
        file.write(
            "\n\nclass Socp(Socp):\n"
            "    def constraints(self):\n"
            "        north = self.u_ref[:, 2] + self.du[:, 2]\n"
            "        least = np.linspace(0.56, 0.2, len(self.u_ref))\n"
            "        return [*super().constraints(), north >= least * self.expansion.thrust]\n"
        )
    monkeypatch.syspath_prepend(tmp_path)
    northward = []
    for law in ("paper", "northward_law:Paper"):
        path = ascentloop.fly_in_process(dart, dart_plan, guidance=law).trajectory
        northward.append(path.direction[np.array(path.phase) == "burn", 2][:5].max())
    assert northward[0] < 0.5 < northward[1]


@pytest.mark.parametrize("command", [["fly"], ["campaign", "--runs", "2"]])
def test_a_free_throttle_is_refused_before_anything_is_flown(cli, command):
    outcome = cli(*command, "throttled-liquid", "--guidance", "paper")
    assert outcome.status == 2
    assert "stages.booster.min_throttle" in outcome.err and "throttle = { booster = 1.0 }" in outcome.err


def test_a_fixed_throttle_over_the_ellipsoid_is_planned_and_flown(dart):
    phases = [phase.model_dump(exclude_defaults=True) for phase in dart.phases]
    phases[-1]["throttle"] = {"upper": 0.7}
    gentle = dart.with_values(
        {
            "earth.shape": "wgs84",
            "stages.upper.min_throttle": 0.5,
            "phases": phases,
            "limits.angle_of_attack_deg": 0.0,
        }
    )
    fast = ascentloop.plan(gentle)
    plan = ascentloop.plan(gentle, method="paper", start=fast)
    assert plan.converged, plan.message
    assert plan.final_mass_kg == pytest.approx(fast.final_mass_kg, rel=1e-3)
    flight = ascentloop.fly_in_process(gentle, plan, seed=1, guidance="paper")
    assert flight.succeeded, flight.cause


def test_with_energy_to_waste_it_still_flies_and_says_that_the_relaxation_is_lossy():
    light = ascentloop.load(Path(__file__).parents[1] / "guidance" / "launchers" / "light-payload.toml")
    flight = ascentloop.fly_in_process(light, ascentloop.plan(light), seed=1, guidance="paper")
    assert flight.succeeded, flight.cause
    assert any("relaxation is lossy" in notice for cycle in flight.cycles for notice in cycle.report.notices)


def test_the_next_re_plan_starts_from_the_answer_on_its_own_knots():
    simulation = ascentloop.Simulation("vega-flight", seed=1)
    law, state = ascentloop.laws.Paper(simulation.mission, simulation.nominal), simulation.reset()
    while state.phase != "second-coast":
        state = simulation.step(law.command(state))
    assert law.command(state).report.solve == "accepted"
    answer = law.replanner.solution
    again = evaluate(*law.replanner.remaining.pose(answer.estimate, answer.reference, 0.0))
    assert again.trajectory.final_state == pytest.approx(answer.evaluation.trajectory.final_state, abs=1.0)
