"""An environment: a density wave, a jet stream and a venting force, each drawn anew for every flight.

ascentloop fly vega-flight --seed 1 --environment examples.rough_air:RoughAir
"""

import numpy as np


class RoughAir:
    def __init__(self, mission, rng):
        # Draw here. The methods are called many times for each instant, so they must not draw.
        self.wave_phase = rng.uniform(0, 2 * np.pi)
        self.jet_m_s = rng.normal(0, 10, size=2)
        self.vent_N = rng.normal(0, 2, size=3)

    def density_kg_m3(self, time_s, position_m, altitude_m, density_kg_m3):
        return density_kg_m3 * (1 + 0.02 * np.sin(2 * np.pi * altitude_m / 15e3 + self.wave_phase))

    def wind_m_s(self, time_s, position_m, altitude_m, wind_m_s):
        return wind_m_s + self.jet_m_s * np.exp(-(((altitude_m - 11e3) / 3e3) ** 2))

    def force_N(self, time_s, position_m, velocity_m_s, mass_kg):
        return self.vent_N * (100 < time_s < 130)
