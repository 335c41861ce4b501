import pytest

import ascentloop


@pytest.fixture(scope="session")
def vega_polar_plan(vega_polar):
    return ascentloop.plan(vega_polar)


@pytest.fixture(scope="session")
def fly_open_loop():
    """Fly a plan open loop in the simulator, whose equations of motion are not the planner's."""

    def fly(scenario, plan):
        assert plan.converged, plan.message
        quiet = scenario.with_values(
            {"guidance": {"period_s": 10.0, "coast_period_s": 60.0}, "autopilot": {}}
        )
        return ascentloop.fly_in_process(quiet, plan.flight_plan, guidance="open-loop")

    return fly
