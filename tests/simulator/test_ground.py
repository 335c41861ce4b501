"""WGS 84 against PROJ, and bodies other than the Earth."""

import math

import numpy as np
import pytest
from pyproj import Geod, Transformer

import ascentloop
from ascentloop import InputError
from interfaces.frames import latitude_and_altitude
from interfaces.messages import Steering
from interfaces.mission import Earth, Mission
from simulator.conditions import Truth
from simulator.dynamics import Glide, Release, Shape, World

WGS84 = {"earth.shape": "wgs84"}
SPIN = 7.292115e-5
TO_XYZ = Transformer.from_crs("EPSG:4979", "EPSG:4978").transform
TO_GEODETIC = Transformer.from_crs("EPSG:4978", "EPSG:4979").transform


def normal(latitude_deg, longitude_deg):
    return np.subtract(TO_XYZ(latitude_deg, longitude_deg, 1e6), TO_XYZ(latitude_deg, longitude_deg, 0)) / 1e6


@pytest.mark.parametrize("latitude_deg", [-90, -45, 0, 5.2, 62.9, 89.999])
@pytest.mark.parametrize("altitude_m", [-500, 0, 120e3, 36e6])
def test_altitude_latitude_and_vertical_are_geodetic(latitude_deg, altitude_m):
    earth, position = Earth(shape="wgs84"), TO_XYZ(latitude_deg, 130.0, altitude_m)
    air = World(earth, Truth()).airflow(0.0, (*position, 0, 0, 0))
    assert air.altitude_m == pytest.approx(altitude_m, abs=1e-6)
    assert air.vertical / np.linalg.norm(air.vertical) == pytest.approx(normal(latitude_deg, 130), abs=1e-9)
    assert latitude_and_altitude(earth, np.array(position)) == pytest.approx(
        (latitude_deg, altitude_m), abs=1e-6
    )


def test_a_wind_toward_the_north_is_level_on_the_ellipsoid():
    truth = Truth(wind_m_s={"altitude_km": [0], "east": [0], "north": [10]})
    air = World(Earth(shape="wgs84", rotation_rad_s=0.0), truth).airflow(0.0, (*TO_XYZ(45, 20, 9e3), 0, 0, 0))
    assert air.velocity_m_s == pytest.approx(10 * normal(-45, 20), abs=1e-7)


def test_a_flight_starts_on_the_ellipsoid_rises_along_its_normal_and_drops_its_stage_on_it(hop):
    flown = hop(WGS84 | {"site.altitude_m": 300.0}, also=lambda state: {} if state.seq else {"steering": {}})
    path = flown.flight.trajectory
    assert path.position_m[0] == pytest.approx(TO_XYZ(30, 0, 300), abs=1e-6)
    assert path.direction[0] == pytest.approx(normal(30, 0), abs=1e-9)
    latitude_deg, longitude_deg, altitude_m = TO_GEODETIC(*flown.flight.falls["booster"].position_m[-1])
    impact = flown.flight.splashdown
    assert altitude_m == pytest.approx(0, abs=1e-3)
    assert impact.latitude_deg == pytest.approx(latitude_deg, abs=1e-9)
    assert impact.longitude_deg == pytest.approx(longitude_deg - 40 - math.degrees(SPIN * impact.time_s))


def test_a_crash_is_on_the_ellipsoid(hop):
    down = {"pitch": Steering(time_s=(0,), vectors=((-0.866, 0, -0.5),))}
    flight = hop(WGS84, steering=lambda _: down).flight
    assert flight.status == "crashed"
    assert TO_GEODETIC(*flight.trajectory.position_m[-1])[2] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("north_deg", "east_deg"), [(0.4, None), (None, -0.4), (0.3, 0.4), (-6.0, 8.0)])
def test_the_splashdown_error_is_the_distance_on_the_ellipsoid(hop, north_deg, east_deg):
    impact = hop(WGS84).flight.splashdown
    latitude_deg, longitude_deg = (
        impact.latitude_deg + (north_deg or 0),
        impact.longitude_deg + (east_deg or 0),
    )
    wanted = {
        "splashdown.latitude_deg": north_deg and latitude_deg,
        "splashdown.longitude_deg": east_deg and longitude_deg,
    }
    error_km = hop(WGS84 | {key: value for key, value in wanted.items() if value}).flight.errors.splashdown_km
    distance_m = Geod(ellps="WGS84").inv(
        impact.longitude_deg, impact.latitude_deg, longitude_deg, latitude_deg
    )[2]
    assert abs(error_km) == pytest.approx(distance_m / 1e3, rel=2e-5)


@pytest.mark.parametrize(("given", "j2"), [({}, 1.08262668e-3), ({"earth.j2": 0.0}, 0.0)])
def test_j2_follows_the_shape_unless_it_is_given(hopper, given, j2, tmp_path):
    scenario = hopper.with_values(given).with_values(WGS84).with_values({"name": "again"})
    (tmp_path / "copy.toml").write_text(scenario.to_toml(), encoding="utf-8")
    sent = Mission.model_validate(scenario.mission.model_dump(mode="json"))
    assert [each.earth.j2 for each in (scenario, sent, ascentloop.load(tmp_path / "copy.toml"))] == [j2] * 3
    assert scenario.with_values({"earth.shape": "sphere"}).earth.j2 == 0


def test_an_orbit_of_a_tiny_dense_body_keeps_its_energy():
    world = World(Earth(mu_m3_s2=1e4, radius_m=100.0, rotation_rad_s=0.0, atmosphere="vacuum"), Truth())
    release = Release(0.0, (200.0, 0, 0, 0, 7.0, 0), 1.0, Shape(0.0, 0.0))
    x, y, _, vx, vy, _ = Glide(world, release, 200.0).motions[-1]
    assert (vx**2 + vy**2) / 2 - 1e4 / math.hypot(x, y) == pytest.approx(24.5 - 50, rel=1e-9)


@pytest.mark.parametrize(
    "values",
    [
        {
            "earth": {
                "mu_m3_s2": 7.087e5,
                "radius_m": 11.1e3,
                "rotation_rad_s": 2.28e-4,
                "atmosphere": "vacuum",
            }
        },
        {"earth": {"mu_m3_s2": 3.793e16, "radius_m": 6.03e7}, "target.apogee_km": 3.6e6},
    ],
    ids=["Phobos", "from Saturn to Iapetus"],
)
def test_bodies_far_from_the_earths_size_are_accepted(hopper, values):
    assert hopper.with_values(values).earth.radius_m == values["earth"]["radius_m"]


def test_a_moon_in_kilometres_is_not_taken_for_a_small_body(hopper):
    with pytest.raises(InputError, match="Are both in metres"):
        hopper.with_values({"earth": {"mu_m3_s2": 4902.8, "radius_m": 1737.4, "atmosphere": "vacuum"}})
