"""The overdraft: an iterate may burn propellant that is not there, or carry a negative payload.

That gives an optimum even to a mission that is out of reach, and the optimum says how far it falls short.
"""

from collections.abc import Collection

import numpy as np

from guidance.dynamics.vehicle import MASS
from guidance.transcription.mesh import start_node
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.sequence import burn_before, burn_phases, last_stages

_OVERDRAFT = 0.6
"""The share of its empty mass that the last stage may burn beyond its tank, or shed as negative payload."""


def last_burn(mission: Mission) -> int:
    return max(index for index, phase in enumerate(mission.phases) if phase.burn)


def payload_burn(mission: Mission) -> int:
    """Return the last burn with the payload aboard."""
    return burn_before(mission, mission.payload_phase)


def reserve_phase(mission: Mission) -> int:
    """Return the phase at whose end the mass grows with the propellant left."""
    ends = [burn_phases(mission, name)[-1] for name in last_stages(mission)]
    return min(ends, default=payload_burn(mission))


def _empty_mass_kg(mission: Mission, phase: int) -> float:
    stages = [mission.stages[name] for name in mission.phases[phase].burn]
    return sum(stage.count * stage.dry_kg for stage in stages)


def least_payload_kg(mission: Mission) -> float:
    return -_OVERDRAFT * _empty_mass_kg(mission, payload_burn(mission))


def overdrafts_s(mission: Mission, payload_kg: float) -> Floats:
    """Return how long each stage may burn past its tank, at full throttle."""
    stages = {name: mission.stages[name] for name in last_stages(mission)}
    flow_kg_s = sum(stage.count * stage.propellant_kg / stage.burn_time_s for stage in stages.values())
    phase = reserve_phase(mission)
    overdraft_kg = _OVERDRAFT * (
        _empty_mass_kg(mission, phase) + payload_kg * (phase <= mission.payload_phase)
    )
    return np.array([overdraft_kg / flow_kg_s if name in stages else 0.0 for name in mission.stages])


def disposal_nodes(trajectory: Propagation, stages: Collection[str]) -> list[tuple[int, int]]:
    """Return the first and the last node of each burn of these stages after the payload's release."""
    mission, first = trajectory.mission, trajectory.first_phase
    return [
        (start_node(trajectory.mesh, phase - first), trajectory.end_node(phase))
        for phase in range(max(mission.payload_phase + 1, first), len(mission.phases))
        if any(name in stages for name in mission.phases[phase].burn)
    ]


def disposal_kg(trajectory: Propagation, stages: Collection[str]) -> float:
    """Return the propellant that these stages are still to burn after the payload's release."""
    masses_kg = trajectory.ascent.nodes[:, MASS]
    return sum(
        masses_kg.item(first) - masses_kg.item(last) for first, last in disposal_nodes(trajectory, stages)
    )
