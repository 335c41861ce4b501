"""The truth model against published cases, closed forms and a second integration."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from interfaces.atmosphere import us76
from interfaces.messages import Steering
from interfaces.mission import DragTable, Earth
from simulator.conditions import Truth
from simulator.dynamics import Glide, Release, Shape, World, runge_kutta

MU, RADIUS, SPIN, J2 = 3.986004418e14, 6378137.0, 7.292115e-5, 1.08262668e-3
NO_DRAG = Shape(0.0, 0.0)


@pytest.mark.parametrize(
    ("spin", "altitude_m", "down_m_s", "east_m_s"),
    [(0.0, 4947.302, 264.2936, 0.0), (7.292113e-5, 4961.042, 263.4936, 0.56202)],
    ids=["case 4", "case 5"],
)
def test_a_dropped_sphere_meets_the_nasa_check_cases(spin, altitude_m, down_m_s, east_m_s):
    earth = Earth(mu_m3_s2=3.986004801e14, radius_m=6371007.385, rotation_rad_s=spin)
    start_m = earth.radius_m + 9144.0
    release = Release(0.0, (start_m, 0.0, 0.0, 0.0, spin * start_m, 0.0), 14.593903, Shape(0.1, 0.01824147))
    x, y, _, vx, vy, _ = Glide(World(earth, Truth()), release, 30.0).motions[-1]
    radius = math.hypot(x, y)
    assert radius - earth.radius_m == pytest.approx(altitude_m, abs=0.05)
    assert -(x * vx + y * vy) / radius == pytest.approx(down_m_s, abs=0.005)
    assert (x * vy - y * vx) / radius - spin * radius == pytest.approx(east_m_s, abs=1e-4)


TABLE_I = {
    **{0: 1.225, 10: 0.41351, 86: 6.958e-6, 100: 5.604e-7, 110: 9.708e-8, 120: 2.222e-8, 130: 8.152e-9},
    **{140: 3.831e-9, 150: 2.076e-9, 200: 2.541e-10, 300: 1.916e-11, 500: 5.215e-13, 700: 3.070e-14},
    1000: 3.561e-15,
}


def density(truth, altitude_km):
    return World(Earth(), truth).airflow(0.0, (RADIUS + 1e3 * altitude_km, 0, 0, 0, 0, 0)).density_kg_m3


@pytest.mark.parametrize("altitude_km", TABLE_I)
def test_the_air_is_that_of_the_1976_standard(altitude_km):
    assert density(Truth(), altitude_km) == pytest.approx(TABLE_I[altitude_km], rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("altitude_km", "factor"), [(50, 1.0), (70, 1.15625), (80, 1.5), (100, 2.0), (300, 2.0)]
)
def test_upper_density_fades_in_by_smoothstep(altitude_km, factor):
    assert density(Truth(upper_density=2.0), altitude_km) / density(Truth(), altitude_km) == pytest.approx(
        factor
    )


def test_wind_blows_toward_the_local_east_and_north():
    truth = Truth(wind_m_s={"altitude_km": [0, 20], "east": [0, 6], "north": [0, 8]})
    up = np.array([0.5, 0.5, math.sqrt(0.5)])
    east = np.array([-1, 1, 0]) / math.sqrt(2)
    air = World(Earth(rotation_rad_s=0.0), truth).airflow(0.0, (*(RADIUS + 10e3) * up, 0, 0, 0))
    assert air.velocity_m_s == pytest.approx(-3 * east - 4 * np.cross(up, east))


def test_a_drag_table_is_read_at_the_mach_number():
    world, shape = (
        World(Earth(rotation_rad_s=0.0), Truth()),
        Shape(DragTable(mach=(1, 2), coefficient=(0.2, 0.6)), 2.0),
    )
    speed = 1.5 * 340.294
    air = world.airflow(0.0, (RADIUS, 0, 0, 0, speed, 0))
    assert world.braking_per_s(air, shape, 10.0) == pytest.approx(
        0.5 * 1.225 * speed * 0.4 * 2 / 10, rel=1e-4
    )


@pytest.mark.parametrize("j2", [0.0, J2])
def test_a_vacuum_coast_conserves_energy_and_angular_momentum(j2):
    world = World(Earth(atmosphere="vacuum", j2=j2), Truth())
    motions = Glide(world, Release(0.0, (7e6, 0, 0, 300, 5000, 6000), 1.0, NO_DRAG), 6000.0).motions
    r, v = motions[:, :3], motions[:, 3:]
    radius = np.linalg.norm(r, axis=1)
    potential = -MU / radius * (1 - j2 * (RADIUS / radius) ** 2 * (3 * (r[:, 2] / radius) ** 2 - 1) / 2)
    energy = potential + (v * v).sum(axis=1) / 2
    momentum = np.cross(r, v)[:, 2:] if j2 else np.cross(r, v)  # a bulge keeps only the polar part
    assert np.ptp(energy) < 1e-9 * abs(energy[0])
    assert np.ptp(momentum, axis=0).max() < 1e-9 * np.abs(momentum).max()


def test_the_integrator_is_of_fourth_order():
    def error(steps):
        motion = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)
        for _ in range(steps):
            motion = runge_kutta(lambda _, m: (-m[0], -m[1], -m[2]), motion, 1 / steps)
        return math.dist(motion[:2], (math.cos(1), math.sin(1)))

    assert error(10) / error(20) == pytest.approx(16, rel=0.02)


def test_a_light_body_settles_at_its_terminal_velocity_and_stops_on_the_sea():
    world = World(Earth(rotation_rad_s=0.0), Truth())
    glide = Glide(world, Release(0.0, (RADIUS + 2000, 0, 0, 0, 0, 0), 5.0, Shape(1.0, 1.0)), 1e4)
    motions = glide.motions
    assert glide.landed
    assert motions[-1][0] == pytest.approx(RADIUS, abs=1e-3)
    assert -motions[-1][3] == pytest.approx(math.sqrt(2 * 5 * MU / RADIUS**2 / 1.225), rel=1e-3)


def test_a_burn_in_empty_space_gains_what_the_rocket_equation_says(hop):
    flown = hop({"earth.atmosphere": "vacuum"}, weightless=True)
    gain = flown.at_end("relight", "velocity_m_s") - flown.at_end("coast", "velocity_m_s")
    assert gain == pytest.approx([0, 3000 * math.log(650 / 550), 0], abs=1e-6)


def wobble(state):
    return {"burn": Steering(time_s=(0,), vectors=((0.866, 0.4 + 0.1 * (state.seq % 2), 0.5),))}


@pytest.mark.parametrize(
    ("values", "steering"),
    [
        ({}, None),
        ({}, wobble),
        ({"autopilot.lag_s": 0.5, "truth.stages.booster.misalignment_deg": [1.0, -1.0]}, wobble),
    ],
    ids=["smooth", "jumping", "lagging and misaligned"],
)
def test_the_recorded_directions_give_the_same_flight_when_integrated_again(hop, values, steering):
    flown = hop(values, steering=steering)
    path = flown.flight.trajectory

    def rates(time_s, y, rows, phase):
        r, v, mass = y[:3], y[3:6], y[6]
        air, wind = us76(np.linalg.norm(r) - RADIUS), v - np.array([-SPIN * r[1], SPIN * r[0], 0])
        u = np.array([np.interp(time_s, path.time_s[rows], path.direction[rows, k]) for k in range(3)])
        force, flow = -0.5 * air.density_kg_m3 * 0.3 * 0.5 * np.linalg.norm(wind) * wind, 0.0
        if phase.burn:
            vacuum_N = 300e3 - 5e3 * time_s
            booster = (vacuum_N - 0.1 * air.pressure_Pa, vacuum_N / 2500)
            thrust, flow = booster if "booster" in phase.burn else (30e3, 10.0)
            force = force + thrust * u / np.linalg.norm(u)
        return [*v, *(force / mass - MU * r / np.linalg.norm(r) ** 3), -flow]

    y = np.array([*path.position_m[0], *path.velocity_m_s[0], 3450.0])
    for phase in flown.flight.scenario.phases:
        extra = (flown.rows(phase.name), phase)
        step_s = 0.05 if phase.burn else 5.0
        y = solve_ivp(rates, flown.span(phase.name), y, "RK23", args=extra, rtol=1e-9, max_step=step_s).y[
            :, -1
        ]
        y[6] -= sum({"booster": 500, "fairing": 50}[body] for body in phase.drop)
    assert math.dist(y[:3], path.position_m[-1]) < 3.0
    assert math.dist(y[3:6], path.velocity_m_s[-1]) < 0.03
    assert y[6] == pytest.approx(path.mass_kg[-1], abs=1e-6)


def test_the_peak_dynamic_pressure_is_found_between_rows(hop):
    coarse = hop({"vehicle.drag_coefficient": 1.0}).flight
    fine = hop({"vehicle.drag_coefficient": 1.0, "guidance.period_s": 0.05}).flight
    finest_Pa = fine.trajectory.dynamic_pressure_Pa.max()
    assert coarse.trajectory.dynamic_pressure_Pa.max() < finest_Pa * (1 - 2e-5)
    assert coarse.max_dynamic_pressure_Pa == pytest.approx(finest_Pa, rel=5e-4)
