"""The overdraft: an iterate may burn propellant that is not there, or carry a negative payload.

That gives an optimum even to a mission that is out of reach, and the optimum says how far it falls short.
"""

import numpy as np

from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.sequence import burn_phases, last_stages

_OVERDRAFT = 0.6
"""The share of its empty mass that the last stage may burn beyond its tank, or shed as negative payload."""


def last_burn(mission: Mission) -> int:
    return max(index for index, phase in enumerate(mission.phases) if phase.burn)


def reserve_phase(mission: Mission) -> int:
    """Return the phase at whose end the mass grows with the propellant left."""
    ends = [burn_phases(mission, name)[-1] for name in last_stages(mission)]
    return min(ends, default=last_burn(mission))


def _empty_mass_kg(mission: Mission, phase: int) -> float:
    stages = [mission.stages[name] for name in mission.phases[phase].burn]
    return sum(stage.count * stage.dry_kg for stage in stages)


def least_payload_kg(mission: Mission) -> float:
    return -_OVERDRAFT * _empty_mass_kg(mission, last_burn(mission))


def overdrafts_s(mission: Mission, payload_kg: float) -> Floats:
    """Return how long each stage may burn past its tank, at full throttle."""
    stages = {name: mission.stages[name] for name in last_stages(mission)}
    flow_kg_s = sum(stage.count * stage.propellant_kg / stage.burn_time_s for stage in stages.values())
    overdraft_kg = _OVERDRAFT * (_empty_mass_kg(mission, reserve_phase(mission)) + payload_kg)
    return np.array([overdraft_kg / flow_kg_s if name in stages else 0.0 for name in mission.stages])
