import math
import tomllib
import unittest

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import ascentloop
from ascentloop.campaigns.statistics import flat_errors
from ascentloop.strategies import Case, errors, launchers, targets, vehicles

QUICK = settings(
    max_examples=20,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)


@QUICK
@given(
    (st.sampled_from(["vega-harsh", "delta3-gto"]) | launchers())
    .flatmap(vehicles)
    .flatmap(targets)
    .flatmap(errors)
)
def test_any_chain_of_strategies_gives_a_scenario_that_loads(case):
    assert case.scenario.stages


@QUICK
@given(launchers())
def test_an_invented_launcher_has_the_speed_for_a_low_orbit(case):
    mass_kg, speed_m_s = case.scenario.vehicle.payload_kg, 0.0
    for stage in reversed(case.scenario.stages.values()):
        empty_kg = mass_kg + stage.dry_kg
        mass_kg = empty_kg + stage.propellant_kg
        exhaust_m_s = 1e3 * stage.vacuum_thrust_kN * stage.burn_time_s / stage.propellant_kg
        speed_m_s += exhaust_m_s * math.log(mass_kg / empty_kg)
    assert 9500 < speed_m_s < 11500


@QUICK
@given(errors("vega-flight", sigmas=3, at_most=1))
def test_a_single_error_stays_within_its_sigmas(case):
    sigmas = {"burn_rate": 0.01, "isp": 0.003, "drag": 0.03, "density": 0.03, "upper_density": 0.1}
    drawn = flat_errors(case.scenario.truth)
    assert len(drawn) <= 1
    assert all(abs(value - 1) <= 3 * sigmas[key.split(".")[-1]] + 1e-9 for key, (value,) in drawn.items())


def test_a_failure_shrinks_to_a_file_with_only_the_error_to_blame(tmp_path):
    path = tmp_path / "smallest.toml"

    @settings(QUICK, max_examples=200)
    @given(errors("vega-flight", sigmas=2))
    def a_slow_second_stage_is_harmless(case):
        with case.saved_on_failure(path):
            assert flat_errors(case.scenario.truth).get("stages.second.burn_rate", [1])[0] > 0.9905

    with pytest.raises(AssertionError):
        a_slow_second_stage_is_harmless()
    truth = {"stages": {"second": {"burn_rate": 0.99}}}
    assert tomllib.loads(path.read_text()) == {"format": 1, "extends": "vega-flight", "truth": truth}
    assert ascentloop.load(path).truth.stages["second"].burn_rate == 0.99


@pytest.mark.parametrize(
    ("stop", "is_saved"),
    [
        (pytest.fail.Exception, True),
        (SystemExit, True),
        (pytest.skip.Exception, False),
        (unittest.SkipTest, False),
        (KeyboardInterrupt, False),
    ],
)
def test_a_case_is_saved_after_any_failure_but_not_after_a_skip_or_ctrl_c(stop, is_saved, tmp_path):
    with pytest.raises(stop), Case.of("vega-flight").saved_on_failure(tmp_path / "case.toml"):
        raise stop("stopped")
    assert (tmp_path / "case.toml").exists() == is_saved


@pytest.mark.parametrize("name", ["vega-harsh", "delta3-gto"])
def test_a_case_made_from_a_loaded_scenario_keeps_all_of_it(name):
    scenario = ascentloop.load(name)
    assert Case.of(scenario).scenario == scenario
