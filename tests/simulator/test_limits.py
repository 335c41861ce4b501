"""Path constraints are measured on the truth, at its rows and between them."""

import numpy as np
import pytest

from ascentloop import InputError
from interfaces.limits import PathLimit


def felt(points):
    return np.linalg.norm(points.felt_acceleration_m_s2, axis=1)


def test_a_users_limit_is_judged_and_summarised_under_its_own_name(hop):
    limits = [
        PathLimit("heavy", lambda p: p.mass_kg, at_least=700.0, phases=["burn"], unit="kg"),
        PathLimit("light", lambda p: p.mass_kg, at_most=3451.0),
    ]
    flight = hop(limits=limits).flight
    assert flight.status == "missed"
    assert [(miss.requirement, miss.message) for miss in flight.misses] == [
        ("heavy", "the heavy reached 650 kg, under the limit of 700 kg")
    ]
    summary = flight.summary()
    assert (summary["min_heavy"], summary["max_light"]) == pytest.approx((650, 3450))
    assert (summary["limits"]["heavy"]["kept"], summary["limits"]["light"]["kept"]) == (False, True)
    assert np.array_equal(flight.trajectory.quantities["light"], flight.trajectory.mass_kg)


def test_the_peak_acceleration_is_that_of_the_last_instant_before_the_staging(hop):
    limits = [PathLimit(name, felt, at_most=1e3, phases=[name]) for name in ("turn", "staging", "covered")]
    measured = hop({"earth.atmosphere": "vacuum"}, limits=limits).flight.limits
    worst = [measured[name].worst for name in ("turn", "staging", "covered")]
    assert worst == pytest.approx([200e3 / 1450, 0, 30e3 / 900], rel=1e-9)


def test_drag_is_felt_in_a_coast(hop):
    flown = hop(limits=[PathLimit("g", felt, at_most=1e3, phases=["staging"])])
    pressure_Pa = flown.flight.trajectory.dynamic_pressure_Pa[flown.rows("staging")[0]]
    assert flown.flight.limits["g"].worst == pytest.approx(pressure_Pa * 0.3 * 0.5 / 950)


def test_a_burn_of_no_length_puts_no_load_on_the_vehicle(hop):
    limit = PathLimit("g", felt, at_most=1.0, phases=["relight"])
    flight = hop({"earth.atmosphere": "vacuum"}, ends={"relight": 0.0}, limits=[limit]).flight
    assert flight.limits["g"].worst == 0


def test_a_peak_between_rows_is_found_even_where_the_quantity_is_near_zero(hop):
    limit = PathLimit("bump", lambda p: -((p.time_s - 91.25) ** 2), at_most=-0.5, phases=["coast"])
    flown = hop({"guidance.period_s": 10.0}, limits=[limit])
    assert flown.flight.trajectory.quantities["bump"].max() < -0.5
    assert flown.flight.limits["bump"].worst == pytest.approx(0, abs=0.1)


def test_a_limit_that_never_applied_has_no_worst_value_and_its_released_figure_is_zero(hop):
    flight = hop({"faults": [{"kind": "stuck-fairing"}], "limits.heat_flux_W_m2": 1.0}).flight
    assert (flight.limits["heat-flux"].worst, flight.limits["heat-flux"].kept) == (None, True)
    assert flight.max_heat_flux_W_m2 == flight.summary()["max_heat_flux_W_m2"] == 0.0


def test_a_function_need_be_finite_only_in_its_phases(hop):
    def late(points):
        return np.log(points.time_s - 25.0)

    flight = hop(limits=[PathLimit("late", late, at_most=9.0, phases=["burn"])]).flight
    assert flight.limits["late"].worst == pytest.approx(np.log(25))
    with pytest.raises(InputError, match=r"'late'.*NaN"):
        hop(limits=[PathLimit("late", late, at_most=9.0)])
