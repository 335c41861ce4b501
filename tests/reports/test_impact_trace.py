import numpy as np
import pytest
from pyproj import Transformer
from scipy.integrate import solve_ivp

from interfaces.frames import pad_state
from interfaces.impact_trace import impact_trace
from interfaces.trajectory import Trajectory

BODIES = {
    "sphere": {},
    "wgs84": {"shape": "wgs84"},
    "mars": {"mu_m3_s2": 4.282837e13, "radius_m": 3389500.0, "rotation_rad_s": 7.088e-5},
}


def mission_on(vega, body):
    return vega.model_copy(update={"earth": vega.earth.model_copy(update=BODIES[body])})


def path_of(states, time_s):
    states, none = np.array(states), np.zeros(len(states))
    phases = ("burn",) * len(states)
    return Trajectory(
        none + time_s, phases, states[:, :3], states[:, 3:], none, 0 * states[:, :3], none, none
    )


def integrated_impact(mission, state, time_s):
    """By Runge-Kutta in the turning frame, with PROJ for the ground."""
    earth = mission.earth
    shape = f"+a={earth.radius_m} " + (
        "+rf=298.257223563" if earth.shape == "wgs84" else f"+b={earth.radius_m}"
    )
    geodetic = Transformer.from_pipeline(f"+proj=pipeline +step +inv +proj=cart {shape}").transform
    spin = np.array([0.0, 0.0, earth.rotation_rad_s])

    def rates(_, y):
        gravity = -earth.mu_m3_s2 * y[:3] / np.linalg.norm(y[:3]) ** 3
        return [*y[3:], *(gravity - np.cross(spin, 2 * y[3:] + np.cross(spin, y[:3])))]

    def height(_, y):
        return geodetic(*y[:3])[2]

    height.terminal = True
    start = [*state[:3], *(state[3:] - np.cross(spin, state[:3]))]
    fall = solve_ivp(rates, (0, 2e4), start, "DOP853", events=height, rtol=1e-11, max_step=200)
    east_deg, latitude_deg, _ = geodetic(*fall.y_events[0][0, :3])
    longitude_deg = east_deg + mission.site.longitude_deg - np.degrees(earth.rotation_rad_s * time_s)
    return latitude_deg, (longitude_deg + 180) % 360 - 180


@pytest.mark.parametrize("body", BODIES)
def test_the_impact_point_is_where_an_integrated_fall_lands(body, vega_flight):
    mission = mission_on(vega_flight, body)
    radius_m = mission.earth.radius_m
    speed_m_s = np.sqrt(mission.earth.mu_m3_s2 / radius_m)
    states = [
        np.array([*(radius_m * np.array(position)), *(speed_m_s * np.array(velocity))])
        for position, velocity in [
            ((1.02, 0.0, 0.0), (0.15, 0.06, 0.85)),  # a long lob over high latitudes
            ((0.6, 0.2, 0.8), (-0.3, 0.1, -0.1)),  # already falling
            ((0.0, 0.0, 1.001), (0.0, 0.0, 0.1)),  # straight up from the pole
            ((0.8, -0.1, -0.6), (0.9, 0.5, -0.4)),  # hours aloft
        ]
    ]
    found = np.column_stack(impact_trace(mission, path_of(states, time_s=300.0)))
    expected = np.array([integrated_impact(mission, state, 300.0) for state in states])
    assert found[:, 0] == pytest.approx(expected[:, 0], abs=1e-6)
    assert found[[0, 1, 3], 1] == pytest.approx(expected[[0, 1, 3], 1], abs=1e-6)


def test_the_trace_starts_at_the_pad_and_ends_in_orbit(vega_flight):
    site = vega_flight.site.model_copy(update={"latitude_deg": 62.9})
    mission = mission_on(vega_flight, "wgs84").model_copy(update={"site": site})
    orbit, escape = [7e6, 0, 0, 0, 7600, 0], [7e6, 0, 0, 0, 12000, 0]
    latitude_deg, longitude_deg = impact_trace(
        mission, path_of([np.hstack(pad_state(mission)), orbit, escape], 0.0)
    )
    assert latitude_deg == pytest.approx([62.9, np.nan, np.nan], abs=1e-4, nan_ok=True)
    assert longitude_deg[0] == pytest.approx(site.longitude_deg, abs=1e-4)
