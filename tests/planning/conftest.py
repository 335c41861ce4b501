import shutil
from pathlib import Path

import pytest

import ascentloop

FIRST_RELEASE = Path(__file__).parents[1] / "releases" / "0.1.0"


@pytest.fixture(scope="session")
def dart():
    """It plans in 0.03 s, and flies in 0.1 s."""
    return ascentloop.load(FIRST_RELEASE / "dart.toml")


@pytest.fixture
def dart_file():
    return FIRST_RELEASE / "dart.toml"


@pytest.fixture
def first_release(tmp_path):
    """A copy of one of the folders that the first release wrote."""
    return lambda name: Path(shutil.copytree(FIRST_RELEASE / name, tmp_path / name))


@pytest.fixture
def flown_here(monkeypatch):
    """Flies campaigns in this process, which saves starting a worker for each. It lists the flights."""
    from ascentloop.campaigns.pools import WorkerPool
    from ascentloop.campaigns.runs import Run, run_seed

    flights = []

    def fly(pool, index):
        job, seed = pool._job, run_seed(pool._job.seed, index)
        flights.append((job.scenario, index))
        flight = ascentloop.fly_in_process(job.scenario, job.nominal, seed=seed, guidance=job.guidance)
        return Run.of_flight(index, seed, flight)

    monkeypatch.setattr(WorkerPool, "fly", fly)
    return flights
