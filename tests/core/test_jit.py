"""The kernels' cache never runs stale code, and a cache that cannot be used costs only time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import guidance

COMPILING = "Compiling the kernels"
FILES = {
    "constants.py": "import numpy as np\nFACTOR = 2.0\nTABLE = np.ones(2000)\nOFFSET = 0.0\n",
    "helper.py": """
import numpy as np
import constants
from constants import FACTOR, TABLE
from interfaces.jit import inner

@inner
def scale(x):
    return FACTOR * np.abs(x) * TABLE[1000] + constants.OFFSET
""",
    "small.py": """
import numpy as np
from interfaces.jit import kernel
from helper import scale

@kernel
def double(x: float) -> float:
    return scale(x) + np.zeros(1).copy()[0]
""",
}


def python(code, folder, **variables):
    paths = os.pathsep.join([str(folder), str(Path(guidance.__file__).parents[1])])
    environment = os.environ | {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": "1"}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", code]
    done = subprocess.run(
        command, cwd=folder, env=environment | variables, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return float(done.stdout), done.stderr


@pytest.fixture
def run(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return lambda first="pass", **variables: python(
        f"{first}\nimport small\nprint(small.double(21.0))", tmp_path, **variables
    )


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_kernel_compiles_once_and_again_after_an_edit_to_anything_that_it_reads(run, tmp_path):
    result, said = run()
    assert result == 42 and COMPILING in said
    assert run() == (42, "")
    edit(tmp_path / "constants.py", "FACTOR = 2.0", "FACTOR = 3.0")
    assert run()[0] == 63
    edit(tmp_path / "constants.py", "OFFSET = 0.0", "OFFSET = 0.5")
    assert run()[0] == 63.5
    edit(tmp_path / "constants.py", "OFFSET =", "TABLE[1000] = 2.0\nOFFSET =")
    assert run()[0] == 126.5
    edit(tmp_path / "helper.py", "+ constants", "- constants")
    assert run()[0] == 125.5
    edit(tmp_path / "constants.py", "OFFSET =", "UNREAD = 1\nOFFSET =")
    assert run() == (125.5, "")


def test_guidance_follows_an_edit_to_the_standard_air(tmp_path):
    """Half of the upper air's factor acts in the middle of its fade, and none at the fade's start."""
    for package in ("guidance", "interfaces"):
        shutil.copytree(Path(guidance.__file__).parents[1] / package, tmp_path / package)
    code = """
import numpy as np
from guidance.dynamics import environment, vehicle
from guidance.dynamics.propagation import path_points
from interfaces.mission import Earth

air, areas, calm = environment.air_table(Earth()), np.ones((1, 2, 1)), np.zeros((3, 0))
tables = air, areas, calm, np.zeros((1, 2))
world = environment.World(4e14, 6e6, 0.0, 0.0, 0.0, (0.0, 0.0, 1.0), 1.0, 1.0, 1.0, 1.0, *tables)
node = np.zeros((1, vehicle.NODE_WIDTH))
node[0, 0], node[0, vehicle.MASS] = 6e6 + 80e3, 1.0
usual, denser = (path_points(each, node) for each in (world, world._replace(upper_density=2.0)))
print(denser.density_kg_m3[0] / usual.density_kg_m3[0])
"""
    assert python(code, tmp_path)[0] == pytest.approx(1.5)
    edit(tmp_path / "interfaces" / "atmosphere.py", "(60e3, 100e3)", "(80e3, 100e3)")
    assert python(code, tmp_path)[0] == pytest.approx(1.0)


def test_with_nowhere_to_write_the_kernels_run_and_say_what_to_set(run, tmp_path):
    """Files stand where the caches' folders would be made, which stops root too."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    result, said = run(HOME=str(tmp_path / "home"), XDG_CACHE_HOME=str(tmp_path / "home"))
    assert result == 42 and "Set NUMBA_CACHE_DIR" in said


def test_on_a_full_disk_the_kernels_run(run):
    result, said = run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))")
    assert result == 42 and "cannot cache" in said


def test_with_a_damaged_cache_the_kernels_run(run, tmp_path):
    run()
    (stored,) = tmp_path.glob("__pycache__/*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    result, said = run()
    assert result == 42 and "cannot cache" in said


def test_the_kernels_run_on_a_numba_that_lacks_the_private_option(run):
    without = "from numba.core.cpu import CPUTargetOptions as options; del options.__mro__[1]._nrt"
    check = "from interfaces.jit import _no_refcounts; assert _no_refcounts() == {}"
    assert run(f"{without}; {check}")[0] == 42


def test_the_kernels_run_as_python_for_a_debugger(run):
    assert run(NUMBA_DISABLE_JIT="1") == (42, "")
