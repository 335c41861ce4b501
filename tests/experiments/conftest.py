import shutil
import sys
from pathlib import Path

import pytest

import ascentloop

HERE = Path(__file__).parent
DART = HERE.parent / "releases" / "0.1.0" / "dart.toml"


@pytest.fixture(scope="session")
def dart():
    """A small quick launcher, with errors that open loop cannot survive."""
    spread = {"burn_rate": 0.01, "isp": 0.003}
    values = {
        "guidance.period_s": 2.0,
        "success.apsis_km": 5.0,
        "dispersions.stages": {"booster": spread, "upper": spread},
    }
    return ascentloop.load(DART, values)


@pytest.fixture(scope="session")
def dart_plan(dart):
    return ascentloop.plan(dart)


@pytest.fixture(scope="session")
def stepped():
    def fly(simulation, law):
        state = simulation.reset()
        while state is not None:
            state = simulation.step(law.command(state))
        return simulation.flight

    return fly


@pytest.fixture
def workshop(tmp_path, monkeypatch, dart):
    """A user's folder, with `dart.toml`, `own_parts.py`, `odd_program.py` and the examples in it."""
    for name in ("own_parts.py", "odd_program.py"):
        shutil.copy(HERE / name, tmp_path)
    shutil.copytree(HERE.parents[1] / "examples", tmp_path / "examples")
    (tmp_path / "dart.toml").write_text(dart.with_values({"guidance.period_s": 10.0}).to_toml())
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in [name for name in sys.modules if name.partition(".")[0] in ("own_parts", "examples")]:
        del sys.modules[name]
