"""What the estimator assumes before it has seen anything."""

import math

import numpy as np

from guidance.kernels.filtering import (
    ACCELERATION_BIAS,
    BURN_RATE,
    BURNED,
    DENSITY,
    DRAG,
    DRY,
    FIRST_STAGE,
    LOCAL_DENSITY,
    PROPELLANT,
    STAGE_ISP,
    STAGE_WIDTH,
    UPPER_DENSITY,
    VELOCITY_BIAS,
    WANDER,
)
from interfaces.dispersions import StageDispersions, sigma
from interfaces.fields import Floats
from interfaces.mission import Mission


def stage_spreads(mission: Mission) -> list[StageDispersions]:
    return [mission.dispersions.stages.get(name, StageDispersions()) for name in mission.stages]


def prior(mission: Mission) -> tuple[Floats, Floats]:
    """Means and sigmas. The sigmas have floors, so that an error the scenario did not declare is
    still found."""
    spreads, sensors = mission.dispersions, mission.sensors
    means = np.ones(FIRST_STAGE + STAGE_WIDTH * len(mission.stages))
    means[ACCELERATION_BIAS:FIRST_STAGE] = means[FIRST_STAGE + BURNED :: STAGE_WIDTH] = 0.0
    sigmas = np.zeros(len(means))
    sigmas[:3], sigmas[3:6] = 1e3, 10.0
    sigmas[DRAG] = max(sigma(spreads.drag), 0.03)
    sigmas[DENSITY], sigmas[UPPER_DENSITY] = sigma(spreads.density), sigma(spreads.upper_density)
    sigmas[LOCAL_DENSITY] = math.hypot(sigma(spreads.density_profile), 0.015)
    sigmas[ACCELERATION_BIAS] = sensors.acceleration_bias_m_s2
    sigmas[VELOCITY_BIAS:FIRST_STAGE] = sensors.velocity_bias_m_s
    for block, stage in zip(
        sigmas[FIRST_STAGE:].reshape(-1, STAGE_WIDTH), stage_spreads(mission), strict=True
    ):
        block[BURN_RATE], block[STAGE_ISP] = max(sigma(stage.burn_rate), 0.01), max(sigma(stage.isp), 0.002)
        block[WANDER], block[PROPELLANT] = sigma(stage.thrust_wander), sigma(stage.propellant_mass)
        block[DRY] = max(sigma(stage.dry_mass), 1e-3 * sensors.publish_mass)
    return means, sigmas


def bounds(mission: Mission) -> tuple[Floats, Floats]:
    """Below and above: factors that no reading should carry an estimate past."""
    limits = np.tile([-np.inf, np.inf], (FIRST_STAGE + STAGE_WIDTH * len(mission.stages), 1))
    limits[DRAG : LOCAL_DENSITY + 1] = 0.1, 10.0
    limits[FIRST_STAGE:].reshape(-1, STAGE_WIDTH, 2)[:, BURN_RATE:] = 0.05, 3.0
    return limits[:, 0].copy(), limits[:, 1].copy()


def sensor_sigmas(mission: Mission) -> Floats:
    """Position, velocity, mass and axial acceleration, with floors for the model's own round-off."""
    sensors = mission.sensors
    stated = (
        [sensors.position_m] * 3 + [sensors.velocity_m_s] * 3 + [sensors.mass_kg, sensors.acceleration_m_s2]
    )
    return np.maximum(stated, [0.02] * 3 + [2e-4] * 3 + [0.005, 1e-3])
