"""A problem takes an orbit at any phase's end, and an objective of the caller's choice."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import ascentloop
from guidance.constraints.impact import impact_constraints
from guidance.constraints.orbit import KeplerOrbit, OrbitConstraint
from guidance.dynamics.propagation import boundary_nodes
from guidance.dynamics.vehicle import INPUTS, STATE, TIME, VELOCITY
from guidance.plan import PlanStatus
from guidance.planner.setup import warm_start
from guidance.problem import evaluate
from guidance.scp.loop import optimise
from guidance.scp.settings import SearchSettings
from guidance.transcription.variables import Point
from interfaces.orbits import orbit_of


@pytest.fixture(scope="module")
def optimum(vega_flight):
    mission = vega_flight.with_values({"splashdown": None, "limits.heat_flux_W_m2": None}).mission
    return evaluate(*warm_start(mission, (), 1300.0, ascentloop.plan(vega_flight).flight_plan))


def ends(at):
    """Return the node at the end of each phase, by Runge-Kutta and not by the collocation."""
    problem = at.problem
    return boundary_nodes(
        problem.world, problem.sequence, at.point.controls, np.full(len(problem.phases), 0.1)
    )[:, 1]


def apsides_km(at, phase):
    node = ends(at)[phase]
    orbit = orbit_of(node[:VELOCITY], node[VELOCITY:STATE], at.problem.mission.earth)
    return orbit.perigee_km, orbit.apogee_km


def test_an_ascent_passes_through_an_orbit_asked_of_an_earlier_phase(optimum):
    problem, earth = optimum.problem, optimum.problem.mission.earth
    phase = [each.name for each in problem.mission.phases].index("transfer-burn")
    assert apsides_km(optimum, phase) != pytest.approx((150, 690), abs=5)
    transfer = KeplerOrbit.between(earth, earth.radius_m + 150e3, earth.radius_m + 690e3, np.pi / 2, None)
    problem = replace(problem, targets=(OrbitConstraint(transfer, phase), *problem.targets))
    joins = {phase: transfer.nearest_anomaly(optimum.trajectory.end_state(phase))}
    outcome = optimise(evaluate(problem, Point(optimum.point.controls, joins)), SearchSettings())
    assert outcome.status is PlanStatus.CONVERGED
    assert apsides_km(outcome.best, phase) == pytest.approx((150, 690), abs=0.5)
    assert apsides_km(outcome.best, -1) == pytest.approx((700, 700), abs=0.5)


@dataclass(frozen=True)
class Soonest:
    phase: int
    m_s_per_s = 0.1

    def cost_m_s(self, trajectory, node):
        return self.m_s_per_s * trajectory.ascent.nodes[node, TIME]

    def gradient(self, trajectory, node):
        return self.m_s_per_s * trajectory.node_jacobian(np.array([node]), np.eye(INPUTS)[[TIME]])[0]


def test_an_objective_of_least_time_spends_the_propellant_that_the_usual_one_saves(optimum):
    problem = replace(optimum.problem, objective=Soonest(optimum.problem.phases[-1]))
    outcome = optimise(evaluate(problem, optimum.point), SearchSettings())
    assert outcome.best.worst_m_s < 0.01
    assert apsides_km(outcome.best, -1) == pytest.approx((700, 700), abs=0.5)
    assert ends(outcome.best)[-1, TIME] < ends(optimum)[-1, TIME] - 600
    assert outcome.best.final_mass_kg < optimum.final_mass_kg - 10


def test_a_margin_moves_the_aim_inside_a_zone_but_never_off_a_splash_down_line(vega_flight):
    zone = {"drop_zones.third.latitude_deg": [60, 63]}
    on_the_aim = {"splash-down latitude of third": 62.0, "drop zone latitude of third": 62.5}
    for constraint in impact_constraints(vega_flight.with_values(zone).mission, inset_deg=0.5):
        values, _ = constraint.linearised(np.array([on_the_aim.pop(constraint.name), 0.0]))
        assert values[0] == pytest.approx(0.0, abs=1e-9)
    assert not on_the_aim
