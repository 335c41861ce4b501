"""Against a real Dask scheduler and real workers, all on loopback."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client

import ascentloop
from ascentloop.campaigns import cluster, pools

LOOPBACK_ONLY = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
ONE_THREAD = ("--nthreads", 1, "--no-nanny")


@pytest.fixture
def scheduler(spawn, wait_until):
    file = Path("scheduler.json")
    process = spawn("-m", "dask", "scheduler", "--port", 0, "--scheduler-file", file, *LOOPBACK_ONLY)
    wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    process.address = json.loads(file.read_text())["address"]
    return process


def fly(runs, **settings):
    return ascentloop.campaign("vega-flight", runs, guidance="tiny_laws:Gated", **settings)


def test_a_cluster_that_loses_a_worker_gives_the_local_result(scheduler, spawn, wait_until, is_gone):
    class ThinAir:
        def __init__(self, mission, rng):
            self.factor = rng.uniform(0.5, 0.6)

        def density_kg_m3(self, time_s, position_m, altitude_m, density_kg_m3):
            return self.factor * density_kg_m3

    limit = ascentloop.PathLimit("density", lambda p: p.density_kg_m3, at_most=2.0)
    parts = {"limits": [limit], "environment": ThinAir}
    Path("gate").touch()
    options = (*ONE_THREAD, *LOOPBACK_ONLY)
    doomed, survivor = (spawn("-m", "dask", "worker", scheduler.address, *options) for _ in range(2))
    with ThreadPoolExecutor(1) as background:
        running = background.submit(fly, 12, scheduler=scheduler.address, out="cluster", **parts)
        try:
            wait_until(
                lambda: running.done() or len(list(Path().glob("waiting-*"))) == 2
            )  # both in mid-flight
            flyers = [int(path.name.removeprefix("waiting-")) for path in Path().glob("waiting-*")]
            doomed.kill()
            doomed.wait(30)
        finally:
            Path("gate").unlink()
        assert running.result(120).failures == {"guidance-failed": 12}
    wait_until(lambda: all(map(is_gone, flyers)), limit_s=20)
    assert len(flyers) == 2 and survivor.poll() is None

    assert fly(12, workers=1, out="local", **parts).figures["max_density"].max() < 1
    assert Path("cluster/runs.csv").read_text() == Path("local/runs.csv").read_text()


def test_a_cluster_that_stays_empty_or_dies_ends_the_campaign_unfinished(scheduler, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "EMPTY_CLUSTER_LIMIT_S", 0.5)
        with pytest.raises(ConnectionError, match="has had no worker"):
            fly(2, scheduler=scheduler.address, out="out")

    def kill_the_scheduler_and_wait(*arguments, wait=pools.wait, **keywords):
        if scheduler.poll() is None:
            scheduler.kill()
        return wait(*arguments, **keywords)

    monkeypatch.setattr(pools, "wait", kill_the_scheduler_and_wait)
    with pytest.raises(ConnectionError, match="lost the Dask scheduler"):
        fly(2, scheduler=scheduler.address, out="out")
    assert json.loads(Path("out/summary.json").read_text())["status"] == "incomplete"


def test_an_address_with_no_scheduler_is_bad_input(laws, monkeypatch):
    monkeypatch.setattr(cluster, "SCHEDULER_LIMIT_S", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(ascentloop.InputError, match="no Dask scheduler answers"):
            fly(1, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_a_worker_with_other_code_or_none_is_refused_by_name(scheduler, spawn, wait_until, monkeypatch):
    old_law = Path("tiny_laws.py").read_text() + "GAIN = 0\n"
    elsewhere = {
        "it has ascentloop 0.1.0": ("ascentloop.py", "__version__ = '0.1.0'"),
        "it cannot import ascentloop": ("ascentloop.py", "raise ModuleNotFoundError('no ascentloop')"),
        "its copy of the module tiny_laws": ("tiny_laws.py", old_law),
    }
    with Client(scheduler.address, set_as_default=False) as client:
        for number, (cause, (name, text)) in enumerate(elsewhere.items()):
            machine = Path(f"machine-{number}").absolute()
            machine.mkdir()
            (machine / name).write_text(text)
            with monkeypatch.context() as patch:
                patch.chdir(machine)  # which `python -m` puts first on the path
                worker = spawn("-m", "dask", "worker", scheduler.address, *ONE_THREAD, *LOOPBACK_ONLY)
            wait_until(client.nthreads)
            (address,) = client.nthreads()
            with pytest.raises(ascentloop.InputError, match=f"worker {address} is refused: {cause}"):
                fly(2, scheduler=scheduler.address, out="out")
            assert worker.poll() is None and not list(Path("out").glob("runs/*"))
            worker.kill()
            wait_until(lambda: not client.nthreads())
