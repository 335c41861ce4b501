"""The first phases of a problem, as a shorter problem that a cold start solves on its way."""

from dataclasses import replace

import numpy as np

from guidance.dynamics.steering import knot_total
from guidance.dynamics.vehicle import Controls, phases_of
from guidance.problem import Problem
from guidance.transcription.mesh import Mesh


def first_phases(problem: Problem, controls: Controls, count: int) -> tuple[Problem, Controls]:
    """Pose the first `count` phases alone. The later burns keep their propellant."""
    if count == len(problem.phases):
        return problem, controls
    schedule = problem.schedule
    throttles = int((schedule.knot_phases < count).sum())
    sequence = phases_of(problem.sequence, slice(count))
    sequence = sequence._replace(throttle_fractions=sequence.throttle_fractions[:throttles])
    is_later = np.append(np.arange(len(controls.durations_s)), schedule.knot_phases) >= count
    later_s = schedule.usage @ (schedule.timing(controls) * is_later)
    schedule = replace(
        schedule,
        sequence=sequence,
        fixed_s=schedule.fixed_s[:count],
        shortest_s=schedule.shortest_s[:count],
        longest_s=schedule.longest_s[:count],
        tanks=[tank._replace(left_s=tank.left_s - later_s[tank.stage]) for tank in schedule.tanks],
    )
    knots = controls.knots[: knot_total(sequence.knot_ranges)]
    leg = replace(
        problem,
        sequence=sequence,
        mesh=Mesh(problem.mesh.segment_starts[: count + 1], problem.mesh.spans),
        schedule=schedule,
        steering=problem.steering and problem.steering.of_first(len(knots)),
        # With no burn to trade for speed, a trial payload takes up the error of the budget.
        free_payload=problem.free_payload or not sequence.burning[schedule.may_change].any(),
    )
    return leg, Controls(
        controls.durations_s[:count], controls.payload_kg, knots, controls.throttles[:throttles]
    )


def extend_leg(problem: Problem, controls: Controls, leg: Controls) -> Controls:
    """Return the controls of a solved leg, followed by level thrust in the later phases."""
    knots = np.tile([0.0, 1.0, 0.0], (len(controls.knots), 1))
    knots[: len(leg.knots)] = leg.knots
    return Controls(
        np.append(leg.durations_s, controls.durations_s[len(leg.durations_s) :]),
        leg.payload_kg if problem.free_payload else controls.payload_kg,
        knots,
        np.append(leg.throttles, controls.throttles[len(leg.throttles) :]),
    )
