"""A guidance law to start from: the nominal steering, with the last cut-off timed on the measured orbit.

Fly it from this folder:  ascentloop fly delta3-gto --guidance feedback_law:CutOffOnEnergy
"""

import numpy as np

from interfaces.messages import Command, Report
from interfaces.orbits import target_orbit


class CutOffOnEnergy:
    def __init__(self, mission, nominal):
        self.nominal, self.mu = nominal, mission.earth.mu_m3_s2
        self.last_burn = [phase.name for phase in mission.phases if phase.burn][-1]
        target = target_orbit(mission)
        major_axis_m = 2 * mission.earth.radius_m + 1e3 * (target.perigee_km + target.apogee_km)
        self.target_energy = -self.mu / major_axis_m
        self.before = None  # This holds the time and the energy of the last state in the last burn.

    def command(self, state):
        energy = np.linalg.norm(state.velocity_m_s) ** 2 / 2 - self.mu / np.linalg.norm(state.position_m)
        end_s = state.phase_start_s + self.nominal.durations_s[state.phase]
        if state.phase == self.last_burn:
            if self.before is not None and energy > self.before[1]:
                rate = (energy - self.before[1]) / (state.time_s - self.before[0])
                end_s = max(state.time_s + (self.target_energy - energy) / rate, state.time_s)
            self.before = state.time_s, energy
        steering = self.nominal.steering.get(state.phase)
        return Command(
            steering={state.phase: steering} if steering else {},
            phase_ends_s={state.phase: end_s},
            report=Report(predictions={"final_time_s": end_s} if self.before else {}),
        )
