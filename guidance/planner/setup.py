"""Posing a mission as an optimal control problem, and starting it from an earlier plan."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from guidance.constraints.impact import impact_constraints
from guidance.constraints.path import nodal_constraints
from guidance.constraints.slew import slew_constraints
from guidance.dynamics.autopilot import turn_about_s, turn_rate_rad_s
from guidance.dynamics.environment import world_of
from guidance.dynamics.scales import scales_of
from guidance.dynamics.steering import MAX_KNOTS, knot_ranges, knot_total, phase_knots, resample
from guidance.dynamics.throttle import (
    FULL,
    Profiles,
    free_throttles,
    least_levels,
    stored_profile,
    with_profiles,
)
from guidance.dynamics.vehicle import (
    AIRFLOW,
    EMPTY,
    LOCAL,
    NO_AIR_FLOOR_M,
    Controls,
    PhaseSequence,
    drop_phases,
    phase_modes,
    sequence_of,
)
from guidance.numerics.polynomials import lobatto_slopes
from guidance.objectives import FinalMass, LargestPayload, Objective
from guidance.planner.refinement import breaks_for, required_subdivisions
from guidance.planner.settings import PLANNER
from guidance.problem import (
    Problem,
    SteeringLimits,
    at_nearest_anomalies,
    propagate,
)
from guidance.targets import target_constraints
from guidance.transcription.mesh import mesh_of, phase_breaks, split_breaks
from guidance.transcription.overdraft import last_burn, overdrafts_s, payload_burn, reserve_phase
from guidance.transcription.schedule import LONGEST_COAST_S, Schedule, Tank
from guidance.transcription.trajectory import PropagationFailed
from guidance.transcription.variables import Point
from interfaces.constraints import PathConstraint
from interfaces.fields import Floats
from interfaces.messages import FlightPlan
from interfaces.mission import PAYLOAD, Mission
from interfaces.motors import usable_burn_s
from interfaces.sequence import BURN_TIME_SLACK_S, burn_phases, closing_burns, fixed_burn_s, phase_ends

Constraints = Sequence[PathConstraint]

_FEWEST_KNOTS_IF_JOINED = 5
"""A burn whose steering must meet its neighbours' has lost the use of the knots at its ends."""


def knot_counts(mission: Mission, durations_s: Floats) -> list[int]:
    """Return how many steering knots each phase has. A longer burn has more."""
    lengths_rad, counts = durations_s / scales_of(mission).time_s, []
    for phase, mode, length_rad in zip(mission.phases, phase_modes(mission), lengths_rad, strict=True):
        count = next((n for up_to, n in PLANNER.knots_by_length if length_rad < up_to), PLANNER.most_knots)
        if phase.duration_s is None:
            count = max(count, PLANNER.fewest_knots_if_free)
        if math.isfinite(turn_rate_rad_s(mission)):
            count = max(count, _FEWEST_KNOTS_IF_JOINED)
        counts.append(count if mode == LOCAL else 0)
    return counts


def ground_schedule(mission: Mission, sequence: PhaseSequence, payload_kg: float | None) -> Schedule:
    """Return the schedule from the pad. Given durations are kept, and a free payload empties the tanks.

    A tank counts as empty at its reserve. If different stages close different targets, any one of them may be
    what limits the payload, so the others need not be emptied.
    """
    closers = {mission.phases[index].burn for index in closing_burns(mission)}
    may_be_spared = {name for burn in closers for name in burn if len(closers) > 1}
    spent = {name for end in phase_ends(mission) for name in end.runs_out}
    extra_s = np.zeros(len(mission.stages)) if payload_kg is None else overdrafts_s(mission, payload_kg)
    tanks = []
    for index, (name, stage) in enumerate(mission.stages.items()):
        usable_s = usable_burn_s(stage)
        has_time = any(mission.phases[phase].duration_s is None for phase in burn_phases(mission, name))
        has_time |= fixed_burn_s(mission, name)[1] > usable_s - BURN_TIME_SLACK_S
        is_emptied = name in spent or (payload_kg is None and has_time and name not in may_be_spared)
        tanks.append(Tank(index, usable_s + extra_s[index] * (not is_emptied), is_emptied))
    return Schedule(
        sequence=sequence,
        fixed_s=[phase.duration_s for phase in mission.phases],
        shortest_s=[
            max(PLANNER.shortest_phase_s, turn_about_s(mission, i)) for i in range(len(mission.phases))
        ],
        longest_s=[LONGEST_COAST_S] * len(mission.phases),
        tanks=tanks,
        least_levels=least_levels(mission, sequence, payload_kg or 0.0),
    )


def pose(
    mission: Mission,
    constraints: Constraints,
    payload_kg: float | None,
    normal: Floats,
    durations_s: Floats,
    counts: Sequence[int],
    profiles: Profiles | None = None,
) -> tuple[Problem, Controls]:
    """Pose the ascent without its impact constraints, on a mesh that suits these durations.

    The caller fills in the controls' steering knots and a free payload. With no `profiles`, each free
    throttle has a knot at the end of each segment.
    """
    scales, sequence = scales_of(mission), sequence_of(mission)._replace(knot_ranges=knot_ranges(counts))
    if payload_kg is not None:
        sequence.motors[:, EMPTY] += overdrafts_s(mission, payload_kg)
    if profiles is None and (free := free_throttles(mission)):
        breaks = phase_breaks(scales, sequence, durations_s, [True] * len(durations_s))
        profiles = {(phase, stage): FULL.at(np.array(breaks[phase])) for phase, stage in free}
    sequence, throttles = with_profiles(sequence, profiles or {})
    schedule = ground_schedule(mission, sequence, payload_kg)
    knots = np.zeros((knot_total(sequence.knot_ranges), 3))
    controls = schedule.project(Controls(durations_s, payload_kg or 0.0, knots, throttles))
    breaks = phase_breaks(scales, sequence, controls.durations_s, schedule.may_change)
    targets, elements = target_constraints(mission)
    problem = Problem(
        mission=mission,
        scales=scales,
        world=world_of(mission, normal),
        sequence=sequence,
        mesh=mesh_of(split_breaks(breaks, mission.planner.mesh_factor)),
        schedule=schedule,
        objective=_objective(mission, payload_kg, scales.exhaust_speed_m_s),
        targets=targets,
        elements=elements,
        free_payload=payload_kg is None,
        limits=nodal_constraints(mission, scales, constraints),
        end_constraints=slew_constraints(mission),
        steering=_pitch_over_limits(mission, sequence),
    )
    return problem, controls


def _objective(mission: Mission, payload_kg: float | None, exhaust_speed_m_s: float) -> Objective:
    """Maximise the propellant that a given payload leaves, or else the payload."""
    first_target, drops = min(mission.targets()), drop_phases(mission)
    satellites = {
        name: mass.mass_kg for name, mass in mission.masses.items() if drops.get(name, -1) >= first_target
    }
    if payload_kg is not None:
        phase, satellites[PAYLOAD] = reserve_phase(mission), payload_kg
        released_kg = sum(mass_kg for name, mass_kg in satellites.items() if drops.get(name, phase) < phase)
        return FinalMass(phase, exhaust_speed_m_s, released_kg)
    if list(closing_burns(mission)) == [
        last_burn(mission)
    ]:  # With every tank empty, only the payload varies.
        return FinalMass(last_burn(mission), exhaust_speed_m_s)
    phase = payload_burn(mission)
    stages = [stage for name, stage in mission.stages.items() if drops.get(name, phase) >= phase]
    empty_kg = sum(stage.count * (stage.dry_kg + stage.reserve_kg) for stage in stages)
    return LargestPayload(phase, exhaust_speed_m_s, empty_kg + sum(satellites.values()))


def _pitch_over_limits(mission: Mission, sequence: PhaseSequence) -> SteeringLimits | None:
    """Limit the rate of turn before a gravity turn.

    A launcher with energy to waste would otherwise swing its thrust right round there, where the gravity turn
    magnifies every error in following the plan.
    """
    modes, identity = sequence.modes, np.eye(knot_total(sequence.knot_ranges))
    pitch_overs = np.flatnonzero((modes[:-1] == LOCAL) & (modes[1:] == AIRFLOW))
    if len(pitch_overs) == 0:
        return None
    knots = identity[phase_knots(sequence.knot_ranges, pitch_overs[0])]
    # The pitch-over has few nodes, so the autopilot's rate is also kept at its knots.
    reach_rad = turn_rate_rad_s(mission) * (mission.phases[pitch_overs[0]].duration_s or math.inf)
    bounds = np.full(len(knots), min(PLANNER.most_pitch_over_rad, reach_rad))
    return SteeringLimits(lobatto_slopes(len(knots)) @ knots, bounds, np.zeros(len(identity)))


def add_air_floors(problem: Problem, point: Point, first: int = 0) -> Problem:
    """Hold the air's density at a floor in the phases after this point has left the air for good.

    An iterate that dives back then meets no denser air, and can still be propagated. No phase before `first`
    gets the floor. Raise `PropagationFailed`.
    """
    path, floor_m = propagate(problem, point).path, problem.scales.diving_altitude_m
    low = path.phase[path.altitude_m < PLANNER.clear_of_the_floor * floor_m]
    floors_m = np.full(len(problem.sequence.modes), NO_AIR_FLOOR_M)
    floors_m[max(first, low.max(initial=-1) + 1) :] = floor_m
    return replace(problem, sequence=problem.sequence._replace(air_floor_m=floors_m))


def warm_start(
    mission: Mission, constraints: Constraints, payload_kg: float | None, earlier: FlightPlan
) -> tuple[Problem, Point]:
    """Pose the problem, and start it from the plan of a similar mission. Raise `PropagationFailed`."""
    names, stages = [phase.name for phase in mission.phases], list(mission.stages)
    steered = [phase.name for phase in mission.phases if phase.burn and phase.steering == "optimal"]
    if list(earlier.durations_s) != names or list(earlier.knots) != steered:
        raise PropagationFailed("it was made for other phases")
    planned_s = np.array(list(earlier.durations_s.values()))
    tables = {
        (phase, stage): earlier.throttle.get(names[phase], {}).get(stages[stage])
        for phase, stage in free_throttles(mission)
    }
    profiles = {place: stored_profile(table, planned_s[place[0]]) for place, table in tables.items() if table}
    durations_s = np.array(
        [phase.duration_s or s for phase, s in zip(mission.phases, planned_s, strict=True)]
    )
    # A plan's own knots are never thinned, so that its trajectory here is the planned one.
    stored = [len(earlier.knots.get(name, ())) for name in names]
    counts = np.minimum(np.maximum(knot_counts(mission, durations_s), stored), MAX_KNOTS).tolist()
    normal, has_profiles = np.array(earlier.plane_normal), len(profiles) == len(tables)
    problem, controls = pose(
        mission, constraints, payload_kg, normal, durations_s, counts, profiles if has_profiles else None
    )
    knots = [
        resample(np.array(earlier.knots[name]), count)
        for name, count in zip(names, counts, strict=True)
        if count
    ]
    mass_kg = earlier.payload_kg if payload_kg is None else payload_kg
    point = Point(controls._replace(payload_kg=mass_kg, knots=np.concatenate([np.zeros((0, 3)), *knots])))
    breaks, parts = breaks_for(problem, point), np.full(len(names), mission.planner.mesh_factor)
    parts = required_subdivisions(
        problem, point, breaks, parts, np.full(len(names), PLANNER.warm_start_error_m_s)
    )
    problem = replace(problem, mesh=mesh_of(split_breaks(breaks, parts)))
    return problem, at_nearest_anomalies(propagate(problem, point), problem)


def add_impact_constraints(problem: Problem, point: Point, inset_deg: float) -> Problem:
    """Add the mission's impact constraints, each scaled by how fast its impact moves at this point.

    Raise `PropagationFailed`.
    """
    if not (falls := impact_constraints(problem.mission, inset_deg)):
        return problem
    trajectory = propagate(problem, point, linearise=True)
    return replace(problem, falls=tuple(fall.scaled(trajectory) for fall in falls))
