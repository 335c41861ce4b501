import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

import ascentloop
from ascentloop.planning import read_plan

TESTS = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def hopper():
    return ascentloop.load(TESTS / "simulator" / "hopper.toml")


@pytest.fixture(scope="session")
def nominal(hopper):
    return read_plan(TESTS / "simulator" / "hopper-plan.json", hopper.mission)


@pytest.fixture(scope="session")
def open_loop(hopper, nominal):
    return ascentloop.fly_in_process(hopper, nominal, guidance="open-loop")


@pytest.fixture(scope="session")
def compiler():
    if not shutil.which("cc"):
        pytest.skip("this needs a C compiler")
    return "cc"


@pytest.fixture(scope="session")
def build(compiler, tmp_path_factory):
    """Builds a target of the C example, with warnings as errors, and gives its path."""
    folder = tmp_path_factory.mktemp("c") / "example"
    shutil.copytree(TESTS.parent / "examples" / "c-client", folder, copy_function=shutil.copy)

    def make(target):
        flags = "CFLAGS=-std=c11 -Wall -Wextra -Werror"
        subprocess.run(["make", "-B", "-C", folder, flags, target], check=True, timeout=120)
        return folder / target

    return make


@pytest.fixture(scope="session")
def law_serial(build):
    return build("law-serial")


@pytest.fixture
def c_device(law_serial):
    """Starts the C serial program, and gives the name of its pseudo-terminal."""
    with subprocess.Popen([law_serial], stdout=subprocess.PIPE, text=True) as program:
        yield program.stdout.readline().strip()
        program.kill()


@pytest.fixture
def no_child_is_left():
    before = set(psutil.Process().children(recursive=True))
    yield
    assert set(psutil.Process().children(recursive=True)) <= before
