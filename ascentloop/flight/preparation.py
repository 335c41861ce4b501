"""From a scenario to what the simulator and guidance are each given, and from the record to a `Flight`."""

from collections.abc import Iterable, Iterator

from ascentloop.flight.result import Flight
from ascentloop.flight.verdict import errors_of, misses_of
from ascentloop.scenario import Scenario, check_states
from guidance.plan import Plan
from interfaces.limits import PathLimit, constraints_of
from interfaces.messages import FlightPlan
from interfaces.orbits import orbit_of, target_orbit
from interfaces.wire import Welcome, decode, encode
from simulator.clock import Pace
from simulator.conditions import FlightStatus
from simulator.record import Record
from simulator.simulation import Setup
from simulator.truth import draw_truth


def checked_limits(scenario: Scenario, limits: Iterable[PathLimit]) -> tuple[PathLimit, ...]:
    """Refuses a bad one before anything is planned or flown."""
    if isinstance(limits, Iterator):
        limits = tuple(limits)
    constraints_of(scenario.mission, limits)
    return tuple(limits)


def set_up(
    scenario: Scenario,
    nominal: FlightPlan,
    seed: int | None,
    pace: Pace | None = None,
    limits: Iterable[PathLimit] = (),
) -> Setup:
    check_states(scenario, nominal)
    mission = scenario.mission
    if mission.vehicle.payload_kg is None:
        vehicle = mission.vehicle.model_copy(update={"payload_kg": nominal.payload_kg})
        mission = mission.model_copy(update={"vehicle": vehicle})
    constraints = constraints_of(mission, limits)
    truth = draw_truth(mission, scenario.truth, seed)
    return Setup(mission, nominal, constraints, truth, scenario.link, scenario.faults, seed, pace)


def welcome_to(setup: Setup) -> Welcome:
    """All that guidance is ever told beforehand."""
    return Welcome(mission=setup.mission, nominal=setup.nominal, lockstep=setup.pace is None)


def welcome_as_received(setup: Setup) -> Welcome:
    """For a law in this process: a copy of its own, through which it cannot reach the truth."""
    welcome = decode(encode(welcome_to(setup)))
    assert isinstance(welcome, Welcome)
    return welcome


def judge(
    scenario: Scenario, setup: Setup, record: Record, *, law: str, plan: Plan | None, wall_time_s: float
) -> Flight:
    mission, path = setup.mission, record.trajectory
    orbit = orbit_of(path.position_m[-1], path.velocity_m_s[-1], mission.earth)
    target = target_orbit(mission)
    errors = errors_of(mission, orbit, target, record.falls)
    misses = tuple(misses_of(mission, record, errors))
    peaks = {limit.figure: limit.worst or 0.0 for limit in record.limits.values()}
    return Flight(
        scenario=scenario,
        seed=setup.seed,
        law=law,
        realtime=setup.pace.speed if setup.pace else None,
        truth=setup.truth,
        nominal=setup.nominal,
        plan=plan,
        status=record.cut_short or (FlightStatus.MISSED if misses else FlightStatus.SUCCESS),
        cause=record.cause if record.cut_short else "; ".join(miss.message for miss in misses),
        misses=misses,
        trajectory=path,
        falls=record.falls,
        orbit=orbit,
        target=target,
        errors=errors,
        propellant_left_kg=record.propellant_left_kg,
        max_heat_flux_W_m2=peaks["max_heat_flux_W_m2"],
        max_dynamic_pressure_Pa=peaks["max_dynamic_pressure_Pa"],
        max_angle_of_attack_deg=peaks["max_angle_of_attack_deg"],
        cycles=record.cycles,
        events=record.events,
        link=record.link,
        wall_time_s=wall_time_s,
        limits=record.limits,
    )
