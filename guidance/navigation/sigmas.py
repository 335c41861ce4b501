"""What is still unknown, as far as the limits' margins need it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from guidance.navigation import filter_layout as layout
from guidance.navigation.belief import Belief
from guidance.navigation.filter_sigmas import spreads
from guidance.navigation.priors import Priors, empty_mass_slopes
from guidance.navigation.views import stages_in
from interfaces.fields import Floats
from interfaces.mission import sigma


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


class _Quantities(NamedTuple):
    """The density, the upper density, and each stage's acceleration at its burn-out."""

    slopes: Floats
    powers: Floats
    """Both as `spreads` takes them."""
    unseen_variances: Floats
    """Of the density's profile, and of each thrust's wander."""
    last_burns: Floats
    """By stage: the last phase in which it burns."""


def sigmas_of(belief: Belief, phase: int) -> Sigmas:
    priors, known = belief.priors, _quantities(belief.priors)
    position_m, velocity_m_s, variances = spreads(belief.mean, belief.covariance, known.slopes, known.powers)
    sigmas = np.sqrt(variances + known.unseen_variances)
    unit = priors.mission.sensors.inertial
    if unit is not None:
        position_m += velocity_m_s * min(priors.scales.lower_air_s, unit.gnss_period_s or math.inf)
    return Sigmas(
        density=sigmas.item(0),
        upper_density=sigmas.item(1),
        wind_m_s=max(priors.sigmas[layout.WIND : layout.FIRST_STAGE].tolist()),
        acceleration=sigmas[2:] * (known.last_burns >= phase),
        position_m=position_m,
        velocity_m_s=velocity_m_s,
    )


@lru_cache(maxsize=4)
def _quantities(priors: Priors) -> _Quantities:
    """An empty stage is where a mass error counts most."""
    nominal, count = priors.nominal, len(priors.spreads)
    last_burns, slopes, powers = np.full(count, -1.0), *np.zeros((2, 2 + count, len(priors.mean)))
    powers[:2, layout.DENSITY] = powers[1, layout.UPPER_DENSITY] = 1.0
    for stage in np.flatnonzero(nominal.burning.any(axis=0)).tolist():
        last_burns[stage] = last = int(np.flatnonzero(nominal.burning[:, stage])[-1])
        spent = np.array(
            [any(own[: last + 1]) and not any(own[last + 1 :]) for own in nominal.burning.T], float
        )
        mass_kg = nominal.fuelled_kg[last] + (priors.mission.vehicle.payload_kg or 0.0)
        mass_kg -= (spent * nominal.aboard[last]) @ priors.model.stages[:, layout.PROPELLANT_KG]
        slopes[2 + stage] = -empty_mass_slopes(priors, last, spent) / max(mass_kg, 1e-9)
        stages_in(powers[2 + stage])[stage, [layout.BURN_RATE, layout.ISP, layout.PROPELLANT]] = 1.0
    unseen = [priors.mission.dispersions.density_profile] * 2 + [
        each.thrust_wander for each in priors.spreads
    ]
    return _Quantities(slopes, powers, np.array([sigma(spread) ** 2 for spread in unseen]), last_burns)
