"""The kernels' cache where the install and the home cannot be written, shown on one small kernel."""

import os
import stat
import subprocess
import sys

import pytest

from guidance.toolchain.linking import is_supported

pytestmark = pytest.mark.skipif(not is_supported(), reason="numba keeps the kernels here")
KERNEL = "from guidance.toolchain.decorators import kernel\n@kernel(1.0)\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def run(tmp_path):
    """Files stand where the caches' folders would be made, which stops root too."""
    for name in ("install", "tmp"):
        (tmp_path / name).mkdir()
    (tmp_path / "install" / "small.py").write_text(KERNEL)
    (tmp_path / "install" / "__pycache__").touch()
    (tmp_path / "home").touch()
    places = {"PYTHONPATH": "install", "HOME": "home", "XDG_CACHE_HOME": "home", "TMPDIR": "tmp"}
    environment = os.environ | {name: str(tmp_path / place) for name, place in places.items()}
    environment.pop("NUMBA_CACHE_DIR", None)

    def start(first="pass"):
        command = [sys.executable, "-c", f"{first}; import small; print(small.double(21.0))"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
        assert done.stdout == "42.0\n", done.stderr
        return done.stderr

    return start


def test_kernels_compile_once_into_a_private_folder_and_say_so_with_no_terminal(run, tmp_path):
    assert "Compiling the guidance kernels" in run()
    (folder,) = (tmp_path / "tmp").iterdir()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert run() == ""


def test_a_folder_that_others_can_write_is_left_alone_and_the_kernels_still_run(run, tmp_path):
    folder = tmp_path / "tmp" / f"ascentloop-kernels-{os.geteuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    assert "nowhere to keep them" in run()
    assert not list(folder.iterdir())


def test_a_cache_that_does_not_fit_is_named_and_the_kernels_still_run(run, tmp_path):
    said = run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))")
    assert str(tmp_path / "tmp") in said and "File too large" in said


def test_a_kernel_is_compiled_again_when_one_that_it_imports_changes(run, tmp_path):
    small, other = tmp_path / "install" / "small.py", tmp_path / "install" / "other.py"
    small.write_text(f'"""\nfrom guidance.kernels.other import FACTOR\n"""\n{KERNEL}')
    other.write_text("FACTOR = 1")
    assert "Compiling" in run()
    assert run() == ""
    other.write_text("FACTOR = 2")
    assert "Compiling" in run()


def test_a_kernel_is_compiled_again_for_another_processor(run):
    run()
    assert "Compiling" in run("from llvmlite import binding; binding.get_host_cpu_name = lambda: 'x86-64'")


def test_a_damaged_kernel_is_compiled_and_kept_again(run, tmp_path):
    run()
    (stored,) = (tmp_path / "tmp").glob("*/*.kernel")
    data = bytearray(stored.read_bytes())
    data[len(data) // 2] ^= 1
    stored.write_bytes(data)
    assert "Compiling" in run()
    assert run() == ""


def test_kernels_that_came_with_a_read_only_install_are_used(run, tmp_path):
    (tmp_path / "install" / "__pycache__").unlink()
    assert "Compiling" in run()
    assert run("import os; os.access = lambda *_: False") == ""  # root can write whatever the mode


def test_a_chosen_folder_is_used_in_place_of_the_install(run, tmp_path):
    (tmp_path / "install" / "__pycache__").unlink()
    run()
    assert "Compiling" in run(f"import os; os.environ['NUMBA_CACHE_DIR'] = {str(tmp_path / 'chosen')!r}")
    assert len(list((tmp_path / "chosen").rglob("*.kernel"))) == 1


def test_a_kept_kernel_needs_no_numba_until_it_raises_and_then_shares_its_memory_with_it(run, tmp_path):
    source = """
import sys, numpy as np
from typing import NamedTuple
from guidance.toolchain.decorators import kernel
class Pair(NamedTuple):
    values: np.ndarray
    total: float
@kernel(1.0)
def twos(x):
    values = np.full(int(x), 2.0)
    return Pair(values, values.sum())
double = lambda x: twos(x).total
kept = twos(3.0)
print(kept, "numba" in sys.modules, file=sys.stderr)
try:
    twos(-1.0)
except ValueError as error:
    import numba
    print(error, numba.njit(lambda values: values + 1)(kept.values), file=sys.stderr)
del kept
"""
    (tmp_path / "install" / "small.py").write_text(source)
    assert "True" in run()
    assert run().splitlines() == [
        "Pair(values=array([2., 2., 2.]), total=6.0) False",
        "negative dimensions not allowed [3. 3. 3.]",
    ]


def test_where_linking_is_untried_numba_keeps_and_calls_the_kernels(run, tmp_path):
    first = "from guidance.toolchain import linking; linking.numba_version = lambda: '0.99.0'"
    assert "numba cannot keep" in run(first)
    (tmp_path / "install" / "__pycache__").unlink()
    assert "Compiling" in run(first)
    assert run(f"{first}; import small; small.double.signatures") == ""


def test_a_view_of_an_argument_that_a_kernel_returns_outlives_the_argument(run, tmp_path):
    source = """
import numpy as np
from guidance.toolchain.decorators import kernel
@kernel(np.zeros(1))
def rest(values):
    return values[1:]
def double(x):
    kept = rest(np.full(1_000_000, 2 * x))  # so large that freeing it unmaps it
    return kept[-1]
"""
    (tmp_path / "install" / "small.py").write_text(source)
    run()
