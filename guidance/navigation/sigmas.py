"""The uncertainties that size the margins on the path limits, from the filter's covariance."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.navigation import state_vector as sv
from guidance.navigation.state_vector import Belief
from interfaces.fields import Floats
from interfaces.mission import sigma


@dataclass(frozen=True)
class Sigmas:
    density: float
    """The relative sigma of the density in the lower air."""
    upper_density: float
    """The relative sigma of the density in the upper air."""
    wind_m_s: float
    """The sigma of each component of the wind ahead, where only the forecast is known."""
    acceleration: Floats
    """The relative sigma of each stage's thrust over mass at its burn-out, or zero after its last burn."""
    position_m: float
    """The position's sigma in its worst direction, with an IMU's drift during a climb through the air."""
    velocity_m_s: float
    """The velocity's sigma in its worst direction."""


def sigmas_of(belief: Belief, phase: int) -> Sigmas:
    priors, motion = belief.priors, belief.navigation_covariance
    position_m, velocity_m_s = _worst_sigma(motion[:3, :3]), _worst_sigma(motion[3:6, 3:6])
    if (imu := priors.mission.sensors.inertial) is not None:
        position_m += velocity_m_s * min(priors.scales.lower_air_s, imu.gnss_period_s or math.inf)
    profile = sigma(priors.mission.dispersions.density_profile)
    density, upper_density = (
        math.sqrt(belief.variance(belief.log_gradient(factors)) + profile**2)
        for factors in ([sv.DENSITY], [sv.DENSITY, sv.UPPER_DENSITY])
    )
    acceleration = [_acceleration_sigma(belief, stage, phase) for stage in range(len(priors.mission.stages))]
    wind_m_s = float(sv.winds_in(priors.sigmas).max())
    return Sigmas(density, upper_density, wind_m_s, np.array(acceleration), position_m, velocity_m_s)


def _worst_sigma(covariance: Floats) -> float:
    """Return the sigma along a covariance's major axis, or NaN if the filter has diverged."""
    if not np.isfinite(covariance).all():
        return math.nan
    return math.sqrt(max(np.linalg.eigvalsh(covariance)[-1], 0.0))


def _acceleration_sigma(belief: Belief, stage: int, phase: int) -> float:
    """Return the relative sigma of a stage's acceleration at burn-out, where a mass error counts most."""
    priors, nominal = belief.priors, belief.priors.nominal
    burns = nominal.burning[:, stage].nonzero()[0]
    if len(burns) == 0 or (last := int(burns[-1])) < phase:
        return 0.0
    so_far, later = nominal.burning[: last + 1], nominal.burning[last + 1 :]
    is_empty = (so_far.sum(axis=0) > 0) & (later.sum(axis=0) == 0)
    mass_kg = nominal.fuelled_kg[last] + (priors.mission.vehicle.payload_kg or 0.0)
    mass_kg -= (is_empty * nominal.aboard[last]) @ priors.model.stages[:, sv.PROPELLANT_KG]
    block = sv.stage_block(stage)
    gradient = belief.log_gradient([block + sv.BURN_RATE, block + sv.ISP, block + sv.PROPELLANT])
    gradient -= priors.empty_mass_gradient(last, is_empty) / max(mass_kg, 1e-9)
    return math.sqrt(belief.variance(gradient) + sigma(priors.stage_dispersions[stage].thrust_wander) ** 2)
