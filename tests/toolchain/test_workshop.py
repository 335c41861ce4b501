"""The first run's compiling, shown on a copy of the package that holds two small kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from guidance.toolchain.linking import is_supported

pytestmark = pytest.mark.skipif(not is_supported(), reason="numba keeps the kernels here")
TOOLCHAIN = Path(__file__).parents[2] / "guidance" / "toolchain"
KERNEL = "from guidance.toolchain.decorators import kernel\n@kernel(1.0)\ndef double(x):\n    return 2 * x\n"
USE = """
import sys
from guidance.kernels.{} import double
print(double(21.0), "compiled" if "numba" in sys.modules else "loaded")
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "guidance" / "kernels"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    (folder / "__init__.py").touch()
    shutil.copytree(TOOLCHAIN, folder.parent / "toolchain")
    for name in ("ascent.py", "small.py"):  # one of each share
        (folder / name).write_text(KERNEL)
    return folder


def run(package, *modules, first="pass"):
    """A process for each module, all at once. Returns what each printed, and what each said."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    options = {"cwd": package.parents[1], "env": environment, "text": True}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    commands = ([sys.executable, "-c", first + USE.format(module)] for module in modules)
    processes = [subprocess.Popen(command, **options, **pipes) for command in commands]
    return zip(*(process.communicate(timeout=120) for process in processes), strict=True)


def test_two_processes_wait_for_one_compiling_which_fills_the_whole_cache(package):
    printed, said = run(package, "small", "small")
    assert printed == ("42.0 loaded\n", "42.0 loaded\n")
    assert "".join(said).count("Compiling the guidance kernels") == 1
    assert list(run(package, "ascent")) == [("42.0 loaded\n",), ("",)]


def test_a_process_that_can_start_no_helper_compiles_for_itself(package):
    printed, said = run(package, "small", first="import sys; sys.executable = 'nowhere'")
    assert printed == ("42.0 compiled\n",)
    assert said[0].count("Compiling the guidance kernels") == 1


def test_a_kernel_that_does_not_compile_shows_its_error_to_the_process_that_needs_it(package):
    (package / "small.py").write_text(KERNEL.replace("2 * x", "x.twice"))
    printed, said = run(package, "small")
    assert printed == ("",) and "Unknown attribute 'twice'" in said[0]
