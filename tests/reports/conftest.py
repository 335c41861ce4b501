import dataclasses

import numpy as np
import pytest

import ascentloop
from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.runs import FIGURES
from ascentloop.flight import fly_in_process


@pytest.fixture(scope="session")
def flight(vega_flight, vega_flight_plan):
    outage = {"kind": "outage", "start_s": 250, "duration_s": 15}
    scenario = vega_flight.with_values(
        {"faults": [outage], "guidance": {"period_s": 5, "coast_period_s": 60}}
    )
    flown = fly_in_process(scenario, vega_flight_plan.flight_plan, seed=1)
    return dataclasses.replace(flown, plan=vega_flight_plan)


@pytest.fixture(scope="session")
def sweep():
    return ascentloop.sweep("vega-polar", "splashdown.latitude_deg", [68, 62])


@pytest.fixture(scope="session")
def invented_campaign(vega_flight):
    """Builds a campaign of any size from random numbers, with no flying."""

    def build(runs, guidance="convex", spread=1.0):
        random = np.random.default_rng(runs)
        errors = {f"stages.{name}.isp": random.normal(1, 0.002, (runs, 1)) for name in vega_flight.stages}
        figures = {name: spread * random.normal(0, 1, runs) for name in FIGURES}
        figures["propellant_left_kg"] += 50 + 3000 * (errors["stages.third.isp"][:, 0] - 1)
        centres = {"first": (2, -53), "second": (14, -54), "fairing": (15, -54), "third": (62, -57)}
        missed = np.abs(figures["apsis_error_km"]) > 3
        return Campaign(
            scenario=vega_flight,
            guidance=guidance,
            seed=0,
            folder=None,
            resumed=0,
            seeds=np.arange(runs),
            status=np.where(missed, "missed", "success"),
            causes=tuple("the apogee is off" * int(it) for it in missed),
            missed=tuple(("apsis",) * int(it) for it in missed),
            figures=figures,
            impacts={
                body: random.normal(centre, 0.1 * spread, (runs, 2)) for body, centre in centres.items()
            },
            errors=errors,
        )

    return build
