"""The filter's mean and covariance."""

from dataclasses import dataclass

import numpy as np

from guidance.navigation import filter_layout as layout
from guidance.navigation.priors import (
    Priors,
    declared_air_sigmas,
    declared_noise_share,
    declared_sensor_share,
)
from guidance.navigation.settings import FOOTPRINT
from guidance.navigation.views import MOTION, UNIT, UNIT_ERROR, stages_in, winds_in
from interfaces.fields import Floats


@dataclass(eq=False, slots=True)
class Belief:
    priors: Priors
    mean: Floats
    covariance: Floats

    def copy(self) -> "Belief":
        """To be changed, while an earlier estimate keeps this one."""
        return Belief(self.priors, self.mean.copy(), self.covariance.copy())

    @property
    def stages(self) -> Floats:
        """[stage, quantity]"""
        return stages_in(self.mean)

    @property
    def navigation_covariance(self) -> Floats:
        """Of the true position and velocity, and then of the inertial unit's twelve constant errors."""
        picked = np.zeros((MOTION.stop + UNIT.stop - UNIT.start, len(self.mean)))
        picked[MOTION, MOTION], picked[MOTION, UNIT_ERROR] = np.eye(MOTION.stop), -np.eye(MOTION.stop)
        picked[MOTION.stop :, UNIT] = np.eye(UNIT.stop - UNIT.start)
        return picked @ self.covariance @ picked.T

    def variance(self, slopes: Floats) -> float:
        """Of a quantity with these partial derivatives by the state."""
        return max(float(slopes @ self.covariance @ slopes), 0.0)

    def declared_variance(self, slopes: Floats) -> float:
        """The same for a quantity of the air, if the scenario's sigmas are the whole truth.

        The filter's floors make it learn more slowly than it might, but add no error of their own. What is
        left of a constant's first error θ is P P₀⁻¹ θ. The rest of P is noise, real as far as it is declared.
        """
        priors, linked = self.priors, self.covariance @ slopes
        air = slice(layout.DRAG, layout.UPPER_DENSITY + 1)
        kept = linked[air] / np.maximum(priors.sigmas[air], 1e-9) ** 2
        of_noise = self.variance(slopes) - float(np.sum((kept * priors.sigmas[air]) ** 2))
        of_priors = float(np.sum((kept * declared_air_sigmas(priors.mission)) ** 2))
        return of_priors + declared_noise_share(priors) * max(of_noise, 0.0)

    @property
    def declared_wind_variances(self) -> Floats:
        """Likewise, by the wind's states. Most of the noise here is the gust, which no scenario declares."""
        variances, first = winds_in(self.covariance.diagonal()).ravel(), winds_in(self.priors.sigmas).ravel()
        of_prior = variances**2 / np.maximum(first, 1e-9) ** 2
        share = min(FOOTPRINT.wind_noise_share + declared_sensor_share(self.priors.mission), 1.0)
        return np.asarray(of_prior + share * (variances - of_prior))

    def air_slopes(self, drag: float, upper_share: float) -> Floats:
        """Of the logarithm of the density where that share of `upper_density` applies, with the drag
        coefficient's if `drag` is 1. The density profile is left out."""
        slopes = np.zeros(len(self.mean))
        for state, share in ((layout.DRAG, drag), (layout.DENSITY, 1.0), (layout.UPPER_DENSITY, upper_share)):
            slopes[state] = share / self.mean.item(state)
        return slopes
