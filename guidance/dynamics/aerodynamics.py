"""The vehicle's aerodynamic coefficients in each phase, as the tables that kernels read."""

from itertools import accumulate

import numpy as np

from guidance.dynamics.gimbal import balance_of
from interfaces.jit import Floats1, Floats3
from interfaces.mission import DragTable, Mission, StationTable, Vehicle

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
        if trimmed and vehicle.centre_of_pressure_m is not None and (balance := balance_of(mission, phase)):
            table[NORMAL_AREA] *= balance.trim_factors(_at(vehicle.centre_of_pressure_m, mach))
        if not mission.phases[phase].burn and mission.autopilot.jets_deg_s2 is None:
            table[NORMAL_AREA] = 0.0  # Without reaction control, a coast has no attitude of its own.
    return tables if has_normal_force(mission) else tables[:, :NORMAL_AREA].copy()


def fall_table(mission: Mission, body: str) -> Floats3:
    """Return the one table of a dropped body, which tumbles and so has only drag."""
    coefficient, area_m2 = mission.fall_drag(body)
    mach = _mach_numbers(coefficient)
    return np.array([[mach, area_m2 * _at(coefficient, mach)]])


def _vehicles(mission: Mission) -> list[Vehicle]:
    """Return the aerodynamic keys that hold in each phase."""
    dropped = accumulate((phase.drop for phase in mission.phases[:-1]), initial=tuple[str, ...]())
    return [mission.vehicle_after(bodies) for bodies in dropped]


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
