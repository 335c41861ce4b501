import queue
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import ascentloop
from ascentloop.planning import read_plan

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def hopper_file():
    return HERE.parent / "simulator" / "hopper.toml"


@pytest.fixture(scope="session")
def plan_file(hopper_file):
    return hopper_file.with_name("hopper-plan.json")


@pytest.fixture(scope="session")
def hopper(hopper_file):
    return ascentloop.load(hopper_file)


@pytest.fixture(scope="session")
def nominal(hopper, plan_file):
    return read_plan(plan_file, hopper.mission)


@pytest.fixture(autouse=True)
def odd_laws_are_importable(monkeypatch):
    monkeypatch.syspath_prepend(HERE)


@pytest.fixture
def serve(hopper, nominal):
    """Starts `simulate` in a thread, on a free loopback port. Gives its endpoints and its future flight."""
    with ThreadPoolExecutor() as pool:

        def start(scenario=hopper, **options):
            notes = queue.Queue()
            options = {"nominal": nominal, "network": ascentloop.Network(timeout_s=10)} | options
            flight = pool.submit(
                ascentloop.simulate, scenario, "tcp://127.0.0.1:*", announce=notes.put, **options
            )
            return *(line.split()[-1] for line in notes.get(timeout=30).splitlines()), flight

        yield start
