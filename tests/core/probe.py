"""The probe as the kernels take it, with steering in every mode and a throttle with a corner."""

from dataclasses import replace

import numpy as np

import ascentloop
from guidance.dynamics.steering import phase_knots
from guidance.dynamics.throttle import Profile
from guidance.numerics.vectors import unit_rows
from guidance.planner.refinement import remesh
from guidance.planner.setup import pose
from guidance.transcription.variables import Point
from interfaces.limits import constraints_of
from tests.core import by_hand

FRACTIONS = np.array([0.0, 0.4, 1.0])


def posed(limits=(), mission=None):
    mission = mission or ascentloop.load(by_hand.PROBE).mission
    throttle = {(4, list(mission.stages).index("core")): Profile(FRACTIONS, np.array([0.9, 0.5, 0.8]))}
    durations_s, counts = np.array([6.0, 6.0, 8.0, 5.0, 55.0]), [0, 3, 2, 0, 4]
    constraints = constraints_of(mission, limits)
    problem, controls = pose(mission, constraints, None, by_hand.NORMAL, durations_s, counts, throttle)
    pitch = unit_rows(np.array([[1, 0, 0], [1, 0.2, 0.03], [1, 0.3, -0.05]]))
    burn = unit_rows(np.array([[1, 0.4, 0], [1, 0.8, 0.1], [0.6, 1, 0.2], [0.2, 1, -0.1]]))
    knots = np.concatenate([pitch, [[0.03, -0.02, 0], [-0.01, 0.04, 0]], burn])
    point = Point(controls._replace(payload_kg=100.0, knots=knots))
    return replace(remesh(problem, point, 2), limits=problem.limits[1:]), point


def by_phase(problem, values):
    ranges = problem.sequence.knot_ranges
    return {phase: values[phase_knots(ranges, phase)] for phase in np.flatnonzero(ranges[:, 1]).tolist()}


def flown_by_hand(problem, controls, slacks=None):
    """`slacks` is by knot."""
    return by_hand.ascent(
        controls.durations_s,
        controls.payload_kg,
        by_phase(problem, controls.knots),
        (FRACTIONS, controls.throttles),
        None if slacks is None else by_phase(problem, slacks),
    )
