import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest


@pytest.fixture
def laws(tmp_path, monkeypatch):
    """An empty working folder in which `tiny_laws` can be imported, by worker processes too."""
    shutil.copy(Path(__file__).with_name("tiny_laws.py"), tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    yield tmp_path
    sys.modules.pop("tiny_laws", None)


@pytest.fixture
def spawn(laws):
    """Starts `python ARGUMENTS` in its own process group, as a shell would, and ends it after the test."""
    started = []

    def start(*arguments):
        with (laws / f"process-{len(started)}.log").open("w") as log:
            command = [sys.executable, *map(str, arguments)]
            started.append(
                psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT, start_new_session=True)
            )
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.kill()
            process.wait(30)


@pytest.fixture
def wait_until():
    def wait(condition, limit_s=120):
        deadline = time.monotonic() + limit_s
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.05)

    return wait


@pytest.fixture
def is_gone():
    def gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return gone
