import csv
import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from ascentloop import InputError
from ascentloop.output import (
    claim_folder,
    fresh_folder,
    json_text,
    write_csv,
    write_each,
    write_result,
    write_text,
    write_trajectory,
)
from ascentloop.output.stored import read_json, store
from interfaces.trajectory import Trajectory


def test_a_folder_that_holds_a_result_is_refused_and_left_alone(tmp_path):
    (tmp_path / "summary.json").write_text("earlier")
    with pytest.raises(InputError, match="--overwrite"):
        claim_folder(tmp_path)
    assert (tmp_path / "summary.json").read_text() == "earlier"


def test_overwriting_clears_the_old_result_and_nothing_else(tmp_path):
    for name in ("summary.json", "plan.json", "notes.txt"):
        (tmp_path / name).touch()
    claim_folder(tmp_path, overwrite=True)
    assert [path.name for path in claim_folder(tmp_path).iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_cannot_be_a_result_folder(out, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="folder"):
        claim_folder(tmp_path / out)


def test_fresh_folders_differ_and_stay_under_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {fresh_folder("plan", "../a name/..") for _ in range(3)}
    assert len(folders) == 3
    assert {folder.resolve().parent for folder in folders} == {Path("out").resolve()}


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_text(tmp_path / "a.txt", "old")
    with pytest.raises(UnicodeEncodeError):
        write_text(tmp_path / "a.txt", "half \ud800")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.txt": "old"}


def test_json_is_strict_and_takes_numpy_values():
    text = json_text({"a": {"b": math.inf}, "c": np.array([1.5, np.nan]), "d": np.int64(2)})
    assert json.loads(text) == {"a": {"b": None}, "c": [1.5, None], "d": 2}


def test_csv_keeps_numbers_exact_and_formulas_as_text(tmp_path):
    write_csv(tmp_path / "a.csv", ["=name", "x", "y"], [['=1+1,"a"', -0.1 - 0.2, np.float64(1 / 3)]])
    header, row = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert (header[0], row[0]) == ("'=name", '\'=1+1,"a"')
    assert (float(row[1]), float(row[2])) == (-0.1 - 0.2, 1 / 3)


def test_a_file_that_fails_is_named_and_costs_no_other(tmp_path):
    (tmp_path / "big.csv").mkdir()
    with pytest.raises(OSError, match=r"summary\.json has the result: converged") as failure:
        write_result(
            tmp_path,
            {"status": "converged"},
            lambda: write_each(lambda: write_text(tmp_path / "big.csv", "")),
            lambda: write_text(tmp_path / "small.csv", "kept"),
        )
    assert failure.value.filename == str(tmp_path / "big.csv")
    assert {path.name for path in tmp_path.iterdir()} == {"big.csv", "small.csv", "summary.json"}
    assert list(json.loads((tmp_path / "summary.json").read_text())["unwritten"]) == ["big.csv"]


def test_a_new_constraint_and_a_throttle_get_columns_after_the_released_ones(tmp_path):
    ones, vectors = np.ones(1), np.ones((1, 3))
    quantities = {"bending_N_m": 7 * ones, "heat_flux_W_m2": ones}
    path = Trajectory(
        ones, ("rise",), vectors, vectors, ones, vectors, ones, ones, quantities, {"core": ones / 2}
    )
    write_trajectory(tmp_path, path)
    header, row = (tmp_path / "trajectory.csv").read_text().splitlines()
    assert header.endswith(",uz,dynamic_pressure_Pa,heat_flux_W_m2,bending_N_m,throttle.core")
    assert row.endswith(",1.0,7.0,0.5")


def test_a_trajectory_keeps_odd_numbers_and_phase_names(tmp_path):
    numbers, phases = np.array([1e-7, -math.inf, math.nan, 0.1 + 0.2]), ("a,b", 'say "NaN"', "],[", "=1")
    vectors = np.ones((4, 3))
    path = Trajectory(np.arange(4.0), phases, vectors, vectors, np.ones(4), vectors, np.ones(4), numbers)
    write_trajectory(tmp_path, path)
    with (tmp_path / "trajectory.csv").open(newline="") as table:
        rows = list(csv.DictReader(table))
    assert [row["phase"] for row in rows] == ["a,b", 'say "NaN"', "],[", "'=1"]
    assert np.array_equal([float(row["heat_flux_W_m2"]) for row in rows], numbers, equal_nan=True)


def test_a_stored_result_keeps_a_file_name_that_is_not_utf_8(tmp_path):
    @dataclass
    class Result:
        cause: str

    store(tmp_path, Result("caf\udce9.toml"))
    assert read_json(tmp_path / "result.json")["result"] == {"cause": "caf\udce9.toml"}
