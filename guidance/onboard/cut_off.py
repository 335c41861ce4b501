"""The timing of cut-offs: each is early by half its tail-off, and one into an orbit is timed on energy."""

import numpy as np

from guidance.dynamics.propagation import boundary_nodes, rough_steps_s
from guidance.dynamics.vehicle import STATE, VELOCITY, Controls
from guidance.problem import Problem
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.sequence import phase_ends

_LEAST_POWER = 0.002
"""The least rate of change of energy that can time a burn, as a share of gravity times the orbital speed.
Below it, the thrust points across the path."""
_LONGEST_EXTENSION_S = 30.0
"""The most that one Newton step may lengthen a burn."""


def cut_off_leads_s(mission: Mission) -> Floats:
    """Return how long before each phase's planned end its cut-off must be commanded.

    A tail-off gives the impulse, and burns the mass, of half its length at full thrust.
    """
    leads_s = np.zeros(len(mission.phases))
    for index, (phase, end) in enumerate(zip(mission.phases, phase_ends(mission), strict=True)):
        burns_on = mission.phases[index + 1].burn if index + 1 < len(mission.phases) else ()
        stopped = [mission.stages[name] for name in phase.burn if name not in (*burns_on, *end.runs_out)]
        leads_s[index] = max((stage.tail_off_s / 2 for stage in stopped), default=0.0)
    return leads_s


def end_states(problem: Problem, controls: Controls, last_phase: int) -> Floats:
    """Return the state at the end of each of a problem's phases up to this one, by Runge-Kutta."""
    steps_s = rough_steps_s(problem.scales, problem.sequence, controls.durations_s) / 4
    steps_s = steps_s[: last_phase + 1 - problem.first_phase]
    return np.asarray(boundary_nodes(problem.world, problem.sequence, controls, steps_s)[:, -1, :STATE])


def energy_J_kg(mu_m3_s2: float, state: Floats) -> float:
    return float(state[VELOCITY:] @ state[VELOCITY:] / 2 - mu_m3_s2 / np.linalg.norm(state[:VELOCITY]))


def burn_to_energy_s(problem: Problem, controls: Controls, phase: int, wanted_J_kg: float) -> float:
    """Return how long the problem's first phase must last to give this energy at the end of `phase`.

    That splits whatever error the steering has left evenly between the two apsides.
    """
    scales = problem.scales

    def excess_energy(burn_s: float) -> float:
        durations_s = np.append(burn_s, controls.durations_s[1:])
        state = end_states(problem, controls._replace(durations_s=durations_s), phase)[-1]
        return energy_J_kg(problem.world.mu_m3_s2, state) - wanted_J_kg

    burn_s, nudge_s = float(controls.durations_s[0]), 1e-3
    for _ in range(3):
        excess = excess_energy(burn_s)
        power = (excess_energy(burn_s + nudge_s) - excess) / nudge_s
        if not abs(power) > _LEAST_POWER * scales.gravity_m_s2 * scales.speed_m_s:
            break
        # A shorter burn than the schedule allows would be cut off before it is lit.
        shortest_s = problem.schedule.shortest_s[0]
        burn_s = min(max(burn_s - excess / power, shortest_s), burn_s + _LONGEST_EXTENSION_S)
    return burn_s
