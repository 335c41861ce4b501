"""The attitude that the autopilot steers to, which stands in for a frozen one and shows the wind."""

from collections.abc import Mapping

import numpy as np

from guidance.dynamics.environment import World
from guidance.dynamics.propagation import path_points
from guidance.dynamics.vehicle import MASS, NODE_WIDTH, STATE, VELOCITY
from guidance.navigation.estimate import StateEstimate
from guidance.numerics.vectors import Vec, unit_rows
from interfaces.fields import Floats
from interfaces.messages import State, Steering


def steered_attitude(
    tables: Mapping[str, Steering], state: State, before: StateEstimate, world: World
) -> Vec | None:
    """Return the axis that the tables command at a state's instant, or None if the vehicle holds its own.

    `before` is the estimate at the state before, and `world` is the nominal one.
    """
    mission = before.belief.priors.mission
    phase = next(phase for phase in mission.phases if phase.name == state.phase)
    table, vector = tables.get(phase.name), np.zeros(3)
    if table is not None:
        time_s = state.time_s - state.phase_start_s - mission.autopilot.lag_s
        vector = np.array([np.interp(time_s, table.time_s, part) for part in np.transpose(table.vectors)])
    elif phase.steering != "gravity-turn":
        return None
    if table is None or table.frame == "airflow":
        airflow = _airflow(before, state.time_s - before.time_s - mission.autopilot.lag_s, world)
        vector += (1 - vector @ airflow) * airflow
    x, y, z = unit_rows(vector).tolist()
    return x, y, z


def _airflow(estimate: StateEstimate, later_s: float, world: World) -> Floats:
    """Return the direction of the velocity through the air a moment later. Only gravity turns it."""
    node, position_m = np.zeros((1, NODE_WIDTH)), estimate.state[:VELOCITY]
    node[0, :STATE], node[0, MASS] = estimate.state, 1.0
    node[0, VELOCITY:STATE] -= later_s * world.mu_m3_s2 * position_m / np.linalg.norm(position_m) ** 3
    return unit_rows(path_points(estimate.world(world), node).air_velocity_m_s[0] + 1e-9)
