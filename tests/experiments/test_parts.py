"""Limits, environments and plants, by name and as objects, in each command."""

import csv
import json
import select
import shlex
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pymsis
import pytest

import ascentloop
from ascentloop.environments import Nrlmsis

pytestmark = pytest.mark.usefixtures("workshop")
ROUGH_AIR = "examples.rough_air:RoughAir"
PARTS = ("--limit", "own_parts:BOTH", "--environment", ROUGH_AIR, "--guidance", "own_parts:Cautious")


def test_a_campaigns_run_is_flown_again_and_replayed_with_the_same_parts(cli):
    campaign = ("campaign", "dart.toml", "--runs", 1, "--out", "mc", "--keep-trajectories")
    summary = json.loads(cli(*campaign, *PARTS, "--json").out)
    (row,) = csv.DictReader(Path("mc/runs.csv").read_text().splitlines())
    again = shlex.split(summary["worst_run"]["command"])[1:]
    flight = json.loads(cli(*again, "--out", "one", "--json").out)
    assert flight["orbit"]["perigee_km"] == float(row["perigee_km"])
    assert flight["limits"]["airspeed"]["worst"] == float(row["max_airspeed"])
    assert Path("one/trajectory.csv").read_text() == Path("mc/trajectories/run-000000.csv").read_text()

    plan = ascentloop.read("one").plan
    calm = ascentloop.fly_in_process("dart.toml", plan, seed=flight["seed"], guidance="open-loop")
    assert flight["final_time_s"] == pytest.approx(calm.trajectory.time_s[-1] - 2)  # The law had two limits.
    assert flight["limits"]["dynamic-pressure"]["worst"] != calm.max_dynamic_pressure_Pa

    replay = ("replay", "one", "--guidance", "own_parts:Cautious")
    assert cli(*replay, "--limit", "own_parts:BOTH").status == 0
    status, _, err = cli(*replay)
    assert status == 1 and "lacks: airspeed, mass. Give them with --limit" in err

    status, _, err = cli(*campaign, *PARTS[-2:])
    assert status == 2 and f"begun with --limit own_parts:BOTH --environment {ROUGH_AIR}" in err


def test_a_lambda_and_a_local_class_reach_the_other_processes():
    class Vacuum:
        def __init__(self, mission, rng):
            pass

        def density_kg_m3(self, time_s, position_m, altitude_m, density_kg_m3):
            return 0.0

    Vacuum.__qualname__ = "Vacuum"  # As if `runpy` had loaded it: its name cannot be imported.
    heavy = ascentloop.PathLimit("mass", lambda p: p.mass_kg, at_most=1e5)
    parts = {"guidance": "own_parts:Cautious", "limits": heavy, "environment": Vacuum}
    campaign = ascentloop.campaign("dart.toml", 1, **parts)
    flight = ascentloop.fly("dart.toml", seed=int(campaign.seeds[0]), **parts)
    assert campaign.figures["max_mass"] == pytest.approx([150 + 20 + 1500 + 20000 + 200 + 2200])
    assert campaign.figures["max_dynamic_pressure_Pa"] == flight.max_dynamic_pressure_Pa == 0
    assert campaign.figures["perigee_km"] == flight.orbit.perigee_km


def test_a_suite_and_a_sweep_fly_the_users_plant(cli):
    options = ("--plant", "own_parts:Fragile", "--guidance", "open-loop", "--json")
    (case,) = json.loads(cli("suite", ".", *options).out)["cases"]
    assert case["status"] == "model-failed" and "it broke up" in case["message"]
    cli("sweep", "dart.toml", "vehicle.payload_kg", 150, "--runs", 1, "--out", "sweep", *options)
    assert ascentloop.read("sweep").points[0].campaign.failures == {"model-failed": 1}


@pytest.mark.parametrize("base", ["Convex", "Peg"])
def test_a_subclass_whose_constructor_knows_nothing_of_limits_still_keeps_them(base):
    built_in, seen = getattr(ascentloop.laws, base), []

    def airspeed(points):
        seen.append(True)
        return points.airspeed_m_s

    class Mine(built_in):
        def __init__(self, mission, nominal):
            super().__init__(mission, nominal)
            raise RuntimeError(f"the limit was {'used' if seen else 'ignored'}")

    limit = ascentloop.PathLimit("airspeed", airspeed, at_most=1e4)
    plan = ascentloop.plan("dart.toml")
    assert (
        "the limit was used"
        in ascentloop.fly_in_process("dart.toml", plan, guidance=Mine, limits=limit).cause
    )
    seen.clear()
    with pytest.raises(RuntimeError, match="ignored"):  # The next law does not inherit them.
        Mine(plan.mission, plan.flight_plan)


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("--limit", "own_parts", "--limit own_parts: name the limit as package.module:Name"),
        ("--limit", "own_parts:NONE", "--limit own_parts:NONE: own_parts has no limit named NONE"),
        ("--limit", "own_parts:NUMBER", "--limit own_parts:NUMBER: each must be a PathLimit, not int"),
        ("--limit", "examples.ground_station:in_sight", "PathLimit 'elevation'"),
        ("--environment", "absent:Air", "--environment absent:Air: cannot import absent"),
        ("--plant", "own_parts:NUMBER", "--plant own_parts:NUMBER: must be a class, not int"),
        ("--environment", "own_parts:Fragile", "is built as Class(mission, rng), which fails: missing"),
        ("--guidance", "exec:", "names no program"),
        ("--guidance", "exec:./absent {endpoint}", "there is no program ./absent"),
        ("--guidance", "exec:python 'open", "cannot split the command"),
        ("--guidance", "fmu:absent.fmu", "absent.fmu"),
    ],
)
def test_a_wrong_part_is_refused_before_anything_is_written(cli, option, name, message):
    commands = (("fly", "--guidance", "open-loop"), ("compare", "--runs", 1), ("size", "--success", 0.9))
    for command, *more in commands:
        status, _, err = cli(command, "dart.toml", *more, option, name, "--out", "out")
        assert status == 2 and message in err
        assert not Path("out").exists()


@pytest.mark.parametrize("option", ["--environment", "--plant"])
@pytest.mark.parametrize("command", [("plan", "dart.toml"), ("replay", "flight")])
def test_a_command_with_no_simulator_says_where_a_part_of_the_truth_belongs(cli, command, option):
    status, _, err = cli(*command, option, ROUGH_AIR)
    assert status == 2 and "would change only the simulator" in err and "Give it to fly" in err


def test_a_part_that_cannot_travel_is_refused_with_the_way_out():
    lock = threading.Lock()
    limit = ascentloop.PathLimit("locked", lambda p: p.mass_kg * (1 + lock.locked()), at_most=1e5)
    with pytest.raises(ascentloop.InputError, match=r"locked cannot be sent to another process.*module:NAME"):
        ascentloop.campaign("dart.toml", 1, limits=[limit])


def test_a_serial_device_serves_one_flight_at_a_time(cli, caplog):
    with socket.create_server(("127.0.0.1", 0)) as device, ThreadPoolExecutor(1) as background:
        law = f"serial:socket://127.0.0.1:{device.getsockname()[1]}"
        campaign = background.submit(ascentloop.campaign, "dart.toml", 2, guidance=law, workers=2)
        device.settimeout(60)
        for _ in range(2):
            with device.accept()[0]:
                assert not select.select([device], [], [], 1.0)[0]  # No other worker is calling.
        assert campaign.result(60).failures == {"guidance-lost": 2}
    assert "only one worker" in caplog.text

    arguments = ("--runs", 1, "--guidance", "serial:loop://", "--scheduler", "unused")
    status, _, err = cli("campaign", "dart.toml", *arguments)
    assert status == 2 and "one device cannot serve a cluster" in err


def test_nrlmsis_gives_the_air_of_the_vehicles_place_and_time_with_no_network(dart, dart_plan, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    dated = dart.with_values({"site.launch_time": "2024-05-11T02:00:00-03:00"})
    stormy = partial(Nrlmsis, f107=220, f107_mean=170, ap=200)
    path = ascentloop.fly_in_process(dated, dart_plan, guidance="open-loop", environment=stormy).trajectory
    time_s, (x, y, z) = path.time_s[-1], path.position_m[-1]
    radius_m, spin_rad_s = np.linalg.norm([x, y, z]), 7.292115e-5
    density = pymsis.calculate(
        np.datetime64(datetime(2024, 5, 11, 5)) + np.timedelta64(int(time_s), "s"),
        -50 + np.degrees(np.arctan2(y, x) - spin_rad_s * time_s),
        np.degrees(np.arcsin(z / radius_m)),
        radius_m / 1e3 - 6378.137,
        *(220, 170, [[200] * 7]),
    )[0, 0]
    airspeed_m_s = np.linalg.norm(path.velocity_m_s[-1] - np.cross([0, 0, spin_rad_s], [x, y, z]))
    assert path.dynamic_pressure_Pa[-1] == pytest.approx(0.5 * density * airspeed_m_s**2, rel=1e-3)


@pytest.mark.parametrize(("dispersed", "factor"), [(False, 1.0), (True, 1.2)])
def test_the_scenarios_density_error_scales_nrlmsis_only_if_it_is_asked_to(
    dart, dart_plan, dispersed, factor
):
    thick = dart.with_values({"truth.density": 1.2})
    flown = {"guidance": "open-loop", "environment": partial(Nrlmsis, dispersed=dispersed)}
    calm, off = (ascentloop.fly_in_process(it, dart_plan, **flown).trajectory for it in (dart, thick))
    assert off.dynamic_pressure_Pa[3] == pytest.approx(factor * calm.dynamic_pressure_Pa[3], rel=1e-3)


def test_nrlmsis_refuses_another_body_and_a_wrong_index(dart):
    with pytest.raises(ascentloop.InputError, match="only the Earth"):
        Nrlmsis(ascentloop.load("lunar-ascent").mission, None)
    with pytest.raises(ascentloop.InputError, match="ap: must be a number"):
        Nrlmsis(dart.mission, None, ap=None)
