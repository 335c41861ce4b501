"""The filter's errors are the size that it says, over seeds: NEES and NIS within chi-square bounds."""

import numpy as np
import pytest
from scipy.stats import chi2

from guidance.navigation import state_vector as sv
from guidance.navigation.state_vector import stages_in

SEEDS = range(30)
STAGE = {"burn_rate": 0.01, "isp": 0.003, "dry_mass": 0.005, "propellant_mass": 0.002, "thrust_wander": 0.005}
VEHICLE = {
    "dispersions": {"drag": 0.03, "density": 0.03, "density_profile": 0.03, "wind_m_s": 8.0},
    **{f"dispersions.stages.{name}": STAGE | {"misalignment_deg": 0.05} for name in ("booster", "upper")},
}
UNIT = {"bias_m_s2": 0.003, "scale": 3e-4, "gyro_drift_deg_h": 1.0, "alignment_deg": 0.02}
NOISE = {"position_m": 10.0, "velocity_m_s": 0.5}
SENSORS = {
    "noisy": NOISE | {"mass_kg": 2.0, "position_bias_m": 20.0, "velocity_bias_m_s": 0.3},
    "inertial": {"publish_mass": False, "accelerometer": True, "acceleration_m_s2": 0.2, "inertial": UNIT},
    "fixes": NOISE | {"publish_mass": False, "inertial": UNIT | {"gnss_period_s": 3.0}},
}


def assert_chi_square(total, degrees, slack=1.0):
    """Test both tails at 99.9%. The filter may overstate a variance by `slack`, but never understate it."""
    low, high = chi2.ppf([0.0005, 0.9995], degrees)
    assert low / slack < total < high, f"{total / degrees:.2f} of what it should be"


@pytest.fixture(scope="module")
def flights(watch):
    return {
        name: [watch(VEHICLE | {"sensors": sensors}, seed) for seed in SEEDS]
        for name, sensors in SENSORS.items()
    }


@pytest.mark.parametrize("sensors", SENSORS)
@pytest.mark.parametrize("phase", ["turn", "burn", "relight"])
def test_the_nees_of_position_and_velocity_is_chi_square(flights, sensors, phase):
    assert_chi_square(sum(run.nees(run.last_of(phase)) for run in flights[sensors]), 6 * len(SEEDS))


@pytest.mark.parametrize("sensors", SENSORS)
def test_the_nees_of_the_motors_is_chi_square(flights, sensors):
    total = 0.0
    for run in flights[sensors]:
        belief = run.estimates[-1].belief
        for stage, truth in enumerate(run.flight.truth.stages.values()):
            states = stages_in(np.arange(len(belief.mean)))[stage, [sv.BURN_RATE, sv.ISP]]
            error = belief.mean[states] - (truth.burn_rate, truth.isp)
            total += error @ np.linalg.solve(belief.covariance[np.ix_(states, states)], error)
    assert_chi_square(total, 4 * len(SEEDS))


@pytest.mark.parametrize(
    ("sensors", "readings", "slack"),
    [
        ("noisy", slice(0, 3), 1.0),
        ("noisy", slice(3, 6), 1.25),  # The filter overstates the attitude's noise between two states.
        ("noisy", slice(sv.READ_MASS, sv.READ_FIX), 1.0),
        ("inertial", slice(sv.READ_ACCELERATION, sv.READ_MASS), 1.25),
        ("fixes", slice(sv.READ_FIX, None), 1.0),
    ],
    ids=["position", "velocity", "mass", "accelerometer", "fixes"],
)
def test_the_nis_is_chi_square(flights, sensors, readings, slack):
    normalised = np.concatenate([run.normalised[:, readings] for run in flights[sensors]])
    assert_chi_square(normalised.sum(), np.count_nonzero(normalised), slack)


def test_an_unaided_unit_learns_next_to_nothing_of_its_alignment(flights):
    for run in flights["inertial"]:
        variances = run.estimates[-1].belief.covariance.diagonal()[sv.IMU_ALIGNMENT : sv.IMU_DRIFT]
        assert np.degrees(np.sqrt(variances)).min() > 0.95 * UNIT["alignment_deg"]


def test_an_unaided_unit_drifts_and_fixes_hold_it(flights):
    unaided_m, aided_m = (
        np.median([np.linalg.norm(run.error(-1)[:3]) for run in flights[name]])
        for name in ("inertial", "fixes")
    )
    assert aided_m < 10 * np.sqrt(3) < unaided_m
