"""An FMU flies with any subset of the signals, and one that goes wrong fails only its own flight."""

import math
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pytest

import ascentloop
from ascentloop.computers.fmu import fmu_law

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the units are built for Linux")

HERE = Path(__file__).parent
BINARY = "binaries/x86_64-linux/odd.so"
DESCRIPTION = """<fmiModelDescription fmiVersion="3.0" modelName="odd" instantiationToken="odd">
<CoSimulation modelIdentifier="odd" canHandleVariableCommunicationStepSize="true"
    fixedInternalStepSize="0.4"/>
<ModelVariables>
<Float64 name="time_s" valueReference="0" causality="input" start="0"/>
<Float64 name="phase_time_s" valueReference="1" causality="input" start="0"/>
<Int32 name="fault" valueReference="2" causality="parameter" variability="fixed" start="0"/>
<Float32 name="end_in_s" valueReference="3" causality="output"/>
</ModelVariables><ModelStructure><Output valueReference="3"/></ModelStructure></fmiModelDescription>"""


def pack(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


def soon(condition):
    give_up_s = time.monotonic() + 60
    while not condition() and time.monotonic() < give_up_s:
        time.sleep(0.05)
    return condition()


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def odd_unit(compiler, tmp_path_factory):
    library = tmp_path_factory.mktemp("unit") / "odd.so"
    source, header = HERE / "odd_unit.c", Path(fmpy.__file__).with_name("c-code") / "fmi3Functions.h"
    names = re.findall(r"^#define (fmi3\w+) +fmi3FullName", header.read_text(), re.MULTILINE)
    others = [f"-Wl,--defsym,{name}=refuse" for name in names if f"{name}(" not in source.read_text()]
    subprocess.run([compiler, "-shared", "-fPIC", source, "-lm", *others, "-o", library], check=True)
    files = {"modelDescription.xml": DESCRIPTION, BINARY: library.read_bytes()}
    return pack(library.with_suffix(".fmu"), files)


def test_an_fmi_3_unit_is_stepped_as_it_can_be_and_starts_again_in_mid_flight(hopper, nominal, odd_unit):
    scenario = hopper.with_values({"faults": [{"kind": "guidance-restart", "start_s": 21.5}]})
    flight = ascentloop.fly_in_process(scenario, nominal, guidance=f"fmu:{odd_unit}")
    assert flight.cause == ""
    assert [event.time_s for event in flight.events if event.kind == "cut-off"] == [33, 39]


def test_an_fmi_2_unit_answers_the_state_that_it_was_given(hopper, nominal, tmp_path, no_child_is_left):
    pytest.importorskip("pythonfmu")
    builder = [sys.executable, "-m", "pythonfmu", "build", "-f", HERE / "python_unit.py", "-d", tmp_path]
    subprocess.run(builder, check=True)
    flight = ascentloop.fly_in_process(hopper, nominal, guidance=f"fmu:{tmp_path / 'PythonUnit.fmu'}")
    direction = flight.trajectory.direction[np.searchsorted(flight.trajectory.time_s, 40.2)]
    assert (flight.cause, direction) == ("", pytest.approx([math.sqrt(0.5), math.sqrt(0.5), 0]))
    assert list(flight.notices) == ["the FMU has inputs that are not signals, and are not set: mass"]


@pytest.mark.parametrize(
    ("fault", "status", "cause"),
    [
        (1, "guidance-lost", "the FMU died: the process was ended by signal 11"),
        (2, "guidance-lost", "the FMU hung: it gave no answer for 2 s"),
        (
            3,
            "guidance-failed",
            "the FMU failed: fmi3DoStep failed with status 3 (error). the gain is singular",
        ),
        (4, "guidance-failed", "the FMU failed: it asked to end the simulation"),
    ],
)
def test_a_unit_that_goes_wrong_fails_its_flight_and_leaves_nothing_behind(
    hopper, nominal, odd_unit, fault, status, cause, tmp_path, monkeypatch, no_child_is_left
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    scenario = hopper.with_values({"guidance.options": {"fault": fault}})
    flight = ascentloop.fly_in_process(scenario, nominal, guidance=fmu_law(str(odd_unit), timeout_s=2.5))
    assert (flight.status, flight.trajectory.time_s[-1]) == (status, 10)
    assert flight.cause.startswith(f"at 10.0 s, {cause}")
    assert not list(tmp_path.glob("fmu-*"))
    assert fault != 2 or soon(lambda: has_ended(int(Path("helper.pid").read_text())))


def test_nothing_is_left_if_the_process_that_flies_a_hung_unit_is_killed(odd_unit, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    hopper = HERE.parent / "simulator" / "hopper"
    script = f"""import ascentloop
scenario = ascentloop.load("{hopper}.toml", {{"guidance.options": {{"fault": 2}}}})
ascentloop.fly_in_process(scenario, "{hopper}-plan.json", guidance="fmu:{odd_unit}")"""
    flying = psutil.Popen([sys.executable, "-c", script], cwd=tmp_path)
    assert soon((tmp_path / "helper.pid").exists) and list(tmp_path.glob("fmu-*"))
    family = flying.children(recursive=True)
    flying.kill()
    flying.wait()
    assert soon(lambda: all(has_ended(it.pid) for it in family)) and not list(tmp_path.glob("fmu-*"))


def changed(old, new):
    return {"modelDescription.xml": DESCRIPTION.replace(old, new), BINARY: b""}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (None, "there is no such file"),
        ({"notes.txt": ""}, "is not an FMU"),
        ({"modelDescription.xml": DESCRIPTION, "sources/a.c": ""}, "no binary for linux64. `fmpy compile`"),
        (changed("CoSimulation", "ModelExchange"), "is not an FMI 2 or 3 co-simulation unit"),
        (changed('"time_s"', '"ux"'), "the signal ux is an input, and must be an output"),
        (changed("Float32", "String"), "the signal end_in_s must be a single number"),
    ],
)
def test_a_file_that_cannot_fly_is_bad_input(cli, files, cause):
    if files:
        pack("unit.fmu", files)
    outcome = cli("fly", "lunar-ascent", "--guidance", "fmu:unit.fmu")
    assert outcome.status == 2
    assert outcome.err.startswith("fmu:unit.fmu: ") and cause in outcome.err
