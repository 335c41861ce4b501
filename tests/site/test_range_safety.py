"""The azimuth corridor and overflight, measured by PROJ and by a trace that is worked out here."""

import numpy as np
import pytest
import shapely
from pyproj import Geod
from scipy.interpolate import interp1d

import ascentloop
from ascentloop import InputError
from guidance.planner.setup import warm_start
from guidance.problem import evaluate
from guidance.range_safety.posing import add_range_constraints
from interfaces.limits import constraints_of

NORTHWARD = {"site.azimuth_deg": [300, 60]}


def box(latitude_deg, longitude_deg, half_deg):
    return {
        "latitude_deg": [latitude_deg + sign * half_deg for sign in (-1, -1, 1, 1)],
        "longitude_deg": [longitude_deg + sign * half_deg for sign in (-1, 1, 1, -1)],
    }


def over_the_ground_deg(mission, position_m, time_s):
    x, y, z = position_m.T
    east_deg = (
        np.degrees(np.arctan2(y, x) - mission.earth.rotation_rad_s * time_s) + mission.site.longitude_deg
    )
    return (east_deg + 180) % 360 - 180, np.degrees(np.arctan2(z, np.hypot(x, y)))


def azimuth_deg(mission, path):
    row = np.flatnonzero(np.array(path.phase) == "turn")[-1]
    pad = mission.site.longitude_deg, mission.site.latitude_deg
    below = over_the_ground_deg(mission, path.position_m[row], path.time_s[row])
    return Geod(a=1, f=0).inv(*pad, *below)[0] % 360


def trace_deg(mission, path):
    """The impact point's longitude and latitude every millisecond, by the classical elements on a sphere."""
    time_s, rows = np.unique(path.time_s, return_index=True)
    fine_s = np.arange(15.0, time_s[-1], 1e-3)
    r, v = (interp1d(time_s, each[rows], axis=0)(fine_s) for each in (path.position_m, path.velocity_m_s))
    mu, h = mission.earth.mu_m3_s2, np.cross(r, v)
    towards = np.cross(v, h) / mu - r / np.linalg.norm(r, axis=1)[:, None]
    e, p = np.linalg.norm(towards, axis=1), (h * h).sum(axis=1) / mu
    ahead = np.cross(h, towards) / np.linalg.norm(h, axis=1)[:, None]
    with np.errstate(invalid="ignore"):
        impact = -np.arccos((p / mission.earth.radius_m - 1) / e)
    now = np.arctan2((r * ahead).sum(axis=1), (r * towards).sum(axis=1))
    eccentric = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(np.array([now, impact]) / 2))
    mean = eccentric - e * np.sin(eccentric)
    fall_s = (mean[1] - mean[0]) % (2 * np.pi) * np.sqrt((p / (1 - e * e)) ** 3 / mu)
    place = np.cos(impact)[:, None] * towards + np.sin(impact)[:, None] * ahead
    points = np.column_stack(over_the_ground_deg(mission, place, fine_s + fall_s))
    return points[np.isfinite(points).all(axis=1)]


def clearance_deg(mission, path):
    points = trace_deg(mission, path)
    pieces = np.split(points, np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1)
    line = shapely.MultiLineString([piece for piece in pieces if len(piece) > 1])
    rings = (zip(each.longitude_deg, each.latitude_deg, strict=True) for each in mission.overflight.outside)
    return min(line.distance(shapely.Polygon(ring)) for ring in rings)


@pytest.fixture(scope="module")
def free(small):
    return ascentloop.plan(small)


def island_on_the_trace(plan, seconds_before_its_end, half_deg):
    longitude_deg, latitude_deg = trace_deg(plan.mission, plan.trajectory)[-int(1e3 * seconds_before_its_end)]
    return box(float(latitude_deg), float(longitude_deg), half_deg)


@pytest.mark.parametrize(("corridor", "nearest_deg"), [([20, 60], 20), ([300, 2], 2), ([100, 160], 160)])
def test_the_plan_turns_to_the_nearer_side_of_the_corridor(small, free, corridor, nearest_deg):
    plan = ascentloop.plan(small.with_values({"site.azimuth_deg": corridor}))
    assert plan.converged
    inward = 1 if nearest_deg == corridor[0] else -1
    assert 0 < inward * (azimuth_deg(plan.mission, plan.trajectory) - nearest_deg) < 0.05
    assert plan.propellant_left_kg < free.propellant_left_kg


@pytest.mark.parametrize(("seconds", "half_deg"), [(170, 0.02), (20, 0.5), (0.2, 0.02)])
def test_the_plan_just_clears_an_island_however_fast_the_impact_point_crosses_it(
    small, free, seconds, half_deg
):
    island = island_on_the_trace(free, seconds, half_deg)
    plan = ascentloop.plan(small.with_values(NORTHWARD | {"overflight.outside": [island]}))
    assert plan.converged
    assert 0.002 < clearance_deg(plan.mission, plan.trajectory) < 0.1


def test_a_strait_that_would_need_a_turn_back_is_not_taken(small):
    coast = {
        "latitude_deg": [10.2, 10.5, 13.0, 13.0, 10.2],
        "longitude_deg": [-50.4, -49.9, -50.0, -60.0, -60.0],
    }
    island = {"latitude_deg": [14.0, 14.0, 15.0, 15.0], "longitude_deg": [-49.8, -48.7, -48.7, -49.8]}
    values = NORTHWARD | {"overflight.outside": [coast, island], "vehicle.payload_kg": None}
    plan = ascentloop.plan(small.with_values(values))
    assert plan.converged
    assert clearance_deg(plan.mission, plan.trajectory) > 0
    points = trace_deg(plan.mission, plan.trajectory)
    assert points[np.argmax(points[:, 1] > 14.5), 0] > -48.7


def test_the_trace_ends_short_of_a_continent_that_is_too_wide_to_go_round(small, free):
    coast_deg = float(trace_deg(free.mission, free.trajectory)[-1, 1]) + 4
    continent = {"latitude_deg": [coast_deg, coast_deg, -70.0, -70.0], "longitude_deg": [60, 179, 179, 60]}
    plan = ascentloop.plan(small.with_values(NORTHWARD | {"overflight.outside": [continent]}))
    assert plan.converged
    assert clearance_deg(plan.mission, plan.trajectory) > 0
    assert plan.propellant_left_kg > 0.95 * free.propellant_left_kg


def test_an_island_across_the_date_line_is_kept_clear_of(small, free):
    island = island_on_the_trace(free, 20, 0.3)
    shift_deg = 180 - np.mean(island["longitude_deg"])
    island["longitude_deg"] = [179.7, -179.7, -179.7, 179.7]
    values = NORTHWARD | {"overflight.outside": [island], "site.longitude_deg": float(shift_deg - 50)}
    plan = ascentloop.plan(small.with_values(values))
    points = trace_deg(plan.mission, plan.trajectory)
    beside = points[np.abs(points[:, 1] - np.mean(island["latitude_deg"])) < 0.3]
    assert plan.converged
    assert 0.3 < (180 - np.abs(beside[:, 0])).min() < 0.4


def test_the_constraints_derivatives_agree_with_differences_on_the_ellipsoid(small, free):
    islands = [island_on_the_trace(free, seconds, 0.1) for seconds in (170, 20, 0.2)]
    mission = small.with_values(NORTHWARD | {"overflight.outside": islands, "earth.shape": "wgs84"}).mission
    problem, point = warm_start(mission, constraints_of(mission), 150.0, free.flight_plan)
    at = evaluate(add_range_constraints(problem, point), point)
    step = 1e-6 * np.random.default_rng(1).normal(size=at.problem.layout.size)
    step[at.problem.layout.slacks] = 0
    after, before = (evaluate(at.problem, at.moved(sign * step)).trajectory for sign in (1, -1))
    for constraint in at.problem.end_constraints:
        change = (constraint.residuals(after).values - constraint.residuals(before).values) / 2
        slopes = constraint.residuals(at.trajectory).jacobian(np.arange(len(change)))
        assert slopes @ step == pytest.approx(change, abs=1e-3 * np.abs(change).max())


def test_a_pad_that_is_walled_in_has_no_plan_and_the_message_names_the_wall(small):
    wall = box(10.0, -50.0, 8.0) | {"holes": [box(10.0, -50.0, 4.0)]}
    plan = ascentloop.plan(small.with_values({"overflight.outside": [wall]}))
    assert plan.status == "unreachable"
    assert "the overflight limit is in the way" in plan.message


@pytest.fixture(scope="module")
def dog_leg(small, free):
    errors = {"wind_m_s": 4.0, "stages": {"upper": {"misalignment_deg": 0.1}}}
    scenario = small.with_values(
        {
            "site.azimuth_deg": [10, 60],
            "overflight.outside": [island_on_the_trace(free, 0.5, 1.0)],
            "dispersions": errors,
            "sensors": {"position_m": 20.0, "velocity_m_s": 0.3},
        }
    )
    return scenario, ascentloop.plan(scenario)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_flight_with_errors_keeps_both_with_a_margin(dog_leg, seed):
    scenario, plan = dog_leg
    flight = ascentloop.fly_in_process(scenario, plan, seed=seed)
    assert flight.status == "success"
    assert azimuth_deg(plan.mission, flight.trajectory) > 10.02
    assert clearance_deg(plan.mission, flight.trajectory) > 0.005


def test_a_flight_misses_each_by_name_even_if_the_island_lies_between_two_rows(small, free):
    flown = ascentloop.fly_in_process(small, free, guidance="open-loop")
    longitude_deg, latitude_deg = trace_deg(free.mission, flown.trajectory)[-200]
    values = {
        "site.azimuth_deg": [20, 60],
        "overflight.outside": [box(float(latitude_deg), float(longitude_deg), 0.02)],
    }
    scenario = small.with_values(values | {"expect.missed": ["azimuth", "overflight"]})
    flight = ascentloop.fly_in_process(scenario, free, guidance="open-loop")
    assert {"azimuth", "overflight"} <= {miss.requirement for miss in flight.misses}


def test_the_map_and_the_kml_show_the_corridor_and_the_polygons(dog_leg, tmp_path):
    scenario, plan = dog_leg
    traces = {trace["name"]: trace for trace in ascentloop.report(plan).figures["map"].data}
    sides = traces["azimuth corridor"]
    bearings = [Geod(a=1, f=0).inv(-50, 10, sides["x"][end], sides["y"][end])[0] for end in (0, -1)]
    assert bearings == pytest.approx([10, 60], abs=1e-3)
    assert min(filter(None, traces["no overflight"]["y"])) == pytest.approx(
        min(scenario.overflight.outside[0].latitude_deg)
    )
    ascentloop.plan(scenario, start=plan, out=tmp_path)
    kml = (tmp_path / "tracks.kml").read_text()
    assert "<name>Azimuth corridor</name>" in kml and "<name>No overflight</name>" in kml


@pytest.mark.parametrize(
    "command", [("plan", "--method", "paper"), ("fly", "--guidance", "peg"), ("fly", "--guidance", "paper")]
)
def test_the_paper_and_peg_refuse_the_corridor_by_name(cli, command):
    outcome = cli(command[0], "vega-flight", *command[1:], "--set", "site.azimuth_deg=[350, 10]")
    assert outcome.status == 2
    assert outcome.err.startswith("site.azimuth_deg: ")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"site.azimuth_deg": [40, 40]}, "site.azimuth_deg: .*must differ"),
        ({"site.azimuth_deg": [0, 90], "phases.turn.drop": []}, "site.azimuth_deg: .*no phase drops a stage"),
        ({"overflight.outside": [box(10.0, -50.0, 1.0)]}, "overflight.outside: covers the pad"),
    ],
)
def test_a_limit_that_cannot_be_meant_is_refused(small, values, message):
    with pytest.raises(InputError, match=message):
        small.with_values(values)
