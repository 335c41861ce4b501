"""The body, the air, the pointing and the forces at one instant, against formulas written apart from them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ascentloop
from guidance.constraints.orbit import KeplerOrbit
from guidance.dynamics import vehicle
from guidance.dynamics.environment import world_of
from guidance.dynamics.forces import PUSH, linearise
from guidance.dynamics.propagation import path_points
from guidance.transcription.descent import impact_point
from tests.core import by_hand

MODES = {"vertical": vehicle.VERTICAL, "gravity-turn": vehicle.AIRFLOW, "optimal": vehicle.LOCAL}
CONTROLS = {"vertical": (0.3, 0.2, 0.1), "gravity-turn": (0.05, -0.03, 0.0), "optimal": (0.5, 0.7, -0.2)}


def world_with(values):
    return world_of(ascentloop.load(by_hand.PROBE, values).mission, by_hand.NORMAL)


@pytest.fixture(scope="module")
def world():
    return world_with({})


def node(r, v=(0.0, 0.0, 0.0), mode=vehicle.COAST, control=(0.0, 0.0, 0.0), thrust_N=0.0, nozzle_m2=0.0):
    row = np.zeros((1, vehicle.NODE_WIDTH))
    row[0, : vehicle.INPUTS] = *r, *v, 2000.0, thrust_N, 0.0, *control
    row[0, vehicle.MODE], row[0, vehicle.NOZZLE_AREA] = mode, nozzle_m2
    return row


def places(seed, top_m, count=20):
    rng = np.random.default_rng(seed)
    for place in rng.uniform((-85, -180, 100), (85, 180, top_m), (count, 3)):
        r = by_hand.position(*place)
        yield r, by_hand.cross(by_hand.SPIN, r) + rng.normal(0, 700, 3)


@pytest.mark.parametrize("altitude_m", [-400.0, 0.0, 12e3, 700e3, 36e6])
def test_altitude_and_vertical_are_those_of_projs_ellipsoid(world, altitude_m):
    for latitude_deg in (-90.0, -61.0, -8.0, 0.0, 30.0, 45.0, 89.99):
        path = path_points(
            world, node(by_hand.position(latitude_deg, 130.0, altitude_m), mode=vehicle.VERTICAL)
        )
        assert path.altitude_m[0] == pytest.approx(altitude_m, abs=1e-3)
        assert path.thrust_direction[0] == pytest.approx(by_hand.axes(latitude_deg, 130.0)[2], abs=2e-8)


def test_altitude_over_a_sphere_is_the_distance_less_the_radius():
    sphere = world_with({"earth.shape": "sphere"})
    path = path_points(sphere, node(1e6 * np.array([2.0, 3.0, 6.0]), mode=vehicle.VERTICAL))
    assert path.altitude_m[0] == pytest.approx(7e6 - by_hand.RADIUS)
    assert path.thrust_direction[0] == pytest.approx(np.array([2, 3, 6]) / 7)


def test_gravity_is_the_gradient_of_the_oblate_potential():
    airless = world_with({"earth.atmosphere": "vacuum", "earth.wind_m_s": None})
    for r, v in places(1, 2e7):
        assert linearise(airless, node(r, v))[0][0] == pytest.approx(by_hand.gravity(r), abs=1e-12)


@pytest.mark.parametrize(
    ("altitude_km", "density_kg_m3", "pressure_Pa"),
    [(0, 1.2250, 101325), (5, 0.73643, 54048), (30, 1.8410e-2, 1197.0), (60, 3.0968e-4, 21.958)],
)
def test_density_and_back_pressure_are_those_of_the_1976_standard(
    world, altitude_km, density_kg_m3, pressure_Pa
):
    r = by_hand.position(20.0, 0.0, 1e3 * altitude_km)
    burning = node(r, (900.0, 0.0, 0.0), vehicle.VERTICAL, thrust_N=3e5, nozzle_m2=1.0)
    push_N = 2000.0 * np.linalg.norm(linearise(world, burning)[1][0, PUSH])
    assert path_points(world, burning).density_kg_m3[0] == pytest.approx(density_kg_m3, rel=2e-4)
    assert 3e5 - push_N == pytest.approx(pressure_Pa, rel=2e-4)


def test_an_exponential_air_is_exact_between_the_tables_rows_and_beyond_them():
    world = world_with({"earth.atmosphere": {"surface_density_kg_m3": 0.02, "scale_height_m": 11100.0}})
    for altitude_m in (-90.0, 137.0, 41_234.5, 1.2e6):
        density = path_points(world, node(by_hand.position(0.0, 0.0, altitude_m))).density_kg_m3[0]
        assert density / (0.02 * np.exp(-altitude_m / 11100)) == pytest.approx(1.0)


@pytest.mark.parametrize(("altitude_km", "faded_in"), [(30, 0.0), (70, 5 / 32), (80, 0.5), (150, 1.0)])
def test_the_upper_airs_factor_fades_in_by_smoothstep(world, altitude_km, faded_in):
    at = node(by_hand.position(0.0, 0.0, 1e3 * altitude_km))
    estimated = world._replace(density=1.1, upper_density=1.4)
    factor = path_points(estimated, at).density_kg_m3[0] / path_points(world, at).density_kg_m3[0]
    assert factor == pytest.approx(1.1 * (1 + 0.4 * faded_in))


def test_the_air_turns_with_the_body_and_blows_with_the_wind_which_holds_above_its_table(world):
    for r, v in places(2, 90e3):
        assert path_points(world, node(r, v)).air_velocity_m_s[0] == pytest.approx(
            by_hand.air_velocity(r, v), abs=1e-5
        )


@pytest.mark.parametrize("steering", MODES)
def test_the_thrust_points_where_its_mode_says_and_the_forces_add_up(world, steering):
    for r, v in places(3, 40e3):
        at = node(r, v, MODES[steering], CONTROLS[steering], 9e4, 0.2)
        pointing = by_hand.direction(steering, np.array(CONTROLS[steering]), r, v)
        total, path = by_hand.acceleration(r, v, 2000.0, pointing, 9e4, 0.2), path_points(world, at)
        close = 5e-4 * np.linalg.norm(total)  # the air's table rounds the corners between its layers
        assert path.thrust_direction[0] == pytest.approx(pointing, abs=1e-8)
        assert linearise(world, at)[0][0] == pytest.approx(total, abs=close)
        assert path.felt_acceleration_m_s2[0] == pytest.approx(total - by_hand.gravity(r), abs=close)


@pytest.mark.parametrize("mode", [vehicle.COAST, vehicle.INERTIAL, *MODES.values()])
def test_the_jacobian_of_the_forces_is_their_central_difference(world, mode):
    inputs = [column for column in range(vehicle.INPUTS) if column != vehicle.TIME]
    steps = np.array([1.0] * 3 + [1e-2] * 3 + [1e-2, 1.0] + [1e-5] * 3)
    world = world._replace(drag=1.1, normal_force=0.8, density=0.9, upper_density=1.3)
    for r, v in places(4, 100e3):
        at, nudges = node(r, v, mode, (0.5, 0.3, -0.2), 9e4, 0.2), np.zeros((len(inputs), vehicle.NODE_WIDTH))
        nudges[range(len(inputs)), inputs] = steps
        numeric = (linearise(world, at + nudges)[0] - linearise(world, at - nudges)[0]) / (2 * steps[:, None])
        errors = np.abs(linearise(world, at)[1][0, :PUSH] - numeric)
        # The Jacobian leaves out that east and north turn with the position, which hardly moves the wind.
        assert errors[:3].max() < 1e-2 * np.abs(numeric[:3]).max() + 2e-5 * (mode == vehicle.AIRFLOW)
        assert np.all(errors[3:] <= 1e-5 * np.abs(numeric[3:]).max(axis=1, keepdims=True) + 1e-9)


def test_the_pad_carries_a_vehicle_until_its_thrust_passes_its_weight():
    calm, r = world_with({"earth.wind_m_s": None}), by_hand.position(40.0, 0.0, 0.0)
    v, up = by_hand.cross(by_hand.SPIN, r), by_hand.axes(40.0, 0.0)[2]
    weight_N = 2000.0 * 9.8017  # by the normal gravity of WGS 84 at this latitude
    held, lifted = (
        linearise(calm, node(r, v, vehicle.VERTICAL, thrust_N=k * weight_N))[0][0] for k in (0.99, 1.01)
    )
    assert held == pytest.approx(by_hand.cross(by_hand.SPIN, v))
    assert (lifted - held) @ up == pytest.approx(0.098, abs=1e-3)


def test_back_pressure_never_makes_the_thrust_negative(world):
    r, v = next(places(5, 200.0))
    choked = node(r, v, vehicle.VERTICAL, thrust_N=1e3, nozzle_m2=1.0)
    assert linearise(world, choked)[0] == pytest.approx(linearise(world, node(r, v, vehicle.VERTICAL))[0])


@pytest.mark.parametrize("has_node", [False, True])
def test_a_state_on_the_target_has_no_residual_and_a_push_shows_as_its_own_size(has_node):
    mu, semi_latus_m, eccentricity, anomaly = 4e14, 9e6, 0.3, 0.7
    axes = Rotation.from_euler("ZXZ", [0.4, 1.1, anomaly]).as_matrix().T  # up, along, normal
    speed, closeness = np.sqrt(mu / semi_latus_m), 1 + eccentricity * np.cos(anomaly)
    r = semi_latus_m / closeness * axes[0]
    v = speed * (eccentricity * np.sin(anomaly) * axes[0] + closeness * axes[1])
    target = KeplerOrbit(mu, semi_latus_m, eccentricity, 1.1, 0.4 if has_node else None)
    assert target.linearised(np.append(r, v), anomaly)[0] == pytest.approx(np.zeros(4 + has_node), abs=1e-9)
    pushed = target.linearised(np.append(r, v + 3 * axes[0] + 2 * axes[1]), anomaly)[0]
    assert pushed == pytest.approx([0, 3, 2 / closeness, 0, 0][: 4 + has_node], abs=1e-9)


def test_an_impacts_angles_are_geodetic_and_allow_for_the_bodys_turn():
    end = np.concatenate([by_hand.position(-37.0, 150.0, 0.0), np.zeros(3), [100.0]])
    mission = ascentloop.load(
        by_hand.PROBE, {"site.longitude_deg": 45, "earth.rotation_rad_s": np.radians(0.01).item()}
    ).mission
    angles_deg, _ = impact_point(mission, 200.0, end, np.zeros((7, 7)))
    assert angles_deg == pytest.approx([-37.0, 150 + 45 - 3 - 360])
