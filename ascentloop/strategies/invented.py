"""Invented launchers, each sized by the rocket equation for an invented orbit with delta-v to spare."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hypothesis import strategies as st

from ascentloop.scenario import Scenario
from ascentloop.scenario.keys import Table
from ascentloop.strategies.case import Case
from ascentloop.strategies.draws import Draws, ShrinkingDraws

_G0_M_S2 = 9.80665
_EARTH = {"mu_m3_s2": 3.986004418e14, "radius_m": 6378137.0}
_LOW_ORBIT_M_S = 9700.0
"""The delta-v to 200 km, eastward from the equator, with generous losses."""
_WITH_RESERVE = 0.8
"""The share of its payload that leaves a reserve for dispersions even with weak upper stages."""
KINDS = (
    "low orbit",
    "throttled",
    "high apogee",
    "three burns",
    "airless body",
    "thin air",
    "spare stages",
    "solids only",
    "solid last stage",
    "light payload",
)


@dataclass
class _Design:
    """What a launcher is sized from."""

    earth: Table
    latitude_deg: float
    target: Table
    needed_m_s: float
    solids: list[bool]
    """Whether each stage is a solid motor."""
    coasts: int = 0
    """The number of free coasts between burns of the last stage."""
    coasts_before_last: bool = False
    payload_share: float | None = None
    """The fraction that is carried of the payload that it is sized for. With None, the planner chooses."""


@st.composite
def launchers(draw: st.DrawFn) -> Case:
    """Draw whole scenarios: two to four stages, sites up to 60° north or south, and orbits of 300 to 1000 km.

    The last stage can cut off, and burns twice. Every motor has dispersions, so `errors` can follow.
    """
    draws = ShrinkingDraws(draw)
    count, latitude_deg = draws.choice((2, 3, 4)), draws.choice((1, -1)) * draws.uniform(0, 60)
    inclination_deg, perigee_km = draws.uniform(abs(latitude_deg) + 2, 100), draws.uniform(300, 800)
    apogee_km = perigee_km + draws.uniform(0, 200)
    target = {"perigee_km": perigee_km, "apogee_km": apogee_km, "inclination_deg": inclination_deg}
    needed_m_s = (
        _LOW_ORBIT_M_S + 0.55 * (apogee_km - 200) + 465 * (1 - math.cos(math.radians(inclination_deg)))
    )
    design = _Design(
        {}, latitude_deg, target, needed_m_s, [False] * count, coasts=1, payload_share=_WITH_RESERVE
    )
    scenario = _build(draws, design, "low orbit", "invented")
    motors = {name: {"burn_rate": 0.01, "isp": 0.002} for name in scenario.stages}
    return Case.of(scenario).changed({"dispersions": {"drag": 0.03, "density": 0.03, "stages": motors}})


def invent_launcher(draws: Draws, kind: str, name: str) -> Scenario:
    """Return a launcher of one of the `KINDS`, with its body, site and orbit, and with no errors."""
    design = _other_body(draws, kind) if kind in ("airless body", "thin air") else _earth(draws, kind)
    return _build(draws, design, kind, name)


def _build(draws: Draws, design: _Design, kind: str, name: str) -> Scenario:
    payload_kg, has_air = 10 ** draws.uniform(2.5, 4), design.earth.get("atmosphere") != "vacuum"
    fairing_kg = (
        payload_kg * draws.uniform(0.1, 0.35) * (draws.chance(0.85) and "atmosphere" not in design.earth)
    )
    stages, mass_kg = _stages(draws, design, payload_kg, fairing_kg)
    limits = {"heat_flux_W_m2": draws.uniform(900, 1500)} if fairing_kg and draws.chance(0.8) else {}
    if kind == "spare stages":
        for stage in list(stages.values())[1:]:
            stage["can_cut_off"] = True
    phases = _phases(draws, design, stages, fairing_kg > 0, has_air)
    if kind == "throttled":
        limits |= _throttle(draws, stages, phases, mass_kg, payload_kg * (design.payload_share or 1.0))
    return Scenario.model_validate(
        {
            "name": name,
            "earth": design.earth,
            "site": {"latitude_deg": design.latitude_deg, "longitude_deg": draws.uniform(-180, 180)},
            "vehicle": {
                "payload_kg": design.payload_share and design.payload_share * payload_kg,
                "fairing_kg": fairing_kg,
                "drag_coefficient": draws.uniform(0.3, 0.5),
                "reference_area_m2": 7 * (mass_kg / 140e3) ** 0.6,
            },
            "stages": stages,
            "target": design.target,
            "limits": limits | {"angle_of_attack_deg": draws.choice([0.0, 2.0])},
            "phases": phases,
        }
    )


def _speed(mu: float, radius_m: float, other_apsis_m: float) -> float:
    """Return the speed at one apsis of an orbit."""
    return math.sqrt(2 * mu * other_apsis_m / (radius_m * (radius_m + other_apsis_m)))


def _transfer_m_s(body: Table, parking_km: float, target: Table, turn_deg: float = 0.0) -> float:
    """Return the delta-v to a parking orbit, and on by a Hohmann transfer that turns the plane at its top."""
    mu = body["mu_m3_s2"]
    low, perigee, apogee = (
        body["radius_m"] + 1e3 * km for km in (parking_km, target["perigee_km"], target["apogee_km"])
    )
    arrival, final = _speed(mu, perigee, low), _speed(mu, perigee, apogee)
    top = math.sqrt(arrival**2 + final**2 - 2 * arrival * final * math.cos(math.radians(turn_deg)))
    return _speed(mu, low, perigee) + top


def _earth(draws: Draws, kind: str) -> _Design:
    latitude = draws.uniform(-60, 60)
    perigee_km = draws.uniform(250, 1500)
    apogee_km = perigee_km if draws.chance(0.7) else draws.uniform(perigee_km, 1500)
    inclination, count, turn_deg = draws.uniform(abs(latitude), 100), draws.choice((2, 3, 4)), 0.0
    solids = [count > 2 and draws.chance(0.6)] * (count - 1) + [False]
    share = draws.uniform(0.4, 0.7) if draws.chance(0.4) else None
    coasts, coasts_before_last = int(solids[0] or perigee_km > 450 or draws.chance(0.6)), False
    match kind:
        case "throttled":
            solids, perigee_km = [False, False], draws.uniform(200, 600)
            apogee_km, coasts = perigee_km, int(perigee_km > 350)
        case "high apogee":
            perigee_km, apogee_km = draws.uniform(180, 400), 10 ** draws.uniform(4, math.log10(4e5))
            solids, coasts = [False] * 3, int(draws.chance(0.7))
        case "three burns":
            latitude = draws.uniform(-35, 35)
            perigee_km = apogee_km = draws.choice([20200.0, 35786.0])
            inclination = 0.0 if perigee_km > 3e4 else 55.0
            solids, coasts, turn_deg = [False] * 3, 2, max(abs(latitude) - inclination, 0.0)
        case "spare stages":
            perigee_km = apogee_km = draws.uniform(200, 350)
            solids, coasts, share = [False] * 4, 0, draws.uniform(0.02, 0.3)
        case "solids only":
            solids, coasts, coasts_before_last = [True] * max(count, 3), 0, True
            share = draws.uniform(0.6, 0.9) if draws.chance(0.4) else None
        case "solid last stage":
            solids, coasts, coasts_before_last, share = [False, False, True], 0, True, draws.uniform(0.6, 0.9)
        case "light payload":
            solids, coasts, share = [True, True, True, False], 1, draws.uniform(0.01, 0.3)
    target = {"perigee_km": perigee_km, "apogee_km": apogee_km, "inclination_deg": inclination}
    needed_m_s = (
        _transfer_m_s(_EARTH, 160, target, turn_deg)
        + 2000
        - 465 * math.cos(math.radians(inclination + turn_deg))
    )
    # A lob up to a large last burn costs more than a Hohmann transfer.
    needed_m_s += 1.7 * perigee_km * coasts_before_last
    earth = {"shape": "wgs84"} if draws.chance(0.4) else {}
    return _Design(earth, latitude, target, needed_m_s, solids, coasts, coasts_before_last, share)


def _other_body(draws: Draws, kind: str) -> _Design:
    """Design for a body between a small moon and Mars in size."""
    radius_m = 10 ** draws.uniform(5.3 if kind == "airless body" else 6.2, 6.55)
    rate_rad_s = draws.uniform(0.6e-3, 1.1e-3)  # The body's density sets this rate of a low orbit.
    body: Table = {
        "mu_m3_s2": rate_rad_s**2 * radius_m**3,
        "radius_m": radius_m,
        "rotation_rad_s": draws.uniform(0, 7e-5),
    }
    lowest_km, body["atmosphere"] = 0.02e-3 * radius_m, "vacuum"
    if kind == "thin air":
        height_m = draws.uniform(8e3, 12e3)
        body["atmosphere"] = {"surface_density_kg_m3": draws.uniform(0.005, 0.05), "scale_height_m": height_m}
        lowest_km = 18e-3 * height_m
    latitude, perigee_km = draws.uniform(-60, 60), lowest_km * draws.uniform(1, 4)
    apogee_km = perigee_km if draws.chance(0.6) else perigee_km * draws.uniform(1, 5)
    target = {
        "perigee_km": perigee_km,
        "apogee_km": apogee_km,
        "inclination_deg": draws.uniform(abs(latitude), 100),
    }
    needed_m_s = 1.3 * _transfer_m_s(body, 0.0, target) + (300 if kind == "thin air" else 0)
    share = draws.uniform(0.4, 0.9) if draws.chance(0.6) else None
    if kind == "thin air" and draws.chance(0.4):
        return _Design(body, latitude, target, needed_m_s, [True, True], coasts_before_last=True)
    count = 1 if needed_m_s < 3000 else 2
    return _Design(body, latitude, target, needed_m_s, [False] * count, coasts=1, payload_share=share)


def _stages(draws: Draws, design: _Design, payload_kg: float, fairing_kg: float) -> tuple[Table, float]:
    """Size the stages from the top down. Return them, and the mass at lift-off."""
    body, count = _EARTH | design.earth, len(design.solids)
    gravity_m_s2 = body["mu_m3_s2"] / body["radius_m"] ** 2
    shares = [draws.uniform(0.8, 1.25) for _ in range(count)]
    if count == 4 and not design.solids[-1]:
        shares[-1] *= draws.uniform(0.25, 0.7)
    stages, above_kg = {}, payload_kg
    for index in reversed(range(count)):
        last, is_solid = index == count - 1, design.solids[index]
        isp_s = draws.uniform(*((275, 295) if is_solid else (300, 325) if index == 0 else (325, 440)))
        structure = draws.uniform(0.08, 0.12) if count > 2 else draws.uniform(0.055, 0.085)
        exhaust_m_s = isp_s * _G0_M_S2
        ratio = math.exp(design.needed_m_s * shares[index] / sum(shares) / exhaust_m_s)
        above_kg += fairing_kg * (index == max(count - 3, 0))
        stage_kg = above_kg * (ratio - 1) / max(1 - ratio * structure, 0.2)
        above_kg += stage_kg
        weights = (1.9, 2.7) if is_solid else (1.35, 1.8) if index == 0 else (0.7, 1.3)
        if last and shares[index] < 0.6:
            weights = (0.25, 0.6)
        elif "atmosphere" in design.earth:
            weights = (2.0, 5.0)
        thrust_N, taper = draws.uniform(*weights) * above_kg * gravity_m_s2, draws.uniform(0, 0.2) * is_solid
        ends_kN = [thrust_N * (1 + taper) / 1e3, thrust_N * (1 - taper) / 1e3]
        stages[f"stage-{index + 1}"] = {
            "dry_kg": structure * stage_kg,
            "propellant_kg": (1 - structure) * stage_kg,
            "burn_time_s": round((1 - structure) * stage_kg * exhaust_m_s / thrust_N, 1),
            "vacuum_thrust_kN": ends_kN if is_solid else ends_kN[0],
            "nozzle_area_m2": 0.09 * thrust_N / 101325 * (index == 0),
            "can_cut_off": not is_solid and (last or (index == count - 2 and design.solids[-1])),
        }
    return dict(reversed(stages.items())), above_kg


def _throttle(draws: Draws, stages: Table, phases: list[Table], mass_kg: float, payload_kg: float) -> Table:
    """Let both stages throttle, and return limits that bind but that their least levels can keep."""
    booster, upper = stages.values()
    booster["min_throttle"], upper["min_throttle"] = draws.uniform(0.45, 0.6), draws.uniform(0.3, 0.5)
    phases[2]["duration_s"] = None
    ends_kg = mass_kg - booster["propellant_kg"], upper["dry_kg"] + 0.8 * payload_kg
    least_m_s2 = max(
        1e3 * stage["vacuum_thrust_kN"] * stage["min_throttle"] / end_kg
        for stage, end_kg in zip(stages.values(), ends_kg, strict=True)
    )
    return {
        "dynamic_pressure_Pa": draws.uniform(28e3, 40e3),
        "acceleration_m_s2": max(draws.uniform(35, 50), 1.15 * least_m_s2),
    }


def _phases(draws: Draws, design: _Design, stages: Table, has_fairing: bool, has_air: bool) -> list[Table]:
    phases: list[Table] = []
    time_s = 0.0

    def add(
        name: str,
        duration_s: float | None,
        stage: str = "",
        steering: str = "optimal",
        drop: Sequence[str] = (),
    ) -> None:
        nonlocal time_s
        time_s += duration_s or 0.0
        burn = {"burn": [stage], "steering": steering} if stage else {}
        phases.append({"name": name, "duration_s": duration_s, "drop": list(drop), **burn})

    for index, (name, stage) in enumerate(stages.items()):
        left_s, last, steering = stage["burn_time_s"], index == len(stages) - 1, "optimal"
        if index == 0:
            rise_s = round(min(draws.uniform(4, 10), 0.08 * left_s), 1)
            add("rise", rise_s, name, "vertical")
            left_s -= rise_s
            if has_air and not last:
                kick_s = round(min(draws.uniform(6, 12), 0.2 * left_s), 1)
                add("kick", kick_s, name)
                add("turn", left_s - kick_s, name, "gravity-turn", [name])
                continue
        else:
            add(
                f"coast-{index}",
                None if last and design.coasts_before_last else round(draws.uniform(2, 12), 1),
            )
            steering = "gravity-turn" if not last and time_s < 90 else "optimal"
        wait_s = max(round(200 - time_s, 1), 5.0)
        if has_fairing and (wait_s < 0.7 * left_s or last):
            wait_s = min(wait_s, round(0.3 * left_s, 1)) if last else wait_s
            add(f"{name}-with-fairing", wait_s, name, steering, ["fairing"])
            left_s, has_fairing = left_s - wait_s, False
        add(f"{name}-burn", None if stage["can_cut_off"] else left_s, name, steering, [] if last else [name])
    for number in range(1, design.coasts + 1):
        add(f"long-coast-{number}", None)
        add(f"relight-{number}", None, name)
    return phases
