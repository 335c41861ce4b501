"""A rigid body for an invented launcher, whose gimbals and jets can hold it along its plan."""

import math

import numpy as np

from ascentloop.scenario.keys import Table
from ascentloop.strategies.draws import Draws
from guidance.plan import Plan
from interfaces.mission import PAYLOAD, DragTable, Mission

_STAGE_KG_M3, _CARGO_KG_M3 = 1000.0, 200.0
_HELD_RAD = math.radians(20)
"""The controls balance the air's moment up to this angle of attack, which is twice what a flight may meet."""


def attitude_loop(draws: Draws) -> Table:
    """Draw the autopilot of a rigid body, with the lag that its loop has."""
    bandwidth_rad_s = draws.uniform(2.5, 4)
    autopilot = {
        "bandwidth_rad_s": bandwidth_rad_s,
        "lag_s": 1.6 / bandwidth_rad_s,
        "slew_rate_deg_s": draws.choice((5.0, 4.0, 3.0)),
        "jets_deg_s2": draws.uniform(2, 5),
    }
    return {"autopilot": autopilot, "limits": {"angle_of_attack_deg": draws.uniform(3, 5)}}


def airframe(draws: Draws, free: Plan) -> Table:
    """Draw the shapes, gimbals and centres of pressure of a mission that has an `attitude_loop`."""
    mission, limit_deg = free.mission, draws.uniform(5, 8)
    shapes = _shapes(mission)
    actuator = {
        "limit_deg": limit_deg,
        "rate_deg_s": draws.uniform(10, 20),
        "bandwidth_rad_s": draws.uniform(30, 70),
    }
    stages = {name: {"gimbal": actuator | {"pivot_m": shapes[name]["base_m"]}} for name in mission.stages}
    tables: Table = {"simulator": {"plant": "rigid-body"}, "shapes": shapes, "stages": stages}
    if not mission.vehicle.normal_force_per_rad:
        return tables
    centres_m, arms_m = zip(*(_balance_m(free, shapes, name, limit_deg) for name in stages), strict=True)
    first, *later = (
        {"centre_of_pressure_m": centre_m + draws.uniform(0, 1) * arm_m}
        for centre_m, arm_m in zip(centres_m, arms_m, strict=True)
    )
    return tables | {
        "vehicle": first | {"after": dict(zip(stages, later, strict=False))},
        "dispersions": {"centre_of_pressure_m": 0.1 * min(arms_m)},
    }


def _masses_kg(mission: Mission) -> dict[str, float]:
    """Return each body's mass at lift-off, from the base upward."""
    stages = {name: stage.dry_kg + stage.propellant_kg for name, stage in mission.stages.items()}
    bodies = stages | {PAYLOAD: mission.vehicle.payload_kg or 0.0} | mission.inert_masses_kg()
    return {name: mass_kg for name, mass_kg in bodies.items() if mass_kg}


def _shapes(mission: Mission) -> Table:
    """Stack the stages, each at least as long as it is wide. All the other bodies stand on the last one."""
    widest_m, base_m, shapes = math.sqrt(4 * mission.vehicle.reference_area_m2 / math.pi), 0.0, {}
    for name, mass_kg in _masses_kg(mission).items():
        volume_m3 = mass_kg / (_STAGE_KG_M3 if name in mission.stages else _CARGO_KG_M3)
        diameter_m = min(widest_m, (4 * volume_m3 / math.pi) ** (1 / 3))
        length_m = 4 * volume_m3 / (math.pi * diameter_m**2)
        shapes[name] = {"base_m": base_m, "length_m": length_m, "diameter_m": diameter_m}
        base_m += length_m * (name in mission.stages)
    return shapes


def _balance_m(free: Plan, shapes: Table, name: str, limit_deg: float) -> tuple[float, float]:
    """Return the centre of mass at a stage's peak dynamic pressure, and how far ahead the air may act."""
    mission, path, stage = free.mission, free.trajectory, free.mission.stages[name]
    burns = [index for index, phase in enumerate(mission.phases) if name in phase.burn]
    phases = mission.phases[max(burns[0] - 1, 0) : burns[-1] + 1]  # They include the coast before it lights.
    peak = int(np.argmax(path.dynamic_pressure_Pa * np.isin(path.phase, [phase.name for phase in phases])))
    lower = list(mission.stages)[: list(mission.stages).index(name)]
    masses_kg = {body: mass_kg for body, mass_kg in _masses_kg(mission).items() if body not in lower}
    masses_kg[name] = max(masses_kg[name] + path.mass_kg[peak] - sum(masses_kg.values()), stage.dry_kg)
    mass_kg = np.array(list(masses_kg.values()))
    base_m, length_m = (np.array([shapes[body][key] for body in masses_kg]) for key in ("base_m", "length_m"))
    centre_m = float(np.average(base_m + length_m / 2, weights=mass_kg))
    lever_m = centre_m - shapes[name]["base_m"]
    thrust_N = 1e3 * float(np.min(stage.vacuum_thrust_kN)) * stage.min_throttle
    moment_N_m = thrust_N * math.sin(math.radians(limit_deg)) * lever_m
    if lower:
        inertia_kg_m2 = mass_kg @ ((base_m + length_m / 2 - centre_m) ** 2 + length_m**2 / 12)
        moment_N_m = min(moment_N_m, inertia_kg_m2 * math.radians(mission.autopilot.jets_deg_s2 or 0.0))
    slope = mission.vehicle.normal_force_per_rad
    slope = max(slope.coefficient) if isinstance(slope, DragTable) else slope
    force_N = path.dynamic_pressure_Pa[peak] * mission.vehicle.reference_area_m2 * slope * _HELD_RAD
    return centre_m, float(moment_N_m / max(force_N, moment_N_m / (0.8 * lever_m)))
