"""The attitude control in a flight's report."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ascentloop
from ascentloop.output import write_summary
from ascentloop.output.stored import store
from interfaces.trajectory import Attitude

HOPPER = Path(__file__).parents[1] / "simulator" / "hopper.toml"
FIGURES = {"gimbal_angle", "gimbal_rate", "pointing_error", "gain_margin", "delay_margin", "body_rates"}


@pytest.fixture(scope="module")
def point_mass():
    gimbals = {
        f"stages.{name}.gimbal": {
            "pivot_m": 0.0,
            "limit_deg": deg,
            "rate_deg_s": 2 * deg,
            "bandwidth_rad_s": 50.0,
        }
        for name, deg in (("booster", 6.0), ("upper", 3.0))
    }
    scenario = ascentloop.load(HOPPER, gimbals)
    return ascentloop.fly_in_process(scenario, HOPPER.with_name("hopper-plan.json"), guidance="open-loop")


def with_attitude(flight, control, repeats=1):
    """Return the flight with a steady pitch rate of 2°/s, these series, and each row repeated."""
    path = flight.trajectory
    rows = {
        key: np.repeat(it, repeats, axis=0) for key, it in vars(path).items() if isinstance(it, np.ndarray)
    }
    rows["phase"] = tuple(np.repeat(path.phase, repeats).tolist())
    rows["quantities"] = {key: np.repeat(it, repeats) for key, it in path.quantities.items()}
    count = len(rows["time_s"])
    series = {key: make(rows["time_s"]) for key, make in control.items()}
    attitude = Attitude(
        np.tile([1.0, 0, 0, 0], (count, 1)), np.tile(np.radians([0, 2, 0]), (count, 1)), series
    )
    return replace(flight, trajectory=replace(path, **rows, attitude=attitude))


def values_at(figure, name, time_s):
    [trace] = (it for it in figure.data if it["name"] == name and it["x"][0] <= time_s <= it["x"][-1])
    return np.interp(time_s, trace["x"], np.array(trace["y"], dtype=float))


def test_a_point_mass_has_no_attitude_to_report(point_mass):
    report = ascentloop.report(point_mass)
    assert FIGURES.isdisjoint(report.figures) and "Attitude control" not in report.html()


def test_a_stored_flight_shows_each_series_against_the_limit_of_the_stage_that_burns(point_mass, tmp_path):
    control = dict.fromkeys(
        ("gimbal_deg", "gimbal_rate_deg_s", "pointing_error_deg"), lambda time_s: time_s / 100
    )
    control |= dict.fromkeys(("gain_margin_dB", "delay_margin_s"), lambda time_s: 6 + abs(time_s - 10))
    flight = with_attitude(point_mass, control)
    store(tmp_path, flight)
    write_summary(tmp_path, flight.summary())
    report = ascentloop.report(ascentloop.read(tmp_path))
    assert report.figures.keys() >= FIGURES
    angle, rate = report.figures["gimbal_angle"], report.figures["gimbal_rate"]
    assert [values_at(it, "limit", time_s) for it in (angle, rate) for time_s in (10, 40)] == [6, 3, 12, 6]
    assert values_at(angle, "truth", 40) == pytest.approx(0.4) and np.isnan(values_at(angle, "truth", 22))
    assert values_at(report.figures["body_rates"], "pitch", 22) == pytest.approx(2.0)
    [table] = (it for it in report.tables if it.title == "Attitude control")
    end_s = flight.trajectory.time_s[-1]
    assert table.rows[0] == ("Peak gimbal angle (°)", f"{end_s / 100:.3g}", "3", f"{end_s:.1f} s, relight")
    assert table.rows[3] == ("Least gain margin (dB)", "6", "", "10.0 s, turn")
    for key in FIGURES:
        report.figures[key].to_plotly()  # Plotly refuses a property that it does not know.


def test_a_long_flight_is_thinned_but_keeps_a_spike_and_a_plant_may_give_only_some_series(point_mass):
    def spike(time_s):
        return 4.0 * (np.arange(len(time_s)) == 1234)

    figures = ascentloop.report(with_attitude(point_mass, {"gimbal_deg": spike}, repeats=60)).figures
    assert FIGURES & figures.keys() == {"gimbal_angle", "body_rates"}
    truth = figures["gimbal_angle"].data[0]["y"]
    assert len(truth) < 4000 and max(filter(None, truth)) == 4.0
