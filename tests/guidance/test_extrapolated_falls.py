"""A fall taken to first order from a known one, against the same fall flown."""

from dataclasses import replace

import numpy as np
import pytest

import ascentloop
from guidance.model.evaluation import evaluate

KM_PER_DEG = 111.2
BREEZE = np.array([[70e3, 80e3], [0.0, 1.0], [0.0, 0.0]])


@pytest.fixture(scope="module")
def known(vega_flight, vega_flight_plan):
    best = ascentloop.laws.Convex(vega_flight.mission, vega_flight_plan.flight_plan).replanner.forecast
    return evaluate(best.evaluation.problem, best.evaluation.point)


def falls_after(known, turn_rad=0.0, **air):
    """Whether the third stage's was extrapolated, and how far it is from the known and the flown ones."""
    step = np.zeros(known.problem.layout.size)
    step[known.problem.layout.turns[0]] = turn_rad
    problem = replace(known.problem, world=known.problem.world._replace(**air))
    quick, flown = (evaluate(problem, known.moved(step), near=near).flown for near in (known.flown, None))
    latitudes_km = [KM_PER_DEG * it.impacts["third"].angles_deg[0] for it in (quick, known.flown, flown)]
    is_extrapolated = quick.known_falls["third"] is known.flown.known_falls["third"]
    return is_extrapolated, *np.abs(np.subtract(latitudes_km[1:], latitudes_km[0]))


@pytest.mark.parametrize("change", [{"turn_rad": 1e-4}, {"drag": 1.0003}, {"density": 0.9997}], ids=str)
def test_a_small_change_moves_the_impact_as_flying_it_would(known, change):
    is_extrapolated, moved_km, error_km = falls_after(known, **change)
    assert is_extrapolated
    assert error_km < min(0.02 * moved_km, 0.02)


@pytest.mark.parametrize("change", [{"turn_rad": 3e-3}, {"upper_density": 1.001}, {"wind": BREEZE}])
def test_a_larger_change_or_another_air_is_flown(known, change):
    is_extrapolated, _, error_km = falls_after(known, **change)
    assert not is_extrapolated and error_km == 0
