"""What a gimbal does to the path of a rigid body, which a point mass leaves out.

A gimbal turns the vehicle by pushing its tail sideways. The push that balances the air's moment is steady, so
guidance models it. The push that starts or stops a turn is brief, so the filter takes it for noise.
"""

import math
from typing import NamedTuple

import numpy as np

from interfaces.fields import Floats
from interfaces.mission import PAYLOAD, Mission


class Balance(NamedTuple):
    """How the mass lies about the gimbal in one phase."""

    pivot_m: float
    arm_m: float
    """The distance from the pivot up to the centre of mass."""
    gyration_m2: float
    """The moment of inertia in pitch, divided by the mass."""
    rate_rad_s: float
    """The fastest that the slowest gimbal can move."""

    def trim_factors(self, centres_of_pressure_m: Floats) -> Floats:
        """Return the whole side force in trim over the normal force. Both have one moment about the pivot."""
        return (centres_of_pressure_m - self.pivot_m) / self.arm_m

    @property
    def swing_m(self) -> float:
        """The sideways delta-v, in m/s, with which the gimbal changes the rate of turn by 1 rad/s."""
        return self.gyration_m2 / self.arm_m

    def rate_step_rad_s(self, thrust_m_s2: float, bandwidth_rad_s: float) -> float:
        """Return the largest step in the commanded rate of turn that leaves the gimbal within its rate limit.

        After a step Δω, a loop of bandwidth b asks for an angular acceleration that grows at b² Δω.
        """
        return self.rate_rad_s * thrust_m_s2 / self.swing_m / bandwidth_rad_s**2


def balance_of(mission: Mission, phase: int) -> Balance | None:
    """Return None unless a gimballed stage burns in the phase, and every body aboard has a shape."""
    gimbals = [gimbal for name in mission.phases[phase].burn if (gimbal := mission.stages[name].gimbal)]
    if not gimbals or not (masses_kg := _masses_kg(mission, phase)).keys() <= mission.shapes.keys():
        return None
    shapes, weights = [mission.shapes[body] for body in masses_kg], list(masses_kg.values())
    middles_m = np.array([shape.base_m + shape.length_m / 2 for shape in shapes])
    own_m2 = np.array([shape.length_m**2 / 12 + shape.diameter_m**2 / 16 for shape in shapes])
    pivot_m = sum(gimbal.pivot_m for gimbal in gimbals) / len(gimbals)
    centre_m = float(np.average(middles_m, weights=weights))
    gyration_m2 = float(np.average(own_m2 + (middles_m - centre_m) ** 2, weights=weights))
    rate_rad_s = math.radians(min(gimbal.rate_deg_s for gimbal in gimbals))
    return Balance(pivot_m, centre_m - pivot_m, gyration_m2, rate_rad_s) if centre_m > pivot_m else None


def _masses_kg(mission: Mission, phase: int) -> dict[str, float]:
    """Return the bodies aboard. A lit stage counts as half full, which is about where the pressure peaks."""
    lit = {name for each in mission.phases[: phase + 1] for name in each.burn}
    dropped = {body for earlier in mission.phases[:phase] for body in earlier.drop}
    masses_kg = mission.inert_masses_kg() | {PAYLOAD: mission.vehicle.payload_kg or 0.0}
    for name, stage in mission.stages.items():
        masses_kg[name] = stage.count * (stage.dry_kg + stage.propellant_kg * (0.5 if name in lit else 1.0))
    return {body: mass_kg for body, mass_kg in masses_kg.items() if mass_kg > 0 and body not in dropped}
