"""The public estimator, propagator and nominal with margins, against the simulator's truth."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

import ascentloop
from ascentloop import InputError, PathLimit, Simulation
from ascentloop.laws import Command, Estimator, OpenLoop, Propagator, Steering, Throttle, plan_with_margins


def estimated(simulation, seed=None, command=None):
    """Fly open loop, or by one command, and yield each estimate with the truth at its instant."""
    estimator, law = Estimator(simulation.mission), OpenLoop(simulation.mission, simulation.nominal)
    state = simulation.reset(seed=seed)
    while state is not None:
        yield estimator.update(state), simulation.true_state
        sent = law.command(state)
        if command is not None:
            sent = Command(
                steering=sent.steering | command.steering,
                throttle=sent.throttle | command.throttle,
                phase_ends_s={state.phase: sent.phase_ends_s[state.phase]} | command.phase_ends_s,
            )
        estimator.note(sent)
        state = simulation.step(sent)


@pytest.mark.parametrize("inertial", [{}, {"sensors.inertial": {"bias_m_s2": 0.02, "gnss_period_s": 10.0}}])
def test_the_covariance_describes_the_errors_of_the_motion_and_the_factors(hopper, nominal, inertial):
    noisy = hopper.with_values({"sensors.position_m": 30.0, "sensors.velocity_m_s": 0.5} | inertial)
    simulation, squares, errors_m = Simulation(noisy, plan=nominal), [], []
    for seed in range(12):
        estimate, true = next(it for it in estimated(simulation, seed) if it[0].time_s >= 40)
        rate = 6 + list(estimate.factors).index("stages.upper.burn_rate")
        true_rate, rows = simulation.truth.stages["upper"].burn_rate, [*range(6), rate]
        error = [*(estimate.position_m - true.position_m), *(estimate.velocity_m_s - true.velocity_m_s)]
        error.append(estimate.factors["stages.upper.burn_rate"] - true_rate)
        squares.append(error @ np.linalg.solve(estimate.covariance[np.ix_(rows, rows)], error))
        errors_m += error[:3]
        assert estimate.mass_kg == pytest.approx(true.mass_kg, abs=0.1)
        assert estimate.covariance[rate, rate] < 0.002**2  # It was 0.02 on the pad.
    # The filter allows for errors that this flight lacks, so its sigmas may be up to twice too wide.
    assert 7 * 12 / 2**2 < sum(squares) < chi2.ppf(0.999, 7 * 12)
    assert np.std(errors_m) < 15.0


TILT = Steering(time_s=(1.0, 7.3, 20.0), vectors=((1.0, 0.2, 0.5), (0.8, 0.6, 0.4), (0.7, 0.6, 0.6)))
LEAN = Steering(frame="airflow", time_s=(0.0, 9.0), vectors=((0.0, 0.03, -0.02), (0.02, -0.01, 0.04)))
CHANGED = Command(
    steering={"turn": LEAN, "burn": TILT},
    throttle={"burn": {"upper": Throttle(time_s=(3.0, 11.0), levels=(1.0, 0.2))}},
    phase_ends_s={"covered": 33.0, "burn": 61.5, "coast": 90.0},
)
TO_EMPTY = Command(
    throttle={"relight": {"upper": Throttle(time_s=(0.0, 30.0), levels=(0.6, 0.9))}},
    phase_ends_s={"relight": 1000.0},
)


@pytest.mark.parametrize(
    ("command", "values", "within_m"),
    [
        (None, {}, 5.0),
        (CHANGED, {}, 5.0),
        (TO_EMPTY, {}, 5.0),
        (
            CHANGED,
            {"autopilot.lag_s": 0.6, "earth.shape": "wgs84"},
            100.0,
        ),  # The lag moves the end by kilometres.
    ],
)
def test_a_command_is_propagated_to_where_the_simulator_flies_it(hopper, nominal, command, values, within_m):
    simulation = Simulation(hopper.with_values(values), plan=nominal)
    estimates = [estimate for estimate, _ in estimated(simulation, command=command)]
    flown, propagator = simulation.flight.trajectory, Propagator(simulation.mission, nominal)
    for estimate in (Estimator(simulation.mission).estimate, estimates[7], estimates[22]):
        path = propagator.propagate(estimate, command)
        assert (path.time_s[0], path.time_s[-1]) == pytest.approx(
            (estimate.time_s, flown.time_s[-1]), abs=0.01
        )
        assert np.linalg.norm(path.position_m[-1] - flown.position_m[-1]) < within_m
        assert path.mass_kg[-1] == pytest.approx(flown.mass_kg[-1], abs=0.01)


def test_a_propagation_uses_the_estimated_motor_and_stops_where_it_is_told(hopper, nominal):
    simulation = Simulation(hopper.with_values({"truth.stages.upper.burn_rate": 1.04}), plan=nominal)
    estimate = next(it for it, _ in [*estimated(simulation)] if it.phase == "burn")
    propagator, flown = Propagator(simulation.mission, nominal), simulation.flight.trajectory
    path, row = propagator.propagate(estimate, until="burn"), flown.phase.index("coast")
    assert [hopper.phases[index].name for index in path.phase[[0, -1]]] == ["burn", "burn"]
    assert path.velocity_m_s[-1] == pytest.approx(flown.velocity_m_s[row], abs=0.5)  # 4% is tens of m/s.
    with pytest.raises(InputError, match="no phase named 'brun'"):
        propagator.propagate(estimate, Command(phase_ends_s={"brun": 1.0}))
    with pytest.raises(InputError, match="until='turn': that phase is over"):
        propagator.propagate(estimate, until="turn")


def test_margins_keep_the_limits_in_denser_air_where_the_nominal_breaks_them(vega_flight, vega_flight_plan):
    scenario = vega_flight.with_values({"truth.upper_density": 1.15, "guidance.period_s": 10.0})
    safer = plan_with_margins(vega_flight.mission, vega_flight_plan.flight_plan)
    assert safer.converged and 0 < safer.propellant_left_kg < vega_flight_plan.propellant_left_kg
    flights = [
        ascentloop.fly_in_process(scenario, it, guidance="open-loop") for it in (vega_flight_plan, safer)
    ]
    assert [flight.limits["heat-flux"].kept for flight in flights] == [False, True]
    assert flights[1].succeeded


def test_a_users_limit_gets_a_margin_and_a_plan_with_no_limit_stays_as_it_is():
    def climb_m_s(path):
        return np.vecdot(path.position_m, path.velocity_m_s) / np.linalg.norm(path.position_m, axis=1)

    scenario = ascentloop.load("lunar-ascent")
    free = ascentloop.plan(scenario)
    same = plan_with_margins(scenario.mission, free.flight_plan)
    assert same.converged and same.propellant_left_kg == pytest.approx(free.propellant_left_kg, abs=0.01)

    limits = [PathLimit("climb", climb_m_s, at_most=0.9 * climb_m_s(free.trajectory).max(), unit="m/s")]
    plan = ascentloop.plan(scenario, limits=limits)
    safer = plan_with_margins(scenario.mission, plan.flight_plan, limits)
    assert safer.converged and safer.limits["climb"].worst < 0.98 * plan.limits["climb"].worst


def test_the_example_law_reaches_the_orbit_that_open_loop_misses(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    scenario = ascentloop.load("lunar-ascent", {"guidance.period_s": 10.0})
    plan = ascentloop.plan(scenario)
    laws = ("predictor_law:PredictorCorrector", "open-loop")
    flights = [ascentloop.fly_in_process(scenario, plan, seed=1, guidance=law) for law in laws]
    assert [flight.succeeded for flight in flights] == [True, False]
