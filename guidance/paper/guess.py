"""The paper's first guess: a light vehicle in a vacuum, with a straight pitch-over and then level thrust."""

import math
from dataclasses import replace

import numpy as np

from guidance.constraints.impact import Band, Line, impact_constraints
from guidance.dynamics.environment import world_of
from guidance.dynamics.propagation import path_points
from guidance.dynamics.scales import scales_of
from guidance.dynamics.steering import knot_total, phase_knots
from guidance.dynamics.vehicle import AIRFLOW, LOCAL
from guidance.numerics.polynomials import lobatto_points
from guidance.paper.settings import PAPER
from guidance.planner.budget import delta_v_budget
from guidance.planner.routes import Route, long_coasts
from guidance.planner.setup import Constraints, pose
from guidance.planner.verification import integrate_forward
from guidance.problem import Problem
from guidance.targets import payload_target
from guidance.transcription.descent import LATITUDE
from guidance.transcription.variables import Point
from interfaces.fields import Floats
from interfaces.mission import Mission

_KNOTS = 3  # Each steered phase has this many knots.
_SEA_ROUNDING_M = 1.0


def first_guess(mission: Mission, constraints: Constraints) -> tuple[Problem, Point]:
    """Return an airless problem, and its point with the first kick that keeps the path above the sea.

    The pitch-over is in the launch plane, which gives the azimuth of eq. 67.
    """
    target, payload_kg = payload_target(mission), mission.vehicle.payload_kg
    route, scales = Route(long_coasts(mission)[-1:], _is_northward(mission)), scales_of(mission)
    budget = delta_v_budget(mission, payload_kg, route)
    axis_m = (target.radius_m(0.0) + scales.radius_m + scales.parking_altitude_m) / 2
    transfer_s = math.pi * math.sqrt(axis_m**3 / target.mu_m3_s2)
    durations_s = budget.durations_s
    for coast in route.coasts:
        durations_s[coast] = mission.phases[coast].duration_s or PAPER.coast_share * transfer_s

    counts = [_KNOTS * (phase.steering == "optimal") for phase in mission.phases]
    problem, controls = pose(mission, constraints, payload_kg, budget.normal, durations_s, counts)
    vacuum = mission.model_copy(update={"earth": mission.earth.model_copy(update={"atmosphere": "vacuum"})})
    airless = replace(problem, world=world_of(vacuum, budget.normal))
    controls = controls._replace(payload_kg=PAPER.light_payload_share * max(budget.payload_kg, 0.0))
    for kick_deg in PAPER.kicks_deg:
        point = Point(controls._replace(knots=_pitch_knots(problem, durations_s, kick_deg)))
        if (
            path_points(airless.world, integrate_forward(airless, point).nodes).altitude_m.min()
            > -_SEA_ROUNDING_M
        ):
            break
    return airless, point


def _is_northward(mission: Mission) -> bool:
    """Return whether to launch northward, which is so unless something must fall south of the site."""
    regions = [each.region for each in impact_constraints(mission)]
    wanted_deg = [each.at_deg for each in regions if isinstance(each, Line) and each.angle == LATITUDE]
    wanted_deg += [each.centre_deg for each in regions if isinstance(each, Band) and each.angle == LATITUDE]
    return all(latitude_deg >= mission.site.latitude_deg for latitude_deg in wanted_deg)


def _pitch_knots(problem: Problem, durations_s: Floats, kick_deg: float) -> Floats:
    """Return the steering knots as (up, along, across), for a pitch-over to the elevation `kick_deg`."""
    modes, ranges = problem.sequence.modes, problem.sequence.knot_ranges
    turns, starts_s = np.flatnonzero(modes == AIRFLOW), durations_s.cumsum() - durations_s
    knots = np.zeros((knot_total(ranges), 3))
    for phase in np.flatnonzero(modes == LOCAL).tolist():
        if len(turns) == 0:  # The pitch-over carries on at the same rate until the thrust is level.
            time_s = starts_s[phase] + durations_s[phase] * lobatto_points(_KNOTS)
            tilt_deg = np.minimum((90 - kick_deg) * time_s / (PAPER.kick_rad * problem.scales.time_s), 90.0)
        elif phase < turns[0]:
            tilt_deg = np.linspace(0.0, 90 - kick_deg, _KNOTS)
        else:
            tilt_deg = np.full(_KNOTS, 90.0)
        tilt = np.radians(tilt_deg)
        knots[phase_knots(ranges, phase)] = np.column_stack([np.cos(tilt), np.sin(tilt), np.zeros(_KNOTS)])
    return knots
