"""A flight stepped by its caller is the flight that `fly` gives."""

from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import ascentloop
from ascentloop import InputError
from ascentloop.flight import Simulation
from guidance.laws.open_loop import OpenLoop
from interfaces.limits import PathLimit
from interfaces.messages import Command, Steering

HERE = Path(__file__).parent
ROUGH = {
    "dispersions": {"drag": 0.05, "wind_m_s": 5.0, "stages": {"booster": {"burn_rate": 0.02}}},
    "sensors": {"position_m": 5.0},
    # A whole period of latency makes arrivals coincide with the states, so their order matters.
    "link": {"latency_s": 1.0, "loss": 0.2, "duplication": 0.3, "reordering": 0.2},
    "faults": [
        {"kind": "guidance-restart", "start_s": 33.0},
        {"kind": "outage", "start_s": 45.0, "duration_s": 8.0},
        {"kind": "thrust-loss", "stage": "upper", "fraction": 0.1, "start_s": 40.0},
    ],
}


def flown(simulation, law_class=OpenLoop):
    law, state = law_class(simulation.mission, simulation.nominal), simulation.reset()
    while state is not None:
        if simulation.restarted:
            law = law_class(simulation.mission, simulation.nominal)
        state = simulation.step(law.command(state))
    return simulation.flight


def assert_same(one, other):
    for column in ("time_s", "position_m", "velocity_m_s", "mass_kg", "direction"):
        assert np.array_equal(getattr(one.trajectory, column), getattr(other.trajectory, column))
    for name in ("status", "truth", "events", "limits", "splashdown", "link"):
        assert getattr(one, name) == getattr(other, name)
    assert [(c.seq, c.report) for c in one.cycles] == [(c.seq, c.report) for c in other.cycles]


def test_a_stepped_flight_equals_flys_over_a_bad_link_with_faults(hopper, nominal):
    scenario = hopper.with_values(ROUGH)
    stepped = flown(Simulation(scenario, seed=4, plan=nominal))
    assert min(stepped.link.states.lost, stepped.link.states.stale, stepped.link.commands.stale) > 0
    assert_same(stepped, ascentloop.fly(scenario, seed=4, guidance="open-loop", nominal=nominal))


def test_the_convex_law_stepped_among_many_blas_threads_gives_the_one_thread_flight(
    vega_flight, vega_flight_plan
):
    from guidance.laws.convex import Convex

    scenario = vega_flight.with_values({"guidance.period_s": 10.0})
    with threadpool_limits(4):
        stepped = flown(Simulation(scenario, seed=5, plan=vega_flight_plan), Convex)
    assert stepped.plan is vega_flight_plan
    assert_same(stepped, ascentloop.fly_in_process(scenario, vega_flight_plan, seed=5))


def test_blas_gets_its_threads_back_when_the_last_flight_is_over_or_dropped(hopper, nominal):
    def threads():
        return {each["num_threads"] for each in ThreadpoolController().select(user_api="blas").info()}

    with threadpool_limits(2):
        before = threads()
        finished, dropped = Simulation(hopper, plan=nominal), Simulation(hopper, plan=nominal)
        dropped.reset()
        flown(finished)
        assert threads() <= {1}
        del dropped
        assert threads() == before


def test_reset_gives_the_same_flight_again_even_from_mid_flight(hopper, nominal):
    simulation = Simulation(hopper.with_values(ROUGH), seed=np.int64(2), plan=nominal)
    first = flown(simulation)
    simulation.reset()
    simulation.step(Command(phase_ends_s={"burn": 0.0}))
    assert_same(flown(simulation), first)


def test_a_seed_at_reset_gives_that_seeds_flight_and_stays_for_the_next(hopper, nominal):
    scenario = hopper.with_values(ROUGH)
    simulation = Simulation(scenario, seed=1, plan=nominal)
    simulation.reset(seed=8)
    assert_same(flown(simulation), ascentloop.fly_in_process(scenario, nominal, seed=8, guidance="open-loop"))
    assert simulation.truth == simulation.flight.truth
    with pytest.raises(InputError, match="seed: must be a whole number"):
        simulation.reset(seed="8")


def test_the_truth_is_shown_at_the_instant_of_each_state_even_over_a_late_link(hopper, nominal):
    simulation, shown = Simulation(hopper.with_values(ROUGH), seed=4, plan=nominal), []
    with pytest.raises(RuntimeError, match="no state yet"):
        _ = simulation.true_state
    law, state = OpenLoop(simulation.mission, nominal), simulation.reset()
    while state is not None:
        shown.append((state, simulation.true_state))
        state = simulation.step(law.command(state))
    path = simulation.flight.trajectory
    flown_m = dict(zip(path.time_s.tolist(), map(tuple, path.position_m.tolist()), strict=True))
    assert all(true.position_m == flown_m[state.time_s] != state.position_m for state, true in shown)
    assert simulation.true_state.position_m == flown_m[path.time_s[-1]]


def test_only_the_first_state_after_a_restart_says_so(hopper, nominal):
    scenario = hopper.with_values(
        {"faults": [{"kind": "guidance-restart", "start_s": 9.5, "duration_s": 3.0}]}
    )
    simulation = Simulation(scenario, plan=nominal)
    law, state, restarts_s = OpenLoop(simulation.mission, nominal), simulation.reset(), []
    while state is not None:
        restarts_s += [state.time_s] * simulation.restarted
        state = simulation.step(law.command(state))
    assert restarts_s == [13.0]


def test_a_scenario_and_a_plan_may_be_given_as_files(plain):
    files = HERE / "hopper.toml", HERE / "hopper-plan.json"
    assert_same(flown(Simulation(files[0], plan=files[1])), plain.flight)
    assert_same(ascentloop.fly_in_process(*files, guidance="open-loop"), plain.flight)


def test_stepping_out_of_turn_says_what_to_call(hopper, nominal):
    simulation = Simulation(hopper, plan=nominal)
    with pytest.raises(RuntimeError, match=r"before reset\(\)"):
        simulation.step(Command())
    simulation.reset()
    with pytest.raises(RuntimeError, match="no flight yet"):
        _ = simulation.flight
    flown(simulation)
    with pytest.raises(RuntimeError, match="after the flight is over"):
        simulation.step(Command())


NOT_FINITE = Steering.model_construct(time_s=(0.0,), vectors=((np.nan, 0.0, 0.0),))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (None, "needs a Command, not NoneType"),
        ({"steering": {}}, "needs a Command, not dict"),
        (Command(phase_ends_s={"brun": 1.0}), "no phase named 'brun'"),
        (Command.model_construct(steering={"rise": NOT_FINITE}), "non-finite"),
    ],
)
def test_a_refused_command_is_named_and_leaves_the_flight_where_it_was(hopper, nominal, command, words):
    simulation = Simulation(hopper, plan=nominal)
    simulation.reset()
    with pytest.raises(InputError, match=words):
        simulation.step(command)
    assert simulation.step(Command()).time_s == 1.0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"seed": 1.5}, "seed: must be a whole number"),
        ({"plan": 3}, "must be a Plan"),
        ({"plan": HERE / "hopper.toml"}, "is not a plan.json"),
        ({"limits": [PathLimit("low", lambda p: p.altitude_m, at_most=1, phases=["brun"])]}, "burn"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_planned(hopper, arguments, words):
    with pytest.raises(InputError, match=words):
        Simulation(hopper, **arguments)


def test_a_plan_of_another_launcher_is_refused(vega_flight, nominal):
    with pytest.raises(InputError, match="made for other phases"):
        Simulation(vega_flight, plan=nominal)
