"""The vehicle's true aerodynamics between two drops."""

from interfaces.mission import DragTable, StationTable, Vehicle
from simulator.conditions import Truth
from simulator.dynamics import Airflow, Shape
from simulator.vectors import Vec, combine, dot, look_up


def _coefficient(table: float | DragTable, mach: float) -> float:
    return table if isinstance(table, float) else look_up(table.mach, table.coefficient, mach)


class Aerodynamics:
    """The aerodynamic keys of `vehicle` against Mach number, with the errors of `truth`."""

    def __init__(self, vehicle: Vehicle, truth: Truth) -> None:
        self.vehicle = vehicle
        """The keys as the scenario gives them, without errors."""
        self.shape = Shape(vehicle.drag_coefficient, vehicle.reference_area_m2)
        self._drag_m2 = vehicle.reference_area_m2 * (truth.drag or 1.0)
        self._normal_m2 = vehicle.reference_area_m2 * (truth.normal_force or 1.0)
        self._offset_m = truth.centre_of_pressure_m or 0.0

    def drag_area_m2(self, mach: float) -> float:
        """Return the drag coefficient times the reference area."""
        return self._drag_m2 * _coefficient(self.vehicle.drag_coefficient, mach)

    def normal_area_m2(self, mach: float) -> float:
        """Return the slope of the normal force's coefficient, per radian, times the reference area."""
        return self._normal_m2 * _coefficient(self.vehicle.normal_force_per_rad, mach)

    def centre_of_pressure_m(self, mach: float) -> float:
        station = self.vehicle.centre_of_pressure_m
        if isinstance(station, StationTable):
            station = look_up(station.mach, station.station_m, mach)
        return (station or 0.0) + self._offset_m

    def normal_force_N(self, air: Airflow, axis: Vec) -> Vec:
        """Return -½ ρ S C |V| V⊥, where V⊥ is the part of the air velocity that is across the unit axis."""
        flow_kg_s = 0.5 * air.density_kg_m3 * air.speed_m_s * self.normal_area_m2(air.mach)
        return combine(-flow_kg_s, air.velocity_m_s, flow_kg_s * dot(air.velocity_m_s, axis), axis)
