"""What a drawn mission is for: its targets and how they are given, what it carries, and its disposal."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from ascentloop.scenario.keys import Table
from ascentloop.strategies.conditions import has_air, is_high
from ascentloop.strategies.draws import Draws
from guidance.dynamics.scales import scales_of
from guidance.plan import Plan
from interfaces.mission import FAIRING, PAYLOAD, Mission
from interfaces.orbits import elements_of, target_orbit


def phase_tables(mission: Mission) -> list[Table]:
    return [phase.model_dump(exclude_defaults=True, mode="json") for phase in mission.phases]


def _last_stage(mission: Mission) -> str:
    return list(mission.stages)[-1]


def _orbital_speed_m_s(mission: Mission) -> float:
    return math.sqrt(mission.earth.mu_m3_s2 / mission.earth.radius_m)


def _burn(name: str, stage: str) -> Table:
    return {"name": name, "burn": [stage], "steering": "optimal"}


def _interstage(draws: Draws, mission: Mission) -> Table:
    """Split an inert mass off the first stage, and drop it after the next coast or with the fairing."""
    if len(mission.stages) == 1 or not draws.chance(0.25):
        return {}
    (name, stage), phases = next(iter(mission.stages.items())), phase_tables(mission)
    staging = next(index for index, phase in enumerate(mission.phases) if name in phase.drop)
    later = [phases[staging + 1], *(phase for phase in phases if FAIRING in phase.get("drop", ()))]
    draws.choice(later).setdefault("drop", []).append("interstage")
    mass_kg = draws.uniform(0.01, 0.05) * stage.dry_kg
    return {
        "masses": {"interstage": {"mass_kg": mass_kg}},
        "stages": {name: {"dry_kg": stage.dry_kg - mass_kg}},
        "phases": phases,
    }


def _booster_reserve(draws: Draws, mission: Mission) -> Table:
    """Let a liquid first stage keep propellant back, as for a landing."""
    (name, stage), phases = next(iter(mission.stages.items())), phase_tables(mission)
    is_solid = isinstance(stage.vacuum_thrust_kN, tuple)
    if len(mission.stages) == 1 or is_solid or not draws.chance(0.15):
        return {}
    next(phase for phase in phases if name in phase.get("drop", ())).pop("duration_s", None)
    reserve_kg = draws.uniform(0.005, 0.04) * stage.propellant_kg
    return {"stages": {name: {"can_cut_off": True, "reserve_kg": reserve_kg}}, "phases": phases}


def _earlier_target(draws: Draws, mission: Mission) -> Table:
    """End the last stage's first burn in a circular parking orbit, or at the apogee of a transfer."""
    name, phases, target = _last_stage(mission), phase_tables(mission), target_orbit(mission)
    if not mission.stages[name].can_cut_off or _overshoots(mission) or not draws.chance(0.35):
        return {}
    first = next(index for index, phase in enumerate(phases) if phase["name"] == f"{name}-burn")
    relights, perigee_km = (len(phases) - 1 - first) // 2, target.perigee_km or 0.0
    if relights == 1 and draws.chance(0.3):
        phases[first]["target"] = {"apogee_km": perigee_km}
        return {"phases": phases}
    # One burn cannot climb to a high circle, so that needs a parking orbit below it.
    lowest_km = max(scales_of(mission).parking_altitude_m, 0.025 * mission.earth.radius_m) / 1e3
    is_lower = perigee_km > 2.5 * lowest_km
    parking_km = round(draws.uniform(1.1, 1.55) * lowest_km, 1) if is_lower else perigee_km
    if parking_km == target.apogee_km:
        return {}
    phases[first]["target"] = {"perigee_km": parking_km, "apogee_km": parking_km}
    if relights < 1 + is_lower:
        phases[first + 1 : first + 1] = [{"name": "parking"}, _burn("departure", name)]
    if is_lower and not relights:
        phases += [{"name": "transfer"}, _burn("arrival", name)]
    # A change of plane must wait for the node.
    may_be_timed = (target.inclination_deg or 0.0) >= abs(mission.site.latitude_deg)
    # So must a burn that keeps the parking altitude as its perigee, since J2 makes that altitude swing.
    if may_be_timed and draws.chance(0.5) and (is_lower or not mission.earth.j2):
        phases[first + 1]["duration_s"] = round(draws.uniform(200, 2500))
    return {"phases": phases}


def _overshoots(mission: Mission) -> bool:
    """Return whether the stages that cannot cut off may pass a low orbit's speed, with its losses."""
    above_kg = delta_v_m_s = 0.0
    for stage in reversed(mission.stages.values()):
        above_kg += stage.dry_kg + stage.propellant_kg
        exhaust_m_s = 1e3 * float(np.mean(stage.vacuum_thrust_kN)) * stage.burn_time_s / stage.propellant_kg
        if not stage.can_cut_off:
            delta_v_m_s += exhaust_m_s * math.log(above_kg / (above_kg - stage.propellant_kg))
    return delta_v_m_s > 1.3 * _orbital_speed_m_s(mission)


def _disposal(draws: Draws, mission: Mission) -> Table:
    """Release the payload, and bring the last stage down from a low orbit."""
    name, phases = _last_stage(mission), phase_tables(mission)
    # The empty stage would break a limit on acceleration that was set for the payload.
    can_burn = mission.stages[name].can_cut_off and mission.limits.acceleration_m_s2 is None
    if not can_burn or is_high(mission) or not draws.chance(0.25):
        return {}
    phases[-1].setdefault("drop", []).append(PAYLOAD)
    wait = {"duration_s": round(draws.uniform(100, 1500))} if draws.chance(0.6) else {}
    depth = draws.uniform(-0.006, 0.02) if mission.earth.atmosphere == "us76" else draws.uniform(0.02, 0.05)
    entry = {"target": {"perigee_km": round(-depth * mission.earth.radius_m / 1e3, 1)}, "drop": [name]}
    return {"phases": [*phases, {"name": "back-away", **wait}, _burn("disposal", name) | entry]}


ITINERARY = (_interstage, _booster_reserve, _earlier_target, _disposal)
"""Each draws the tables that add one feature to a mission whose target has both apsides, or nothing."""


def target(draws: Draws, mission: Mission) -> Table:
    """Return the whole of `[target]`: as it was, or raised to an escape, or with other or fewer elements."""
    earth, orbit = mission.earth, target_orbit(mission)
    perigee_km, apogee_km = orbit.perigee_km or 0.0, orbit.apogee_km or 0.0
    axis_km = earth.radius_m / 1e3 + (perigee_km + apogee_km) / 2
    size: Table = {"perigee_km": perigee_km, "apogee_km": apogee_km}
    plane: Table = {} if draws.chance(0.15) else {"inclination_deg": orbit.inclination_deg}
    # A launcher for a high apogee, or for an airless body, reaches an escape with less payload.
    is_transfer = is_high(mission) and 1e3 * perigee_km < earth.radius_m
    can_escape = (is_transfer or not has_air(mission)) and PAYLOAD not in mission.phases[
        mission.payload_phase
    ].drop
    if can_escape and draws.chance(0.4):
        c3_km2_s2 = round(draws.uniform(-0.03, 0.3) * _orbital_speed_m_s(mission) ** 2 / 1e6, 5)
        return {"c3_km2_s2": c3_km2_s2} | ({"perigee_km": perigee_km} if draws.chance(0.5) else {}) | plane
    if earth.is_the_earth and not is_high(mission) and draws.chance(0.2):
        return size | {"inclination_deg": "sso"}
    if draws.chance(0.25):
        forms = [{"semi_major_axis_km": axis_km, "eccentricity": (apogee_km - perigee_km) / (2 * axis_km)}]
        if apogee_km > perigee_km:
            forms.append({"perigee_km": perigee_km, "c3_km2_s2": -earth.mu_m3_s2 / 1e9 / axis_km})
        else:
            forms.append({"perigee_km": perigee_km})
        size = draws.choice(forms)
    return size | plane


def load(draws: Draws, best: Plan, intended_kg: float) -> Table:
    """Share 60% to 90% of the best payload among the payload, a second satellite and the last reserve."""
    mission, name = best.mission, _last_stage(best.mission)
    payload_kg, stage = min(draws.uniform(0.6, 0.9) * best.payload_kg, intended_kg), mission.stages[name]
    tables: Table = {}
    if stage.can_cut_off and draws.chance(0.25):
        reserve_kg = draws.uniform(0.01, 0.05) * min(payload_kg, stage.propellant_kg)
        tables, payload_kg = {"stages": {name: {"reserve_kg": reserve_kg}}}, payload_kg - reserve_kg
    if draws.chance(0.1):
        phases, mass_kg = phase_tables(mission), draws.uniform(0.05, 0.3) * payload_kg
        phases[mission.payload_phase].setdefault("drop", []).append("passenger")
        tables |= {"masses": {"passenger": {"mass_kg": mass_kg}}, "phases": phases}
        payload_kg -= mass_kg
    return tables | {"vehicle": {"payload_kg": payload_kg}}


def local_time(draws: Draws, free: Plan) -> Table:
    """Draw a time of lift-off, and ask for the plan's own node by its local time, to the nearest minute."""
    mission = free.mission
    if not (mission.earth.is_the_earth and target_orbit(mission).inclination_deg and draws.chance(0.25)):
        return {}
    lift_off = datetime(2030, 1, 1, tzinfo=UTC) + timedelta(minutes=round(draws.uniform(0, 525600)))
    midnight = mission.target.model_copy(update={"ltan": "00:00"})
    site = mission.site.model_copy(update={"launch_time": lift_off})
    midnight_deg = elements_of(mission.model_copy(update={"site": site}), midnight).raan_deg or 0.0
    hours, minutes = divmod(round(4 * ((free.orbit.raan_deg or 0.0) - midnight_deg)) % 1440, 60)
    return {"site": {"launch_time": lift_off}, "target": {"ltan": f"{hours:02}:{minutes:02}"}}
