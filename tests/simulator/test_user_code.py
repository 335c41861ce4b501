"""A user's environment changes the true air and forces, and faulty user code fails its flight by name."""

import math

import numpy as np
import pytest

from simulator.conditions import FlightStatus
from simulator.point_mass import PointMass


def environment(**hooks):
    methods = {name: staticmethod(hook) for name, hook in hooks.items()}
    return type("Mine", (), {"__init__": lambda self, mission, rng: None, **methods})


def ends(record):
    return np.array([record.trajectory.position_m[-1], record.falls["booster"].position_m[-1]])


def test_an_environment_that_changes_nothing_gives_the_same_flight(record_of):
    windy = {"truth.wind_m_s": {"altitude_km": [0.0, 9.0], "east": [3.0, 20.0], "north": [1.0, -9.0]}}
    same = environment(density_kg_m3=lambda *given: given[-1], wind_m_s=lambda *given: given[-1])
    assert (ends(record_of(windy, environment=same)) == ends(record_of(windy))).all()


def test_the_air_of_an_environment_acts_like_the_scenarios_on_the_ascent_and_on_falls(record_of):
    mine = environment(density_kg_m3=lambda *given: 1.3 * given[-1], wind_m_s=lambda *given: 2 * given[-1])

    def wind(east, north):
        return {"truth.wind_m_s": {"altitude_km": [0.0], "east": [east], "north": [north]}}

    expected = record_of(wind(10.0, -6.0) | {"truth.density": 1.3})
    assert ends(record_of(wind(5.0, -3.0), environment=mine)) == pytest.approx(ends(expected), abs=1e-3)


def test_an_added_force_gives_its_impulse_to_the_vehicle_alone(record_of):
    mine = environment(force_N=lambda time_s, r, v, mass_kg: [0, 0, 0.002 * mass_kg * max(time_s - 30, 0)])
    vacuum = {"earth.atmosphere": "vacuum"}
    pushed, free = record_of(vacuum, environment=mine), record_of(vacuum)
    gain_m_s = pushed.trajectory.velocity_m_s[-1] - free.trajectory.velocity_m_s[-1]
    assert gain_m_s == pytest.approx([0, 0, 0.001 * (free.trajectory.time_s[-1] - 30) ** 2], abs=0.05)
    assert (ends(pushed)[1] == ends(free)[1]).all()


def test_an_environments_random_numbers_follow_the_seed(record_of):
    drawn = []

    class Drawing:
        def __init__(self, mission, rng):
            drawn.append(rng.normal())

    for seed in (1, 2, 1):
        record = record_of(seed=seed, environment=Drawing)
    assert drawn[0] == drawn[2] != drawn[1]
    assert "has none of the methods density_kg_m3, wind_m_s, force_N" in record.cause


def after(start_s, value):
    return lambda time_s, *given: value() if time_s > start_s else given[-1]


@pytest.mark.parametrize(
    ("hooks", "cause"),
    [
        ({"density_kg_m3": after(5, lambda: 1 / 0)}, "density_kg_m3 raised ZeroDivisionError at 5."),
        ({"density_kg_m3": after(5, lambda: -1)}, "the density must be from 0 to 2000, not -1"),
        ({"density_kg_m3": after(5, lambda: None)}, "the density must be a number, not None"),
        ({"density_kg_m3": after(300, lambda: math.nan)}, "must be a number, not nan"),  # only in a fall
        ({"wind_m_s": after(5, lambda: (1, 2, 3))}, "the wind must be 2 numbers, not (1, 2, 3)"),
        ({"force_N": lambda *_: (0, 0, 1e300)}, "force_N failed at 0.0 s: the force must be a number of at"),
    ],
)
def test_a_faulty_environment_fails_its_flight_with_the_cause(record_of, hooks, cause):
    record = record_of(environment=environment(**hooks))
    assert record.cut_short is FlightStatus.MODEL_FAILED
    assert cause in record.cause
    assert np.isfinite(record.trajectory.position_m).all()


class NeedsMore:
    def __init__(self):
        """A plant is built with four arguments."""


class Stalls(PointMass):
    def step(self, step_s):
        return 0.0


class Diverges(PointMass):
    def step(self, step_s):
        super().step(step_s)
        if self.air.altitude_m > 100:
            self.motion = (math.nan,) * 6
        return step_s


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (NeedsMore, "the plant raised TypeError at 0.0 s"),
        (Stalls, "the plant's step failed at 0.0 s: it covered 0 s of"),
        (Diverges, "motion must be a number of at most"),
    ],
)
def test_a_faulty_plant_fails_its_flight_with_the_cause(record_of, plant, cause):
    record = record_of(plant=plant)
    assert record.cut_short is FlightStatus.MODEL_FAILED
    assert cause in record.cause
    assert np.isfinite(record.trajectory.position_m).all()
