"""What is still unknown, as far as the limits' margins need it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from guidance.kernels import filter_layout as layout
from guidance.navigation import views
from guidance.navigation.belief import Belief
from guidance.navigation.priors import Priors, empty_mass_slopes
from guidance.navigation.views import stages_in, winds_in
from interfaces.dispersions import sigma
from interfaces.fields import Floats


@dataclass(frozen=True)
class Sigmas:
    density: float
    """Relative, in the lower air."""
    upper_density: float
    """And in the upper air."""
    wind_m_s: float
    """Each way, in the air still to come, of which only the forecast is known."""
    acceleration: Floats
    """By stage: of its thrust over the mass at the end of its burn, relative. Zero once it is dropped."""
    position_m: float
    velocity_m_s: float
    """Both in the worst direction. An inertial unit's position is given a climb through the air to drift."""


def sigmas_of(belief: Belief, phase: int) -> Sigmas:
    priors = belief.priors
    profile = sigma(priors.mission.dispersions.density_profile)
    motion = belief.motion_covariance
    blocks = [motion[part, part] for part in (views.POSITION, views.VELOCITY)]
    position_m, velocity_m_s = (math.sqrt(max(each[-1], 0.0)) for each in np.linalg.eigvalsh(blocks).tolist())
    unit = priors.mission.sensors.inertial
    if unit is not None:
        position_m += velocity_m_s * min(priors.scales.lower_air_s, unit.gnss_period_s or math.inf)
    return Sigmas(
        density=math.sqrt(belief.variance(belief.air_slopes(0.0, 0.0)) + profile**2),
        upper_density=math.sqrt(belief.variance(belief.air_slopes(0.0, 1.0)) + profile**2),
        wind_m_s=float(winds_in(priors.sigmas).max()),
        acceleration=_acceleration(belief, phase),
        position_m=position_m,
        velocity_m_s=velocity_m_s,
    )


def _acceleration(belief: Belief, phase: int) -> Floats:
    last_burns, by_mass, by_thrust, wander = _at_burn_outs(belief.priors)
    slopes = by_mass + by_thrust / np.where(by_thrust, belief.mean, 1.0)
    variances = np.maximum(np.vecdot(slopes @ belief.covariance, slopes), 0.0)
    return np.asarray(np.sqrt(variances + wander**2) * (last_burns >= phase))


@lru_cache(maxsize=4)
def _at_burn_outs(priors: Priors) -> tuple[Floats, Floats, Floats, Floats]:
    """By stage: the last phase in which it burns, the slopes by the state of the logarithm of one over the
    mass then, ones at the factors on its thrust, and its wander. An empty stage is where a mass error counts
    most."""
    nominal, count = priors.nominal, len(priors.spreads)
    last_burns, by_mass, by_thrust = np.full(count, -1.0), *np.zeros((2, count, len(priors.mean)))
    for stage in np.flatnonzero(nominal.burning.any(axis=0)).tolist():
        last_burns[stage] = last = int(np.flatnonzero(nominal.burning[:, stage])[-1])
        spent = np.array(
            [any(own[: last + 1]) and not any(own[last + 1 :]) for own in nominal.burning.T], float
        )
        mass_kg = nominal.fuelled_kg[last] + (priors.mission.vehicle.payload_kg or 0.0)
        mass_kg -= (spent * nominal.aboard[last]) @ priors.model.stages[:, layout.PROPELLANT_KG]
        by_mass[stage] = -empty_mass_slopes(priors, last, spent) / max(mass_kg, 1e-9)
        stages_in(by_thrust[stage])[stage, [layout.BURN_RATE, layout.ISP, layout.PROPELLANT]] = 1.0
    return (
        last_burns,
        by_mass,
        by_thrust,
        np.array([sigma(spread.thrust_wander) for spread in priors.spreads]),
    )
