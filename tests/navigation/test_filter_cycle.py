"""The filter's cycle matches formulas written here, and its Jacobians match finite differences."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from guidance.dynamics.environment import world_of
from guidance.navigation import state_vector as sv
from guidance.navigation.intervals import Interval
from guidance.navigation.measurement_update import filter_cycle
from guidance.navigation.state_vector import priors_of, stages_in

MU, RADIUS, SPIN = 3.986004418e14, 6378137.0, 7.292115e-5
SURFACE_DENSITY, SCALE_HEIGHT = 1.2, 8000.0
AXIS, SIDE = np.array([0.6, 0.8, 0.0]), np.array([0.0, 0.0, 1.0])
START_S, LEVEL, RAMP = 10.0, 0.8, 0.05
CORRELATION_S = 20.0 / 10 / 3  # This is a third of the spacing of eleven points over the booster's burn.
NO_READINGS = np.full(sv.READINGS, np.nan)
BOOSTER = sv.FIRST_STAGE


class Filter:
    """The hopper's booster on a throttle ramp at 13 km, with every state off its nominal value."""

    def __init__(self, hopper, wander=0.0):
        air = {"surface_density_kg_m3": SURFACE_DENSITY, "scale_height_m": SCALE_HEIGHT}
        values = {
            "earth.atmosphere": air,
            "sensors.inertial": {"scale": 1e-4},
            "vehicle.normal_force_per_rad": 2.0,
        }
        mission = hopper.with_values(values | {"dispersions.stages.booster.thrust_wander": wander}).mission
        priors = priors_of(mission)
        quiet = dict.fromkeys(
            (
                "motor_walk_per_s",
                "acceleration_noise_m2_s3",
                "drag_noise",
                "thrust_noise",
                "underweighting",
                "normal_force_noise",
                "gust_noise",
            ),
            0.0,
        )
        self.model, self.world = priors.model._replace(**quiet), world_of(mission, SIDE)
        self.sizes = np.full(len(priors.mean), 1e-2)
        self.sizes[:3], self.sizes[sv.INS_ERROR : sv.INS_ERROR + 3] = 10.0, 0.1
        self.sizes[sv.IMU_BIAS : sv.WIND] = 1e-4
        self.sizes[sv.GUST : sv.GUST + 2] = self.sizes[sv.WIND : sv.FIRST_STAGE] = 5.0
        self.mean = priors.mean.copy()
        self.mean[:6], self.mean[BOOSTER + sv.PROGRESS] = (RADIUS + 13e3, 0, 0, 500, 900, 50), 9.0
        self.mean += self.sizes * np.random.default_rng(1).normal(size=len(self.mean))

    def cycle(self, duration_s, mean, covariance, readings=NO_READINGS):
        """Return the mean, the covariance and the whole update."""
        stages = np.array([[1.0, 1.0, LEVEL, RAMP], [1.0, 0.0, 0.0, 0.0]])
        interval = Interval(
            START_S, duration_s, 2, 150.0, stages, tuple(AXIS), (0.0, 0.0, 0.0), tuple(SIDE), 0.0, 0.0, 0.0
        )
        active = np.arange(len(mean))
        update = filter_cycle(self.world, self.model, interval, interval, readings, mean, covariance, active)
        return update.mean, update.covariance, update

    def differences(self, function):
        steps = np.diag(self.sizes / 10)
        return np.array(
            [(function(self.mean + s) - function(self.mean - s)) / (2 * s.sum()) for s in steps]
        ).T


@pytest.fixture(scope="module")
def booster(hopper):
    return Filter(hopper)


def gravity(r):
    return -MU * r / np.linalg.norm(r) ** 3


def force_and_mass(mean, time_s, r, v, progress_s, wander):
    """Use the hopper's figures: 300 to 200 kN and 120 to 80 kg/s over 20 s.

    The areas are 0.15 m² for the drag and 1 m² for the normal force.
    """
    (_, rate, isp, load, dry, *_), upper = stages_in(mean)
    mass_kg = 150 + 500 * dry + load * (2000 - 120 * progress_s + progress_s**2)
    mass_kg += 200 * upper[sv.DRY] + upper[sv.PROPELLANT] * (600 - 10 * upper[sv.PROGRESS])
    thrust_N = (LEVEL + RAMP * time_s) * rate * (1 + wander) * isp * load * (300e3 - 5e3 * progress_s)
    aim = AXIS + mean[sv.MISALIGNMENT] * SIDE + mean[sv.MISALIGNMENT + 1] * np.cross(AXIS, SIDE)
    alignment, drift = mean[sv.IMU_ALIGNMENT : sv.WIND].reshape(2, 3)
    aim = aim - np.cross(alignment + drift * (START_S + time_s), aim)  # The attitude is the platform's.
    altitude_m, up = np.linalg.norm(r) - RADIUS, r / np.linalg.norm(r)
    east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
    eastward, northward = (
        mean[sv.GUST + k] + np.interp(altitude_m, 1e4 * np.arange(1, 10), mean[sv.WIND + k : BOOSTER : 2])
        for k in (0, 1)
    )
    air = v - np.cross([0, 0, SPIN], r) - eastward * east - northward * np.cross(up, east)
    density = SURFACE_DENSITY * np.exp(-altitude_m / SCALE_HEIGHT) * mean[sv.DENSITY] * mean[sv.LOCAL_DENSITY]
    drag_N = 0.5 * density * np.linalg.norm(air) * air * 0.15 * mean[sv.DRAG]
    aim /= np.linalg.norm(aim)
    normal_N = 0.5 * density * np.linalg.norm(air) * (air - air @ aim * aim) * mean[sv.NORMAL_FORCE]
    return (thrust_N * aim - drag_N - normal_N) / mass_kg, mass_kg


def imu_error(mean, time_s, specific_force):
    bias, scale, alignment, drift = mean[sv.IMU_BIAS : sv.WIND].reshape(4, 3)
    return bias + scale * specific_force + np.cross(alignment + drift * (START_S + time_s), specific_force)


def test_the_prediction_follows_the_equations_of_motion(booster):
    mean = booster.mean

    def rates(time_s, y):
        true_r, true_v, unit_r, unit_v, (progress_s, wander, slope) = y.reshape(5, 3)
        specific_force, level = (
            force_and_mass(mean, time_s, true_r, true_v, progress_s, wander)[0],
            LEVEL + RAMP * time_s,
        )
        bend = -2 * slope / CORRELATION_S - wander / CORRELATION_S**2
        motor = level * np.array([mean[BOOSTER + sv.BURN_RATE] * (1 + wander), slope, bend])
        sensed = specific_force + imu_error(mean, time_s, specific_force)
        return np.concatenate(
            [true_v, specific_force + gravity(true_r), unit_v, sensed + gravity(unit_r), motor]
        )

    def picked(state):
        true = state[:6] - state[sv.INS_ERROR : sv.IMU_BIAS]
        return np.concatenate(
            [true, state[:6], stages_in(state)[0, [sv.PROGRESS, sv.WANDER, sv.WANDER_SLOPE]]]
        )

    expected = solve_ivp(rates, (0, 0.6), picked(mean), rtol=1e-12, atol=1e-9).y[:, -1]
    predicted = booster.cycle(0.6, mean, np.zeros((len(mean),) * 2))[0]
    assert picked(predicted) == pytest.approx(expected, rel=0, abs=2e-4)


def test_the_covariance_moves_as_the_mean_does(booster):
    none = np.zeros((len(booster.mean),) * 2)
    transition = booster.differences(lambda mean: booster.cycle(0.5, mean, none)[0])
    noise = booster.cycle(0.5, booster.mean, none)[1]
    # The states are taken one at a time, so that no small effect hides behind a large one.
    for state, size in enumerate(booster.sizes):
        covariance = booster.cycle(0.5, booster.mean, np.diag(np.eye(len(none))[state] * size**2))[1] - noise
        effect = covariance[:, state] / np.sqrt(covariance[state, state])
        assert effect == pytest.approx(size * transition[:, state], rel=0.03, abs=1e-3), state


def test_the_wanders_process_noise_is_van_loans(hopper):
    booster = Filter(hopper, wander=0.01)
    spent_s = 0.5 * (LEVEL + RAMP * 0.25)
    rate, density = booster.mean[BOOSTER + sv.BURN_RATE], 4 * 0.75 * 0.01**2 / CORRELATION_S**3
    dynamics = np.array([[0, rate, 0], [0, 0, 1], [0, -1 / CORRELATION_S**2, -2 / CORRELATION_S]])
    blocks = expm(spent_s * np.block([[-dynamics, np.diag([0, 0, density])], [np.zeros((3, 3)), dynamics.T]]))
    states = BOOSTER + np.array([sv.PROGRESS, sv.WANDER, sv.WANDER_SLOPE])
    covariance = booster.cycle(0.5, booster.mean, np.zeros((len(booster.mean),) * 2))[1]
    assert covariance[np.ix_(states, states)] == pytest.approx(blocks[3:, 3:].T @ blocks[:3, 3:], rel=0.02)


def test_the_update_is_the_textbook_batch_update(booster):
    def readings_of(mean):
        true = mean[:6] - mean[sv.INS_ERROR : sv.IMU_BIAS]
        specific_force, mass_kg = force_and_mass(
            mean, 0.0, true[:3], true[3:], *stages_in(mean)[0, [sv.PROGRESS, sv.WANDER]]
        )
        sensed = (
            specific_force + imu_error(mean, 0.0, specific_force) + mean[sv.ACCELERATION_BIAS : sv.INS_ERROR]
        )
        return np.concatenate(
            [
                mean[:6],
                sensed,
                [np.linalg.norm(sensed), mass_kg],
                true + mean[sv.POSITION_BIAS : sv.ACCELERATION_BIAS],
            ]
        )

    random, sizes = np.random.default_rng(2), booster.sizes
    root = sizes[:, None] * random.normal(size=(len(sizes),) * 2) / np.sqrt(len(sizes))
    covariance, slopes = root @ root.T, booster.differences(readings_of)
    readings = readings_of(booster.mean + root @ random.normal(size=len(sizes)))
    innovation = readings - readings_of(booster.mean)
    spread = slopes @ covariance @ slopes.T + np.diag(booster.model.reading_variances)
    gain = np.linalg.solve(spread, slopes @ covariance).T

    update = booster.cycle(0.0, booster.mean, covariance, readings)[2]
    assert update.innovations == pytest.approx(innovation, abs=1e-6)
    assert update.normalised.sum() == pytest.approx(
        innovation @ np.linalg.solve(spread, innovation), rel=0.01
    )
    assert (update.mean - booster.mean) / sizes == pytest.approx(gain @ innovation / sizes, abs=0.01)
    scaled = np.outer(sizes, sizes)
    assert update.covariance / scaled == pytest.approx(
        (covariance - gain @ slopes @ covariance) / scaled, abs=0.01
    )
