"""A user's limit is held in the plan and in closed loop, and judged under its name. A bad one is refused."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import ascentloop
from ascentloop import InputError, PathLimit

EXAMPLE = Path(__file__).parents[2] / "examples" / "ground_station.py"
FLOOR = PathLimit("floor", lambda p: p.altitude_m, at_least=160e3, phases=["third-coast", "transfer-burn"])
HIGH = PathLimit("high", lambda p: p.altitude_m, at_least=215e3, phases=["burn"], unit="m")


def lowest_m(result, phases):
    path = result.trajectory
    return np.linalg.norm(path.position_m[np.isin(path.phase, phases)], axis=1).min() - 6378137.0


def test_a_floor_of_160_km_leaves_vega_polar_the_independent_payload(vega_polar):
    plan = ascentloop.plan(vega_polar, limits=[FLOOR])
    assert plan.converged
    assert plan.payload_kg == pytest.approx(1374.26, abs=0.2)
    assert 160e3 <= lowest_m(plan, FLOOR.phases) < 160.1e3
    assert plan.limits["floor"].worst == pytest.approx(lowest_m(plan, FLOOR.phases))


def test_a_limit_written_by_hand_costs_what_the_same_built_in_limit_does(vega_polar):
    pressure = PathLimit("pressure", lambda p: 0.5 * p.density_kg_m3 * p.airspeed_m_s**2, at_most=60e3)
    by_hand = ascentloop.plan(vega_polar, limits=[pressure])
    built_in = ascentloop.plan(vega_polar.with_values({"limits.dynamic_pressure_Pa": 60e3}))
    assert by_hand.converged and 59.9e3 < by_hand.max_dynamic_pressure_Pa <= 60e3
    assert by_hand.payload_kg == pytest.approx(built_in.payload_kg, abs=3)


def test_the_papers_method_keeps_a_limit_between_its_nodes_too(dart):
    free_Pa = ascentloop.plan(dart).max_dynamic_pressure_Pa
    gentle = PathLimit("gentle", lambda p: 0.5 * p.density_kg_m3 * p.airspeed_m_s**2, at_most=0.99 * free_Pa)
    fast = ascentloop.plan(dart, limits=[gentle])
    paper = ascentloop.plan(dart, method="paper", limits=[gentle], start=fast)
    assert paper.converged, paper.message
    assert 0.998 * gentle.at_most < paper.max_dynamic_pressure_Pa <= gentle.at_most
    assert paper.final_mass_kg == pytest.approx(fast.final_mass_kg, rel=5e-3)


@pytest.mark.parametrize(("law", "seed"), [("Convex", 1), ("Convex", 2), ("Convex", 3), ("Paper", 4)])
def test_a_law_that_is_told_of_a_limit_holds_it_on_a_dispersed_vehicle(dart, stepped, law, seed):
    simulation = ascentloop.Simulation(dart, seed=seed, limits=[HIGH])
    told = getattr(ascentloop.laws, law)(simulation.mission, simulation.nominal, limits=[HIGH])
    flight = stepped(simulation, told)
    assert flight.succeeded, flight.cause
    assert 215e3 <= lowest_m(flight, "burn") < 218e3
    assert flight.limits["high"].kept


def test_a_law_that_is_not_told_misses_under_the_limits_name(dart, stepped):
    simulation = ascentloop.Simulation(dart, seed=1, limits=[HIGH])
    flight = stepped(simulation, ascentloop.laws.Convex(simulation.mission, simulation.nominal))
    assert lowest_m(flight, "burn") < 215e3
    assert [miss.requirement for miss in flight.misses] == ["high"]


def test_a_limit_that_cannot_be_met_is_named_by_the_plan(dart):
    plan = ascentloop.plan(dart, limits=[PathLimit("feather", lambda p: p.mass_kg, at_most=10.0)])
    assert not plan.converged
    assert "feather" in plan.message


def test_a_function_that_writes_to_its_arguments_changes_nothing(dart):
    def scribbling(points):
        altitude_m = points.altitude_m.copy()
        for array in vars(points).values():
            array[...] = 0
        return altitude_m

    careless = PathLimit("high", scribbling, at_least=215e3, phases=["burn"])
    flights = [
        ascentloop.fly_in_process(dart, ascentloop.plan(dart, limits=[limit]), seed=1, limits=[limit])
        for limit in (HIGH, careless)
    ]
    assert np.array_equal(flights[0].trajectory.position_m, flights[1].trajectory.position_m)
    assert flights[0].limits["high"].worst == flights[1].limits["high"].worst


def through_plan(dart, plan, limits):
    ascentloop.plan(dart, limits=limits)


def through_the_papers_method(dart, plan, limits):
    ascentloop.plan(dart, method="paper", limits=limits, start=plan)


def through_simulation(dart, plan, limits):
    simulation = ascentloop.Simulation(dart, plan=plan, limits=limits)
    law, state = ascentloop.laws.OpenLoop(simulation.mission, simulation.nominal), simulation.reset()
    while state is not None:
        state = simulation.step(law.command(state))


def through_the_law(dart, plan, limits):
    ascentloop.laws.Convex(dart.mission, plan.flight_plan, limits=limits)


def mine(function=lambda p: p.altitude_m, name="mine", **more):
    return PathLimit(name, function, at_most=1e9, **more)


BAD = {
    "raises": ([mine(lambda p: 1 / 0)], "'mine'.*raised ZeroDivisionError"),
    "misspelt field": ([mine(lambda p: p.altitude)], "'mine'.*AttributeError.*altitude"),
    "a vector a point": ([mine(lambda p: p.position_m)], r"'mine'.*shape \(\d+, 3\)"),
    "one number": ([mine(lambda p: 1.0)], r"'mine'.*shape \(\)"),
    "nothing": ([mine(lambda p: None)], "'mine'.*not NoneType"),
    "booleans": ([mine(lambda p: p.altitude_m > 0)], "'mine'.*bool"),
    "NaN": ([mine(lambda p: np.sqrt(1e5 - p.altitude_m))], "'mine'.*NaN at .* s, in phase coast"),
    "unknown phase": ([mine(phases=["brun"])], "'mine'.*brun.*burn"),
    "name twice": ([mine(), mine()], "'mine'.*another limit"),
    "name of a built-in": ([mine(name="heat-flux")], "'heat-flux'.*another limit"),
    "a number": (3, "limits: each must be a PathLimit, not int"),
    "a bare function": ([len], "limits: each must be a PathLimit"),
}


@pytest.mark.parametrize(
    "use", [through_plan, through_the_papers_method, through_simulation, through_the_law]
)
@pytest.mark.parametrize("case", BAD)
def test_a_bad_limit_is_an_input_error_that_names_it(dart, dart_plan, use, case):
    limits, words = BAD[case]
    with pytest.raises(InputError, match=words):
        use(dart, dart_plan, limits)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either at_most or at_least"),
        ({"at_most": 1, "at_least": 0}, "either at_most or at_least"),
        ({"at_most": float("nan")}, "finite number"),
        ({"at_most": "5"}, "finite number"),
        ({"at_most": 1, "phases": []}, "names of phases"),
        ({"at_most": 1, "phases": [3]}, "names of phases"),
        ({"at_most": 1, "function": 5}, "needs a function"),
    ],
)
def test_a_limit_is_checked_as_it_is_made(arguments, words):
    with pytest.raises(InputError, match=f"'mine'.*{words}"):
        PathLimit(**{"name": "mine", "function": abs} | arguments)


def test_the_example_keeps_a_burn_in_sight_that_would_be_under_the_horizon(capsys):
    example = runpy.run_path(str(EXAMPLE), run_name="__main__")
    station = 6378137.0 * np.array([np.cos(np.radians(1.35)), 0.0, np.sin(np.radians(1.35))])
    lowest_deg = {}
    for name in ("free", "planned", "flown"):
        path = example[name].trajectory
        burn = np.array(path.phase) == "insertion-burn"
        turned = np.exp(-1j * (np.radians(103.82 + 52.77) + 7.292115e-5 * path.time_s[burn]))
        level = (path.position_m[burn, 0] + 1j * path.position_m[burn, 1]) * turned
        sight = np.column_stack([level.real, level.imag, path.position_m[burn, 2]]) - station
        lowest_deg[name] = np.degrees(
            np.arcsin(sight @ station / 6378137.0 / np.linalg.norm(sight, axis=1))
        ).min()
    assert lowest_deg["free"] < 0
    assert 10 <= lowest_deg["planned"] < 10.1 and 10 <= lowest_deg["flown"] < 10.5
    assert "flown: success" in capsys.readouterr().out
    assert len(EXAMPLE.read_text(encoding="utf-8").splitlines()) < 40
