from pathlib import Path

import pytest

import ascentloop
from ascentloop.planning import read_plan

TESTS = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def hopper():
    """A flight of 140 s with every kind of phase, and an upper stage that can throttle."""
    dispersions = {"drag": 0.05, "stages": {name: {"burn_rate": 0.02} for name in ("booster", "upper")}}
    values = {"dispersions": dispersions, "stages.upper.min_throttle": 0.5, "limits.angle_of_attack_deg": 3.0}
    return ascentloop.load(TESTS / "simulator" / "hopper.toml", values | {"guidance.period_s": 2.0})


@pytest.fixture(scope="session")
def nominal(hopper):
    return read_plan(TESTS / "simulator" / "hopper-plan.json", hopper.mission)
