import pytest

import ascentloop


@pytest.fixture(scope="session")
def fly_vega(vega_flight, vega_flight_plan):
    def fly(values, guidance="convex"):
        scenario = vega_flight.with_values(values)
        return ascentloop.fly_in_process(scenario, vega_flight_plan.flight_plan, guidance=guidance)

    return fly
