"""Draws one true vehicle, and its air, from the dispersions."""

from random import Random
from typing import Any

import numpy as np

from interfaces.mission import (
    PROFILE_STEP_KM,
    WANDER_POINTS,
    Inertial,
    Mission,
    StageDispersions,
    Uniform,
    sigma,
)
from interfaces.profiles import WindProfile
from simulator.conditions import DensityProfile, InertialTruth, Sounding, StageTruth, Truth

_DENSITY_PROFILE_KM = tuple(PROFILE_STEP_KM * level for level in range(21))
_WIND_PROFILE_KM = tuple(PROFILE_STEP_KM * level for level in range(11))  # calm at both ends


def stream(seed: int | None, name: str) -> Random:
    """Return a generator that depends only on the seed and the name, so that no draw shifts another."""
    return Random(f"{seed}/{name}")


def draw_truth(mission: Mission, given: Truth, seed: int | None) -> Truth:
    """Complete `given` with draws. The basic factors are always set, and the others only if dispersed."""

    def errors(key: str, spread: float | Uniform, count: int, bound: float) -> tuple[float, ...] | None:
        if seed is None or sigma(spread) == 0:
            return None
        random = stream(seed, key)
        draws = [
            random.uniform(-spread.half_width, spread.half_width)
            if isinstance(spread, Uniform)
            else random.normalvariate(0.0, spread)
            for _ in range(count)
        ]
        # A normal distribution has no ends, but a factor must stay positive.
        return tuple(max(-bound, min(draw, bound)) for draw in draws)

    def factors(key: str, spread: float | Uniform, count: int) -> tuple[float, ...] | None:
        drawn = errors(key, spread, count, bound=0.99)
        return tuple(1.0 + error for error in drawn) if drawn else None

    def factor(key: str, spread: float | Uniform) -> float | None:
        drawn = factors(key, spread, 1)
        return drawn[0] if drawn else None

    def stage(name: str) -> StageTruth:
        spreads, key = mission.dispersions.stages.get(name, StageDispersions()), f"stages.{name}."
        drawn: dict[str, Any] = {
            "burn_rate": factor(key + "burn_rate", spreads.burn_rate) or 1.0,
            "isp": factor(key + "isp", spreads.isp) or 1.0,
            "dry_mass": factor(key + "dry_mass", spreads.dry_mass),
            "propellant_mass": factor(key + "propellant_mass", spreads.propellant_mass),
            "thrust_wander": factors(key + "thrust_wander", spreads.thrust_wander, WANDER_POINTS),
            "misalignment_deg": errors(key + "misalignment_deg", spreads.misalignment_deg, 2, bound=45.0),
            "tail_off": factor(key + "tail_off", spreads.tail_off),
        }
        return StageTruth(**drawn | given.stages.get(name, StageTruth()).model_dump(exclude_none=True))

    spreads = mission.dispersions
    density_profile = wind = None
    if layers := factors("density_profile", spreads.density_profile, len(_DENSITY_PROFILE_KM)):
        density_profile = DensityProfile(altitude_km=_DENSITY_PROFILE_KM, factor=layers)
    if gusts := errors("wind_m_s", spreads.wind_m_s, 2 * (len(_WIND_PROFILE_KM) - 2), bound=1000.0):
        east, north = (0.0, *gusts[::2], 0.0), (0.0, *gusts[1::2], 0.0)
        wind = WindProfile(altitude_km=_WIND_PROFILE_KM, east=east, north=north)
    if sounding := _sounding(given, seed):
        wind = _wind_less_forecast(sounding.wind_m_s, mission.earth.wind_m_s)
        density_profile = sounding.density_profile or density_profile
    (offset_m,) = errors("centre_of_pressure_m", spreads.centre_of_pressure_m, 1, bound=1e5) or (None,)
    turbulence_m_s = _given_or(given.turbulence_m_s, None if seed is None else spreads.turbulence_m_s or None)
    turbulence_seed = stream(seed, "turbulence").getrandbits(31) if turbulence_m_s else None
    return Truth(
        stages={name: stage(name) for name in mission.stages},
        drag=given.drag or factor("drag", spreads.drag) or 1.0,
        density=given.density or factor("density", spreads.density) or 1.0,
        upper_density=given.upper_density or factor("upper_density", spreads.upper_density) or 1.0,
        density_profile=given.density_profile or density_profile,
        wind_m_s=given.wind_m_s or wind,
        fall_drag=given.fall_drag or factor("fall_drag", spreads.fall_drag),
        inertial=_draw_inertial(mission.sensors.inertial, given.inertial or InertialTruth(), seed),
        sounding=sounding.name if sounding else None,
        normal_force=given.normal_force or factor("normal_force", spreads.normal_force),
        centre_of_pressure_m=_given_or(given.centre_of_pressure_m, offset_m),
        turbulence_m_s=turbulence_m_s,
        turbulence_seed=_given_or(given.turbulence_seed, turbulence_seed),
    )


def _given_or(given: Any, drawn: Any) -> Any:
    return drawn if given is None else given


def _sounding(given: Truth, seed: int | None) -> Sounding | None:
    if given.sounding is not None:
        return next((each for each in given.soundings if each.name == given.sounding), None)
    return stream(seed, "sounding").choice(given.soundings) if given.soundings and seed is not None else None


def _wind_less_forecast(wind: WindProfile, forecast: WindProfile | None) -> WindProfile:
    """Return what must be added to the forecast to give this wind."""
    if forecast is None:
        return wind
    levels_km = np.union1d(wind.altitude_km, forecast.altitude_km)

    def excess(part: str) -> tuple[float, ...]:
        whole, known = (
            np.interp(levels_km, each.altitude_km, getattr(each, part)) for each in (wind, forecast)
        )
        return tuple((whole - known).tolist())

    return WindProfile(altitude_km=tuple(levels_km.tolist()), east=excess("east"), north=excess("north"))


def _draw_inertial(sigmas: Inertial | None, given: InertialTruth, seed: int | None) -> InertialTruth | None:
    """Draw the inertial unit's errors. Like all sensor errors, they are drawn even without a seed."""
    if sigmas is None:
        return None
    drawn: dict[str, Any] = {}
    for name in InertialTruth.model_fields:
        if spread := getattr(sigmas, name):
            random = stream(seed, f"inertial.{name}")
            drawn[name] = tuple(random.normalvariate(0.0, spread) for _ in range(3))
    return InertialTruth(**drawn | given.model_dump(exclude_none=True))
