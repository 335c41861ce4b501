"""The Gymnasium environment, and a policy on its way from there to a comparison."""

import math
import re
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import ascentloop
from ascentloop import InputError, PathLimit
from ascentloop.gym import ACTIONS, OBSERVATIONS, AscentEnv, PolicyLaw

ROUGH = {
    "sensors.position_m": 5.0,
    "link": {"latency_s": 0.7, "loss": 0.2, "reordering": 0.2},
    "faults": [{"kind": "guidance-restart", "start_s": 33.0}],
}
ZERO = np.zeros(len(ACTIONS))


def episode(env, policy=lambda observation: ZERO, seed=None):
    """Return the observations, the rewards and the infos of one flight."""
    steps, is_over = [(*env.reset(seed=seed), 0.0)], False
    while not is_over:
        observation, reward, is_over, is_truncated, info = env.step(policy(steps[-1][0]))
        assert observation in env.observation_space and is_truncated is False
        steps.append((observation, info, reward))
    observations, infos, rewards = zip(*steps, strict=True)
    return dict(zip(OBSERVATIONS, np.transpose(observations), strict=True)), rewards[1:], infos


def flight_of(env, policy=lambda observation: ZERO, seed=None):
    return episode(env, policy, seed)[2][-1]["flight"]


def assert_same(one, other):
    assert (one.truth, one.events) == (other.truth, other.events)
    assert one.trajectory.position_m[-1] == pytest.approx(other.trajectory.position_m[-1], abs=1e-6)


@pytest.fixture
def exact(hopper, nominal):
    """An environment with no errors."""
    return AscentEnv(hopper.with_values({"dispersions": None}), plan=nominal)


def test_gymnasiums_checker_has_no_complaint(hopper, nominal):
    env = gymnasium.make("ascentloop.gym:Ascent-v0", scenario=hopper.with_values(ROUGH), plan=nominal)
    with warnings.catch_warnings(action="error"):
        check_env(env.unwrapped)


@pytest.mark.parametrize("values", [{}, ROUGH])
def test_the_zero_action_is_the_open_loop_flight_of_the_same_seed(hopper, nominal, values):
    scenario = hopper.with_values(values)
    flown = flight_of(AscentEnv(scenario, plan=nominal), seed=7)
    assert_same(flown, ascentloop.fly_in_process(scenario, nominal, seed=7, guidance="open-loop"))


def test_each_reset_draws_other_errors_that_follow_from_the_first_seed(hopper, nominal):
    env, drags = AscentEnv(hopper, plan=nominal), []
    for seed in (3, None, None, 3, None):
        env.reset(seed=seed)
        drags.append(env.simulation.truth.drag)
    assert len(set(drags)) == 3 and drags[3:] == drags[:2]


def test_the_observation_is_the_difference_from_the_nominal_flight(hopper, nominal, exact):
    observed, _, planned = episode(exact)
    assert max(np.abs(observed[name]).max() for name in OBSERVATIONS[2:]) < 0.01
    assert observed["phase"][[0, -1]].tolist() == [0, 7]

    strong = hopper.with_values({"dispersions": None, "truth.stages.upper.burn_rate": 1.03})
    observed, _, flown = episode(AscentEnv(strong, plan=nominal))
    true, wanted = flown[25]["true_state"], planned[25]["true_state"]
    radii_m = [math.hypot(*it.position_m) for it in (true, wanted)]
    climbs_m_s = [
        np.dot(it.position_m, it.velocity_m_s) / math.hypot(*it.position_m) for it in (true, wanted)
    ]
    assert observed["altitude"][25] == pytest.approx((radii_m[0] - radii_m[1]) / 6378.137, rel=0.02)
    assert observed["climb_rate"][25] == pytest.approx((climbs_m_s[0] - climbs_m_s[1]) / 79.05, rel=0.02)
    assert observed["mass"][25] == pytest.approx(100 * math.log(true.mass_kg / wanted.mass_kg), rel=0.02)
    assert observed["thrust"][25] == pytest.approx(3.0, rel=0.02)


def test_each_action_does_what_the_manual_says(exact, nominal):
    def in_phase(index, action):
        return flight_of(exact, lambda observation: action if observation[0] == index else ZERO)

    plain, turned = flight_of(exact).trajectory, in_phase(5, [0.5, -0.3, -0.4, 0.5]).trajectory
    before, after = (it.direction[it.time_s.searchsorted(32.0)] for it in (plain, turned))
    up = np.cross(before, nominal.plane_normal) / np.linalg.norm(np.cross(before, nominal.plane_normal))
    assert after @ up == pytest.approx(math.radians(5), rel=0.02)
    assert after @ np.cross(up, before) == pytest.approx(math.radians(-3), rel=0.02)
    assert turned.throttle["upper"][turned.time_s.searchsorted(32.0)] == pytest.approx(0.8)
    assert turned.time_s[-1] - plain.time_s[-1] == pytest.approx(5.0)
    assert 2.0 < in_phase(2, [9.0, 9.0, 0.0, 0.0]).max_angle_of_attack_deg < 3.0


def test_the_default_reward_comes_at_the_end_and_ranks_a_success_a_miss_and_a_worse_miss(hopper, nominal):
    strict = hopper.with_values({"success": {"apsis_km": 5.0}})
    cases = [(hopper, ZERO), (strict, ZERO), (strict, [-1.0, 0.0, -1.0, -1.0])]
    returns = []
    for scenario, action in cases:
        _, rewards, infos = episode(AscentEnv(scenario, plan=nominal), lambda _, it=action: it, seed=1)
        assert not any(rewards[:-1]) and infos[-1]["is_success"] == (scenario is hopper)
        returns.append(rewards[-1])
    assert returns[0] > 0 > returns[1] > returns[2]


def test_crashing_early_never_pays_better_than_breaking_a_limit_later(hopper, nominal):
    late = PathLimit("late", lambda path: path.altitude_m, at_most=1.0, phases=["relight"])
    failure = {"kind": "thrust-loss", "stage": "booster", "fraction": 0.99, "start_s": 1.0}
    outcomes = []
    for scenario in (hopper, hopper.with_values({"faults": [failure]})):
        _, rewards, infos = episode(AscentEnv(scenario, plan=nominal, limits=[late]), seed=1)
        outcomes.append((rewards[-1], infos[-1]["flight"].status))
    assert [status for _, status in sorted(outcomes)] == ["crashed", "missed"]


def test_a_users_reward_limit_and_environment_reach_the_flight(hopper, nominal):
    class Vacuum:
        def __init__(self, mission, rng):
            pass

        def density_kg_m3(self, time_s, position_m, altitude_m, density_kg_m3):
            return 0.0

    def mass(observation, action, info):
        return info["true_state"].mass_kg

    low = PathLimit("low", lambda path: path.altitude_m, at_most=100.0)
    env = AscentEnv(hopper, plan=nominal, reward=mass, limits=[low], environment=Vacuum)
    _, rewards, infos = episode(env)
    flight = infos[-1]["flight"]
    assert rewards[-1] == flight.trajectory.mass_kg[-1] < rewards[0]
    assert flight.max_dynamic_pressure_Pa < 1e-6 and not flight.limits["low"].kept


@pytest.mark.parametrize("kind", [gymnasium.vector.SyncVectorEnv, gymnasium.vector.AsyncVectorEnv])
def test_vectorised_environments_fly_their_own_seeds_and_start_again(hopper, nominal, kind):
    scenario = hopper.with_values({"guidance.period_s": 10.0})
    envs, flights = kind([partial(AscentEnv, scenario, plan=nominal)] * 2), {}
    try:
        envs.reset(seed=11)
        while len(flights) < 4:
            *_, is_over, _, infos = envs.step(np.zeros((2, len(ACTIONS))))
            flights |= {flight.seed: flight for flight in infos["flight"][is_over]} if is_over.any() else {}
    finally:
        envs.close()
    for seed in (11, 12):
        assert_same(
            flights[seed], ascentloop.fly_in_process(scenario, nominal, seed=seed, guidance="open-loop")
        )


def test_a_policy_flies_the_same_flight_as_a_law_as_in_the_environment(hopper, nominal):
    weights = np.random.default_rng(0).normal(0.0, 0.03, (len(ACTIONS), len(OBSERVATIONS)))

    class Linear(PolicyLaw):
        def policy(self, observation):
            return weights @ observation

    scenario = hopper.with_values(ROUGH)
    trained = flight_of(AscentEnv(scenario, plan=nominal), weights.__matmul__, seed=5)
    assert_same(trained, ascentloop.fly_in_process(scenario, nominal, seed=5, guidance=Linear))
    open_loop = ascentloop.fly_in_process(scenario, nominal, seed=5, guidance="open-loop")
    assert math.dist(trained.trajectory.position_m[-1], open_loop.trajectory.position_m[-1]) > 100


def test_a_link_that_delivers_nothing_gives_an_episode_of_one_step(hopper, nominal):
    dead = hopper.with_values({"faults": [{"kind": "outage", "start_s": 0.0, "duration_s": 9000.0}]})
    _, rewards, infos = episode(AscentEnv(dead, plan=nominal))
    assert len(rewards) == 1 and rewards[0] < 0 and not infos[-1]["flight"].succeeded


@pytest.mark.parametrize("action", [[0.0], [0.0, np.nan, 0.0, 0.0], "up", None])
def test_a_bad_action_is_named_and_leaves_the_flight_where_it_was(exact, action):
    exact.reset()
    with pytest.raises(InputError, match="an action must be 4 finite numbers"):
        exact.step(action)
    assert exact.step(ZERO)[4]["state"].time_s == 2.0


def test_a_step_outside_an_episode_asks_for_a_reset(exact):
    for _ in range(2):
        with pytest.raises(gymnasium.error.ResetNeeded):
            exact.step(ZERO)
        episode(exact)


def test_the_example_tunes_a_policy_that_beats_open_loop_on_other_seeds(tmp_path):
    script = Path(__file__).parents[2] / "examples" / "tune_policy.py"
    sizes = ("--generations", "3", "--population", "12", "--flights", "1", "--runs", "4")
    done = subprocess.run(
        [sys.executable, script, *sizes], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    tuned_km, open_loop_km = map(float, re.findall(r"median apsis error (\S+) km", done.stdout))
    assert tuned_km < open_loop_km / 2
