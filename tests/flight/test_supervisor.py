"""The process supervisor, on children that are not ours."""

import os
import sys

import psutil
import pytest

from ascentloop.processes import Process, ProcessDied, PythonProcess

CHILDREN = """
import subprocess, sys

def echo(parent, prefix):
    print("noise", sys.stdin.read())
    parent.send(prefix + parent.receive(60))

def start_another_and_fail(parent):
    parent.send(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]).pid)
    parent.receive(60)
    raise OSError("no luck")
"""


@pytest.fixture(autouse=True)
def children(tmp_path, monkeypatch):
    (tmp_path / "children.py").write_text(CHILDREN)
    monkeypatch.syspath_prepend(tmp_path)


def test_a_long_message_passes_whole_whatever_the_child_prints_or_reads(capfd):
    child, text = PythonProcess("children:echo", "heard "), os.urandom(200_000).hex()
    child.send(text)
    assert child.receive(60) == f"heard {text}"
    assert (child.stop(60), *capfd.readouterr()) == (0, "", "noise \n")


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot kill a process group")
def test_an_isolated_child_that_fails_is_explained_and_leaves_no_process_of_its_own():
    child = PythonProcess("children:start_another_and_fail", isolated=True)
    grandchild = psutil.Process(child.receive(60))
    child.send(None)
    with pytest.raises(ProcessDied, match="exited with status 1: OSError: no luck"):
        child.receive(60)
    survivors = psutil.wait_procs([grandchild], timeout=2)[1]
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in survivors)


def test_any_program_may_exit_within_its_grace_and_is_killed_after_it(capfd):
    assert Process([sys.executable, "-c", "print('done'); raise SystemExit(3)"]).stop(60) == 3
    assert capfd.readouterr() == ("", "done\n")
    stuck = Process([sys.executable, "-c", "import time; time.sleep(600)"])
    assert stuck.exit_status is None
    assert stuck.stop(0.1) != 0
