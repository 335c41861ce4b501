import inspect
import re
import tomllib

import pytest
from jsonschema import Draft202012Validator

import ascentloop
from simulator.conditions import StageTruth


@pytest.fixture(scope="module")
def validator():
    schema = ascentloop.json_schema()
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_schema_accepts_every_shipped_scenario(validator):
    for path in ascentloop.shipped_scenarios().values():
        data = tomllib.loads(path.read_text(encoding="utf-8"))
        data.get("site", {}).pop("launch_time", None)  # JSON has no dates; editors turn them into text
        validator.validate(data)


def test_the_schema_gives_the_default_of_j2(validator):
    assert validator.schema["$defs"]["Earth"]["properties"]["j2"]["default"] == 0


def test_the_schema_accepts_file_names(validator):
    assert validator.is_valid({"extends": "a", "stages": {"b": {"vacuum_thrust_kN": "c.eng"}}})
    files = {"wind_m_s": {"file": "a.txt", "sounding": 2}, "soundings": "july"}
    files["density_profile"] = {"file": "b.csv", "columns": {"altitude_m": "alt", "factor": 2}}
    assert validator.is_valid({"extends": "a", "truth": files, "drop_zones": {"b": {"inside": "c.kml"}}})


@pytest.mark.parametrize(
    "data",
    [
        {"format": 1},
        {"extends": "a", "site": {"latitude": 5}},
        {"extends": "a", "site": {"latitude_deg": 95}},
        {"extends": "a", "phases": [{"duration_s": 5}]},
    ],
)
def test_the_schema_refuses_a_slip(data, validator):
    assert not validator.is_valid(data)


def test_the_starter_is_valid_with_its_optional_keys_switched_on(tmp_path):
    path = tmp_path / "mine.toml"
    ascentloop.write_starter(path)
    text = re.sub(r"^# (\w+ = |\[)", r"\1", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
    path.write_text(text, encoding="utf-8")
    assert ascentloop.load(path).drop_zones


def test_the_schema_describes_a_key_by_its_docstring(validator):
    docstrings = dict(
        re.findall(r'^    (\w+): .*\n    """(.*)"""$', inspect.getsource(StageTruth), re.MULTILINE)
    )
    keys = validator.schema["$defs"]["StageTruth"]["properties"]
    assert "isp" in docstrings
    assert {key: keys[key]["description"] for key in docstrings} == docstrings
    assert "description" not in validator.schema["properties"]["format"]
