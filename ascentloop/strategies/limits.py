"""Path limits that surround a plan, and leave room for the errors."""

import math
from collections.abc import Iterator

import numpy as np

from ascentloop.strategies.conditions import has_air
from ascentloop.strategies.draws import Draws
from ascentloop.strategies.tolerances import SIGMAS, last_motor_sigmas
from guidance.plan import Plan
from interfaces.mission import sigma


def path_limits(draws: Draws, free: Plan) -> Iterator[tuple[str, float]]:
    """Yield some limits that the launcher lacks, each as near to the free plan as the errors allow."""
    mission, path = free.mission, free.trajectory
    air, motor = mission.dispersions, last_motor_sigmas(mission)
    thrust = math.hypot(sigma(motor.burn_rate), sigma(motor.thrust_wander), sigma(motor.isp))

    def is_drawn(key: str) -> bool:
        return getattr(mission.limits, key) is None and draws.chance(0.3)

    def above(key: str, relative_sigma: float) -> float:
        return float(path.quantities[key].max()) * (draws.uniform(1.02, 1.08) + SIGMAS * relative_sigma)

    if is_drawn(key := "acceleration_m_s2"):
        yield key, above(key, thrust + sigma(motor.dry_mass))
    if is_drawn(key := "min_altitude_km"):
        altitude_km = path.quantities["altitude_km"]
        is_past_a_crest = np.logical_or.accumulate(altitude_km < np.maximum.accumulate(altitude_km) - 1e-3)
        lowest_km = altitude_km[is_past_a_crest].min(initial=altitude_km[-1])
        yield key, draws.uniform(0.7, 0.95) * float(lowest_km)
    if not has_air(mission):
        return
    if mission.vehicle.fairing_kg and is_drawn(key := "heat_flux_W_m2"):
        # Guidance can loft the path or keep the fairing for longer, so this limit needs less room.
        yield key, max(free.max_heat_flux_W_m2 * draws.uniform(1.1, 1.5), 500.0)
    peak = int(path.dynamic_pressure_Pa.argmax())
    # The heat flux is the dynamic pressure times the airspeed.
    wind_m_s = (
        sigma(air.wind_m_s) + air.turbulence_m_s
    )  # The peak meets the worst of many gusts, so they add.
    gust = wind_m_s * float(path.dynamic_pressure_Pa[peak] / path.heat_flux_W_m2[peak])
    pressure = math.hypot(2 * thrust, 2 * gust, sigma(air.density), sigma(air.density_profile))
    if is_drawn(key := "dynamic_pressure_Pa"):
        yield key, above(key, pressure)
    if is_drawn(key := "q_alpha_Pa_deg"):
        attack_deg = draws.uniform(0.5, 2) + math.degrees(SIGMAS * gust)
        yield key, above(key, pressure) + attack_deg * free.max_dynamic_pressure_Pa
