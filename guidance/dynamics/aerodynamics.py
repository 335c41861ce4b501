"""The vehicle's aerodynamic coefficients in each phase, as the tables that kernels read."""

import numpy as np

from interfaces.jit import Floats1, Floats3
from interfaces.mission import PAYLOAD, DragTable, Mission, StationTable, Vehicle

MACH, DRAG_AREA, NORMAL_AREA = range(3)
"""The rows of a table. An area is a coefficient times the reference area."""

_Coefficient = float | DragTable | StationTable | None


def has_normal_force(mission: Mission) -> bool:
    return any(vehicle.normal_force_per_rad != 0 for vehicle in _vehicles(mission))


def area_tables(mission: Mission, trimmed: bool = False) -> Floats3:
    """Return [phase, row, point]. The row NORMAL_AREA is left out if the vehicle has no normal force.

    With `trimmed`, that row includes the side force of a gimbal that balances the normal force's moment.
    """
    vehicles = _vehicles(mission)
    coefficients = [
        (each.drag_coefficient, each.normal_force_per_rad, each.centre_of_pressure_m) for each in vehicles
    ]
    mach = _mach_numbers(*(coefficient for three in coefficients for coefficient in three))
    tables = np.empty((len(vehicles), NORMAL_AREA + 1, len(mach)))
    for phase, (table, vehicle) in enumerate(zip(tables, vehicles, strict=True)):
        table[MACH] = mach
        table[DRAG_AREA] = vehicle.reference_area_m2 * _at(vehicle.drag_coefficient, mach)
        table[NORMAL_AREA] = vehicle.reference_area_m2 * _at(vehicle.normal_force_per_rad, mach)
        if trimmed and vehicle.centre_of_pressure_m is not None:
            table[NORMAL_AREA] *= _trim_factors(mission, phase, _at(vehicle.centre_of_pressure_m, mach))
        if not mission.phases[phase].burn and mission.autopilot.jets_deg_s2 is None:
            table[NORMAL_AREA] = 0.0  # Without reaction control, a coast has no attitude of its own.
    return tables if has_normal_force(mission) else tables[:, :NORMAL_AREA].copy()


def fall_table(mission: Mission, body: str) -> Floats3:
    """Return the one table of a dropped body, which tumbles and so has only drag."""
    coefficient, area_m2 = mission.fall_drag(body)
    mach = _mach_numbers(coefficient)
    return np.array([[mach, area_m2 * _at(coefficient, mach)]])


def _dropped_before(mission: Mission, phase: int) -> set[str]:
    return {body for earlier in mission.phases[:phase] for body in earlier.drop}


def _vehicles(mission: Mission) -> list[Vehicle]:
    if not mission.vehicle.after:
        return [mission.vehicle] * len(mission.phases)
    return [mission.vehicle_after(_dropped_before(mission, phase)) for phase in range(len(mission.phases))]


def _mach_numbers(*coefficients: _Coefficient) -> Floats1:
    """Return the points of all the tables. Straight lines through them give each table back exactly."""
    tables = (each for each in coefficients if isinstance(each, DragTable | StationTable))
    return np.array(sorted({mach for table in tables for mach in table.mach}) or [0.0])


def _at(coefficient: float | DragTable | StationTable, mach: Floats1) -> Floats1:
    if isinstance(coefficient, DragTable):
        return np.interp(mach, coefficient.mach, coefficient.coefficient)
    if isinstance(coefficient, StationTable):
        return np.interp(mach, coefficient.mach, coefficient.station_m)
    return np.full(len(mach), coefficient)


def _trim_factors(mission: Mission, phase: int, centres_of_pressure_m: Floats1) -> Floats1 | float:
    """Return the whole side force over the normal force, or 1 if the phase has no gimbal or lacks a shape.

    About the pivot, only the normal force has a moment. So in trim, the whole side force at the centre of
    mass has that same moment.
    """
    gimbals = (mission.stages[name].gimbal for name in mission.phases[phase].burn)
    pivots_m = [gimbal.pivot_m for gimbal in gimbals if gimbal is not None]
    masses_kg = _masses_kg(mission, phase)
    if not pivots_m or not masses_kg.keys() <= mission.shapes.keys():
        return 1.0
    middles_m = [mission.shapes[body].base_m + mission.shapes[body].length_m / 2 for body in masses_kg]
    pivot_m, centre_m = np.mean(pivots_m), np.average(middles_m, weights=list(masses_kg.values()))
    return np.asarray((centres_of_pressure_m - pivot_m) / (centre_m - pivot_m)) if centre_m > pivot_m else 1.0


def _masses_kg(mission: Mission, phase: int) -> dict[str, float]:
    """Return the bodies aboard. A lit stage counts as half full, which is about where the pressure peaks."""
    lit = {name for each in mission.phases[: phase + 1] for name in each.burn}
    masses_kg = mission.inert_masses_kg() | {PAYLOAD: mission.vehicle.payload_kg or 0.0}
    for name, stage in mission.stages.items():
        masses_kg[name] = stage.count * (stage.dry_kg + stage.propellant_kg * (0.5 if name in lit else 1.0))
    dropped = _dropped_before(mission, phase)
    return {body: mass_kg for body, mass_kg in masses_kg.items() if mass_kg > 0 and body not in dropped}
