"""NASA's check-cases for six-degree-of-freedom simulations (NASA/TM-2015-218675), after 30 s.

The expected values are those of NASA's simulation 04, as the data in nasa/simupy-flight have them.
"""

import numpy as np
import pyproj
import pytest
from scipy.spatial.transform import Rotation

from interfaces.mission import Autopilot, Cylinder, Earth, Vehicle
from interfaces.profiles import WindProfile
from simulator.aerodynamics import Aerodynamics
from simulator.conditions import Truth
from simulator.dynamics import World
from simulator.plant import AttitudeCommand, Configuration
from simulator.rigid_body.hardware import GYRATION
from simulator.rigid_body.plant import RigidBody

EARTH = Earth(shape="wgs84", j2=1.08262982e-3)
SPIN = np.array([0.0, 0.0, EARTH.rotation_rad_s])
TO_GEODETIC = pyproj.Transformer.from_crs("EPSG:4978", "EPSG:4979").transform


def north_east_down(latitude_deg, longitude_deg):
    return Rotation.from_euler("ZY", [longitude_deg, -90 - latitude_deg], degrees=True)


def fly(mission, mass_kg, area_m2, altitude_m, ned_m_s, rates_deg_s=(0, 0, 0), inertia=None, wind=None):
    """Fly a body with no jets from latitude and longitude 0, where it starts level and heading north."""
    vehicle = Vehicle(drag_coefficient=0.1, reference_area_m2=area_m2)
    shapes = {"payload": Cylinder(base_m=0.0, length_m=0.1, diameter_m=0.1)}
    changes = {
        "earth": EARTH,
        "vehicle": vehicle,
        "shapes": shapes,
        "stages": {},
        "autopilot": Autopilot(bandwidth_rad_s=1.0),
    }
    mission, truth = mission.model_copy(update=changes), Truth(wind_m_s=wind)
    world, level = World(EARTH, truth), north_east_down(0, 0)
    body = RigidBody(mission, truth, world, (0.0, 0.0, 1.0))
    if inertia:
        body.bodies[0, GYRATION:] = np.divide(inertia, mass_kg)
    position = np.array([EARTH.radius_m + altitude_m, 0.0, 0.0])
    velocity = level.apply(ned_m_s) + np.cross(SPIN, position)
    body.place((*position, *velocity), level.as_quat(scalar_first=True), np.radians(rates_deg_s))
    body.configure(Configuration(mass_kg, {}, mass_kg, {}, Aerodynamics(vehicle, truth)))
    body.steer(AttitudeCommand(mission.phases[0], None, None, True, body.axis, world, None, None))
    for _ in range(300):
        body.step(0.1)

    position, velocity = np.reshape(body.motion, (2, 3))
    latitude_deg, longitude_deg, altitude_m = TO_GEODETIC(*position)
    to_local = north_east_down(latitude_deg, longitude_deg).inv()
    attitude = to_local * Rotation.from_quat(body.rotation().quaternion, scalar_first=True)
    ned_m_s = to_local.apply(velocity - np.cross(SPIN, position))
    return altitude_m, ned_m_s, attitude.as_euler("ZYX", degrees=True), np.degrees(body.rotation()[1])


def test_the_tumbling_brick_of_case_2(hopper):
    inertia = 0.00256822, 0.00842101, 0.00975466
    altitude_m, ned_m_s, angles_deg, rates_deg_s = fly(
        hopper.mission, 2.2679619, 0.0, 9144.0, (0, 0, 0), (10, 20, 30), inertia
    )
    assert altitude_m == pytest.approx(4754.5460, abs=0.01)
    assert ned_m_s == pytest.approx([0, 0.64039, 292.69733], abs=1e-3)
    assert angles_deg == pytest.approx([-4.28936, -3.81965, -56.15131], abs=0.005)
    assert rates_deg_s == pytest.approx([12.61839, -17.39747, 31.11959], abs=0.005)


SHEAR = WindProfile(altitude_km=(0.0, 9.144), east=(-6.096, 21.336), north=(0.0, 0.0))


@pytest.mark.parametrize(
    ("start_m", "start_m_s", "wind", "end_m", "end_m_s"),
    [
        pytest.param(9144.0, (0, 0, 0), SHEAR, 4965.4962, (0, 2.66121, 263.25401), id="8"),
        pytest.param(0.0, (0, 304.8, -304.8), None, 3097.0697, (0, 186.15556, 55.39686), id="9"),
        pytest.param(0.0, (304.8, 0, -304.8), None, 3082.9927, (186.39606, -0.32424, 56.21929), id="10"),
    ],
)
def test_the_sphere_with_drag_of_cases_8_to_10(hopper, start_m, start_m_s, wind, end_m, end_m_s):
    altitude_m, ned_m_s, _, _ = fly(hopper.mission, 14.593903, 0.018241465, start_m, start_m_s, wind=wind)
    assert altitude_m == pytest.approx(end_m, abs=0.2)
    assert ned_m_s == pytest.approx(end_m_s, abs=0.01)
