"""The kernels' cache where the install and the home cannot be written, shown on one small kernel."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it has no shared temporary folder")
KERNELS = Path(__file__).parents[2] / "guidance" / "kernels"
KERNEL = "from compiler import kernel\n@kernel(1.0)\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def run(tmp_path):
    """Files stand where the caches' folders would be made, which stops root too."""
    for name in ("install", "tmp"):
        (tmp_path / name).mkdir()
    for name in ("cache.py", "calling.py", "compiler.py", "workshop.py"):
        source = (KERNELS / name).read_text().replace("from guidance.kernels.", "from ")
        source = source.replace("from guidance.kernels import", "import")
        (tmp_path / "install" / name).write_text(source)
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


def test_a_cached_kernel_makes_arrays_and_raises_with_no_compiler_loaded(run, tmp_path):
    source = """
import sys, numpy as np
from compiler import kernel
@kernel(1.0)
def double(x):
    return np.full(int(x), 2.0).sum()
try:
    double(-1.0)
except ValueError as error:
    print(error, {"numba.np.arrayobj", "scipy.linalg"} & {*sys.modules}, file=sys.stderr)
"""
    (tmp_path / "install" / "small.py").write_text(source)
    assert "numba.np.arrayobj" in run()
    assert run() == "negative dimensions not allowed set()\n"


def test_a_numba_whose_insides_differ_loads_the_cache_in_its_own_way(run):
    run()
    assert run("import cache; cache.binding = None") == ""


def test_a_numba_whose_entries_cannot_be_given_checks_keeps_its_dispatcher(run):
    run("import calling; calling._IS_KNOWN = False; from small import double; double.signatures")
