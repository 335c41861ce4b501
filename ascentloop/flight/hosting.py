"""Flights over ZeroMQ: `fly` starts its own guidance process, and `simulate` waits for any client."""

import gc
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import TypeAlias

import zmq

from ascentloop.errors import InputError
from ascentloop.flight.log import LOG_NAME
from ascentloop.flight.preparation import (
    PlanFailed,
    PlanLike,
    check_law_suits,
    nominal_plan,
    set_up,
    welcome_to,
)
from ascentloop.flight.recording import Recorder
from ascentloop.flight.report import flight_report
from ascentloop.flight.result import Flight
from ascentloop.flight.verdict import judge
from ascentloop.geography import read_ahead
from ascentloop.output import claim_folder, write_result, write_summary, write_tracks
from ascentloop.output.salvage import room_for_summary
from ascentloop.output.stored import store
from ascentloop.parts import ClassLike, LimitsLike, Parts, checked_parts, form_of
from ascentloop.planning import read_plan
from ascentloop.processes import GuidanceProcess
from ascentloop.programs import LOOPBACK, Program
from ascentloop.reports import plan_report
from ascentloop.reports.page import page_template
from ascentloop.scenario import Scenario, ScenarioLike, check_states, load
from guidance.client.loading import BUILT_IN
from guidance.plan import Plan
from interfaces import keys
from interfaces.transport import Network, Socket, checked_endpoint, listening
from interfaces.wire import Message, Welcome
from simulator import simulation
from simulator.clock import Pace
from simulator.conditions import FlightStatus
from simulator.server import Server, Tap

Folder: TypeAlias = str | os.PathLike[str] | None
Peer: TypeAlias = GuidanceProcess | Program | str
"""Our guidance process, the user's program, or an endpoint at which to wait for a client."""

_SPEEDS = (1e-3, 1e6)


def fly(
    scenario: ScenarioLike,
    *,
    seed: int | None = None,
    guidance: str = "convex",
    limits: LimitsLike = (),
    environment: ClassLike = None,
    plant: ClassLike = None,
    realtime: float | None = None,
    coast_speed: float | None = None,
    nominal: PlanLike | None = None,
    out: Folder = None,
    overwrite: bool = False,
    network: Network | None = None,
    watch: Tap | None = None,
    announce: Callable[[str], None] | None = None,
) -> Flight:
    """Plan, start guidance as a second process, and fly in closed loop. Check the result's `status`.

    `limits`, `environment` and `plant` are parts of your own, as objects or by their names.
    `seed` draws the errors. `realtime` is the simulated seconds per wall-clock second, and `coast_speed` is
    the same for long coasts. Without them the flight runs in lockstep. `nominal` is a plan or a plan.json to
    fly. `watch` is called with each message and its bytes, and `announce` with the addresses in use.

    A mission with no plan raises `PlanFailed`. On Ctrl-C, `out` is written before `KeyboardInterrupt` is
    raised.
    """
    if not isinstance(guidance, str):
        raise InputError("fly takes a law's name, such as 'my_law:MyLaw'. fly_in_process takes a class too.")
    child = Program(guidance, echo=True) if form_of(guidance) == "exec" else GuidanceProcess(guidance)
    with closing(child):
        return host_flight(
            scenario,
            child,
            limits=limits,
            environment=environment,
            plant=plant,
            seed=seed,
            realtime=realtime,
            coast_speed=coast_speed,
            nominal=nominal,
            out=out,
            overwrite=overwrite,
            network=network,
            watch=watch,
            announce=announce,
        )


def simulate(
    scenario: ScenarioLike,
    bind: str,
    *,
    seed: int | None = None,
    limits: LimitsLike = (),
    environment: ClassLike = None,
    plant: ClassLike = None,
    realtime: float | None = None,
    coast_speed: float | None = None,
    nominal: PlanLike | None = None,
    out: Folder = None,
    overwrite: bool = False,
    network: Network | None = None,
    watch: Tap | None = None,
    announce: Callable[[str], None] | None = None,
    rejoin: bool = False,
) -> Flight:
    """Fly as `fly` does, but wait at `bind` for a client. With `rejoin`, another may replace a lost one."""
    return host_flight(
        scenario,
        bind,
        limits=limits,
        environment=environment,
        plant=plant,
        seed=seed,
        realtime=realtime,
        coast_speed=coast_speed,
        nominal=nominal,
        out=out,
        overwrite=overwrite,
        network=network,
        watch=watch,
        announce=announce,
        rejoin=rejoin,
    )


def host_flight(
    scenario: ScenarioLike,
    peer: Peer,
    *,
    limits: LimitsLike,
    environment: ClassLike,
    plant: ClassLike,
    seed: int | None,
    realtime: float | None,
    coast_speed: float | None,
    nominal: PlanLike | None,
    out: Folder,
    overwrite: bool,
    network: Network | None,
    watch: Tap | None,
    announce: Callable[[str], None] | None,
    rejoin: bool = False,
) -> Flight:
    """Run the simulator for `fly` or `simulate`."""
    scenario, pace, network = load(scenario), _pace(realtime, coast_speed), network or Network()
    child = None if isinstance(peer, str) else peer
    parts = checked_parts(scenario.mission, limits, environment, plant)
    sent_limits = Parts(parts.limits).portable().limits if isinstance(child, GuidanceProcess) else ()
    if child:
        if child.law not in BUILT_IN:
            parts.load_law(child.law)
        check_law_suits(child.law, scenario.mission)
    started_s = perf_counter()
    check_states(scenario)
    if isinstance(nominal, str | os.PathLike):
        nominal = read_plan(nominal, scenario.mission)
    with ExitStack() as stack:
        socket, taps, addresses = _open_sockets(stack, peer, network)
        folder = None if out is None else claim_folder(out, overwrite=overwrite)
        if announce and addresses:
            announce("\n".join(addresses))
        endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        if child:
            stack.callback(child.close)
        if isinstance(child, GuidanceProcess):  # It loads its law while this process plans.
            child.connect(endpoint, network.timeout_s, folder, sent_limits)
        if nominal is None:
            nominal = _plan(scenario, parts, folder)
        plan, flight_plan = (nominal, nominal.flight_plan) if isinstance(nominal, Plan) else (None, nominal)
        setup = set_up(scenario, flight_plan, seed, pace, parts=parts)
        if isinstance(child, Program):  # It starts only now, since it may not wait long for its welcome.
            child.start(endpoint)
        taps, log = [watch, *taps] if watch else taps, None
        with ExitStack() as flying:
            if folder:
                flying.enter_context(room_for_summary(folder))  # The log must not take the last of the disk.
                log = flying.enter_context(closing(Recorder(folder / LOG_NAME, scenario, seed)))
                taps += [log.record, _prepare_report]
            server = Server(socket, welcome_to(setup), network, taps, rejoin=rejoin, child=child)
            gc.freeze()  # A collection that walked the libraries' objects would stop the clock for 0.1 s.
            stack.callback(gc.unfreeze)
            record = simulation.simulate(setup, server, on_truth=log.record_truth if log else None)
            if isinstance(child, Program):
                record = child.explained(record)
            law, wall_time_s = child.law if child else server.law, perf_counter() - started_s
            flight = judge(scenario, setup, record, law=law, plan=plan, wall_time_s=wall_time_s)
            server.say_bye(flight.status.value, flight.cause)
        if folder and log:
            _write(folder, flight, log)
        if flight.status is FlightStatus.INTERRUPTED:
            raise KeyboardInterrupt
        if child and flight.status is not FlightStatus.GUIDANCE_LOST:
            child.close(GuidanceProcess.GRACE_S)
    return flight


def _pace(realtime: float | None, coast_speed: float | None) -> Pace | None:
    for flag, speed in (("--realtime", realtime), ("--coast-speed", coast_speed)):
        if speed is not None and not _SPEEDS[0] <= speed <= _SPEEDS[1]:
            raise InputError(f"{flag} {speed:g}: must be between {_SPEEDS[0]:g} and {_SPEEDS[1]:.0f}")
    if realtime is None and coast_speed is not None:
        raise InputError("--coast-speed needs --realtime: a lockstep flight already runs as fast as it can")
    return None if realtime is None else Pace(realtime, coast_speed or realtime)


def _open_sockets(stack: ExitStack, peer: Peer, network: Network) -> tuple[Socket, list[Tap], list[str]]:
    """Return the guidance socket, a tap that feeds the telemetry if there is any, and lines to announce."""
    taps: list[Tap] = []
    lines = []
    if isinstance(peer, str):
        socket = stack.enter_context(listening(zmq.ROUTER, peer, network))
        lines.append(f"Waiting for guidance at {socket.getsockopt_string(zmq.LAST_ENDPOINT)}")
    else:  # The link to a child stays on loopback, so any keys are for the telemetry alone.
        socket = stack.enter_context(listening(zmq.ROUTER, LOOPBACK, replace(network, keys=None)))
    if network.telemetry:
        # A PUB socket never waits: it drops what a slow subscriber cannot take.
        telemetry = stack.enter_context(listening(zmq.PUB, network.telemetry, network))

        def publish(message: Message, data: bytes) -> None:
            telemetry.send_multipart((message.type.encode(), data))

        taps.append(publish)
        lines.append(f"Telemetry at {telemetry.getsockopt_string(zmq.LAST_ENDPOINT)}")
    return socket, taps, lines


def _plan(scenario: Scenario, parts: Parts, folder: Path | None) -> Plan:
    """Return the nominal plan. If there is none, write the failed plan to `folder` and raise."""
    try:
        return nominal_plan(scenario, parts.load_limits())
    except PlanFailed as failure:
        if folder:
            plan = failure.plan
            write_result(
                folder,
                failure.summary(),
                lambda: store(folder, plan),
                lambda: plan_report(plan).write(folder / "report.html"),
            )
        raise


def _prepare_report(message: Message, _: bytes) -> None:
    """Load what the report needs while guidance prepares on the pad, since this process is idle then."""
    if isinstance(message, Welcome):
        page_template()
        read_ahead(message.mission.earth)


def _write(folder: Path, flight: Flight, log: Recorder) -> None:
    summary = flight.summary()
    with suppress(OSError):  # It is written first in case Ctrl-C stops the rest, and again at the end.
        write_summary(folder, summary)
    write_result(
        folder,
        summary,
        lambda: write_tracks(folder, flight.scenario.mission, flight.trajectory, flight.falls),
        lambda: store(folder, flight),
        lambda: log.index(flight.trajectory),
        lambda: flight_report(flight).write(folder / "report.html"),
    )


def checked_network(timeout_s: float) -> Network:
    """Return the settings of a link to a child, and refuse a timeout that is out of range."""
    network = Network(timeout_s=timeout_s)
    checked_endpoint(LOOPBACK, network)
    return network


def make_keys(folder: str | os.PathLike[str], clients: Sequence[str] = ("guidance",)) -> list[Path]:
    """Make a folder of CURVE keys for the simulator, unless it has one, and a folder for each new client."""
    return keys.make_keys(Path(folder), list(dict.fromkeys(clients)))
