import json
import pickle
import pkgutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

import ascentloop
from ascentloop.cli import COMMANDS
from ascentloop.errors import require_extra
from ascentloop.output import write_result

FIRST_RELEASE = Path(__file__).parents[1] / "releases" / "0.1.0"


def test_help_loads_no_heavy_library():
    code = "import sys, ascentloop.cli as cli; cli.build_parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, timeout=60
    )
    heavy = {"numpy", "scipy", "pydantic", "numba", "cvxpy", "zmq", "rich", "plotly"}
    assert "ascentloop.cli.planning" in loaded.stdout.split()
    assert not heavy & {*loaded.stdout.split()}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(command, cli):
    status, out, _ = cli(command, "--help")
    assert status == 0
    assert out.startswith(f"usage: ascentloop {command}")


def test_the_version_is_the_installed_one(cli):
    assert cli("--version").out == f"ascentloop {version('ascentloop')}\n"


def test_every_public_name_exists_and_no_module_hides_one():
    names = {*ascentloop.__all__} - {"laws"}
    assert all(callable(getattr(ascentloop, name)) for name in names)
    assert all(callable(getattr(ascentloop.laws, name)) for name in ascentloop.laws.__all__)
    assert not {module.name for module in pkgutil.iter_modules(ascentloop.__path__)} & names


def test_the_shipped_scenarios_are_listed_with_those_in_folders(cli):
    listed = json.loads(cli("scenarios", "--json").out)
    assert {"vega-polar", "vega-flight", "delta3-gto", "faults/outage"} <= {*listed}
    assert all(listed.values())


def test_new_keeps_an_existing_file_unless_asked(cli, tmp_path):
    (tmp_path / "mine.toml").write_text("precious")
    assert cli("new", "mine.toml").status == 2
    assert (tmp_path / "mine.toml").read_text() == "precious"
    assert cli("new", "mine.toml", "--overwrite").status == 0
    assert ascentloop.load("mine.toml").name == "mine"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("plan vega-poler", "Did you mean vega-polar?"),
        ("plan vega-polar --set target.apogee=800", "target.apogee: unknown key. Did you mean apogee_km?"),
        ("plan vega-polar --set target.apogee_km", "write KEY=VALUE"),
        ("plan vega-polar --set target.apogee_km=high", "must be a number, not 'high'"),
        ("plan vega-polar --set target.apogee_km=[1", "is not a TOML value"),
        ("plan vega-polar --set name={" + "a." * 20 + "a=1}", "more dotted parts than the limit"),
        ("plan vega-polar --set target..apogee_km=1", "is not a dotted key"),
        ("plan vega-polar --set target.apogee_km.max=1", "has no keys"),
        ("plan vega-polar --set phases.third-cost.duration_s=1", "Did you mean third-coast?"),
        ("plan vega-polar --unset site.latitude_deg", "site.latitude_deg: is missing"),
        ("plan vega-polar --solver SCS", "only --method paper"),
        ("plan vega-polar --method paper --solver nope", "CLARABEL"),
        ("sweep vega-polar splashdown.latitude 60 62", "Did you mean latitude_deg?"),
        ("sweep vega-polar splashdown.latitude_deg 60 -1e2", "must be at least -90"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_leaves_no_result(arguments, cause, cli, tmp_path):
    status, out, err = cli(*arguments.split())
    assert (status, out) == (2, "")
    assert cause in err
    assert not list(tmp_path.glob("*/*"))


def test_a_missing_extra_is_named_with_its_install_command():
    with pytest.raises(ascentloop.InputError, match=r'pip install "\.\[cluster\]"'):
        require_extra("a_package_that_is_not_there", "cluster", "--scheduler")


@pytest.mark.parametrize("number", ["-5", "-5.", "-.5", "-1e3", "-1.5E-3", "-1_000"])
def test_a_negative_number_in_any_form_is_a_value_and_not_an_option(number, cli, monkeypatch):
    seen = []
    monkeypatch.setitem(COMMANDS, "sweep", (COMMANDS["sweep"][0], lambda args: seen.append(args) or 0))
    assert cli("sweep", "S", "KEY", number, 2, number, "--out", number, "--timeout", number).status == 0
    assert (seen[0].values, str(seen[0].out), seen[0].timeout) == (
        [number, "2", number],
        number,
        float(number),
    )


def test_every_error_that_the_api_raises_survives_pickling_as_in_a_process_pool(tmp_path):
    dart = ascentloop.load(FIRST_RELEASE / "dart.toml")
    calls = [
        lambda: ascentloop.fly(dart.with_values({"target.apogee_km": 300_000}), guidance="open-loop"),
        lambda: ascentloop.load("no-such-scenario"),
        lambda: dart.with_values({"target.apogee_km": 1}),
        lambda: ascentloop.fly(dart, guidance="best"),
        lambda: ascentloop.guide("nowhere"),
        lambda: ascentloop.read(FIRST_RELEASE / "plan").mission.stages,
        lambda: write_result(tmp_path, {"status": "converged"}, (tmp_path / "missing").read_text),
    ]
    errors = []
    for call in calls:
        with pytest.raises((ascentloop.PlanFailed, ascentloop.InputError, OSError)) as raised:
            call()
        errors.append(raised.value)
    copies = pickle.loads(pickle.dumps(errors))
    assert [(type(it), str(it)) for it in copies] == [(type(it), str(it)) for it in errors]
    assert copies[0].plan.message == errors[0].plan.message
