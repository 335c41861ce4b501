"""Flights over ZeroMQ: `fly` with a guidance process of its own, and `simulate` for anyone's."""

import gc
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import TypeAlias

import zmq

from ascentloop.child import Child
from ascentloop.errors import InputError
from ascentloop.flight.laws import load_law, refuse_unsuited
from ascentloop.flight.log import LOG_NAME
from ascentloop.flight.network import link_errors_as_input_errors, publishing
from ascentloop.flight.nominal import PlanFailed, nominal_plan
from ascentloop.flight.preparation import judge, set_up, welcome_to
from ascentloop.flight.recording import Recorder
from ascentloop.flight.report import flight_report
from ascentloop.flight.result import Flight
from ascentloop.geography import read_ahead, read_shorelines
from ascentloop.output import claim_folder, write_result, write_summary, write_tracks
from ascentloop.output.salvage import room_for_summary
from ascentloop.output.stored import store
from ascentloop.planning import read_plan
from ascentloop.reports import plan_report
from ascentloop.reports.page import page_template
from ascentloop.scenario import Scenario, ScenarioLike, check_states, load
from guidance.client.loading import BUILT_IN
from guidance.plan import Plan
from interfaces.messages import FlightPlan
from interfaces.transport import Network, listening
from interfaces.wire import Message, Welcome
from simulator import simulation
from simulator.clock import Pace
from simulator.conditions import FlightStatus
from simulator.server import Server, Tap

Nominal: TypeAlias = Plan | FlightPlan | str | os.PathLike[str] | None
Folder: TypeAlias = str | os.PathLike[str] | None

_SPEEDS = (1e-3, 1e6)
_GRACE_S = 5.0  # for a law that has files of its own to write once it is told that the flight is over


def fly(
    scenario: ScenarioLike,
    *,
    seed: int | None = None,
    guidance: str = "convex",
    realtime: float | None = None,
    coast_speed: float | None = None,
    nominal: Nominal = None,
    out: Folder = None,
    overwrite: bool = False,
    network: Network | None = None,
    watch: Tap | None = None,
    announce: Callable[[str], None] | None = None,
) -> Flight:
    """Plan, start guidance as a second process, and fly in closed loop. Look at the result's `status`.

    `seed` draws the errors. `realtime` is simulated seconds to a wall-clock second, and `coast_speed` the
    same in long coasts; left out, the flight is in lockstep. `nominal` is a plan or a plan.json to start
    from. `watch` is called with each message and its bytes, and `announce` with the addresses in use.
    Raises `PlanFailed` if the mission has no plan, and on Ctrl-C writes `out` before it gives way.
    """
    if not isinstance(guidance, str):
        raise InputError("fly takes a law's name, such as 'my_law:MyLaw'. fly_in_process takes a class too.")
    scenario = load(scenario)
    host = _Host(scenario, seed, _pace(realtime, coast_speed), network or Network(), watch, announce)
    if guidance not in BUILT_IN:
        load_law(guidance)
    refuse_unsuited(guidance, scenario.mission)
    return host.run("tcp://127.0.0.1:*", nominal, out, overwrite, child_law=guidance)


def simulate(
    scenario: ScenarioLike,
    bind: str,
    *,
    seed: int | None = None,
    realtime: float | None = None,
    coast_speed: float | None = None,
    nominal: Nominal = None,
    out: Folder = None,
    overwrite: bool = False,
    network: Network | None = None,
    watch: Tap | None = None,
    announce: Callable[[str], None] | None = None,
    rejoin: bool = False,
) -> Flight:
    """As `fly`, but waits at `bind` for a guidance process. With `rejoin`, another may replace a lost one."""
    host = _Host(load(scenario), seed, _pace(realtime, coast_speed), network or Network(), watch, announce)
    return host.run(bind, nominal, out, overwrite, rejoin=rejoin)


def _pace(realtime: float | None, coast_speed: float | None) -> Pace | None:
    for flag, speed in (("--realtime", realtime), ("--coast-speed", coast_speed)):
        if speed is not None and not _SPEEDS[0] <= speed <= _SPEEDS[1]:
            raise InputError(f"{flag} {speed:g}: must be between {_SPEEDS[0]:g} and {_SPEEDS[1]:.0f}")
    if realtime is None and coast_speed is not None:
        raise InputError("--coast-speed needs --realtime: a lockstep flight already runs as fast as it can")
    return None if realtime is None else Pace(realtime, coast_speed or realtime)


@dataclass(frozen=True)
class _Host:
    scenario: Scenario
    seed: int | None
    pace: Pace | None
    network: Network
    watch: Tap | None
    announce: Callable[[str], None] | None

    def run(
        self,
        bind: str,
        nominal: Nominal,
        out: Folder,
        overwrite: bool,
        *,
        child_law: str | None = None,
        rejoin: bool = False,
    ) -> Flight:
        started_s, network = perf_counter(), self.network
        check_states(self.scenario)  # before a folder is claimed, or a process started
        if isinstance(nominal, str | os.PathLike):
            nominal = read_plan(nominal, self.scenario.mission)
        taps = [self.watch] if self.watch else []
        with ExitStack() as stack, link_errors_as_input_errors():
            # With a child the link stays on loopback, and the keys are for the telemetry alone.
            guard = replace(network, keys=None) if child_law else network
            socket = stack.enter_context(listening(zmq.ROUTER, bind, guard))
            endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
            notes = [] if child_law else [f"Waiting for guidance at {endpoint}"]
            if network.telemetry:
                publish, telemetry_endpoint = stack.enter_context(publishing(network.telemetry, network))
                taps.append(publish)
                notes.append(f"Telemetry at {telemetry_endpoint}")
            folder = None if out is None else claim_folder(out, overwrite=overwrite)
            if self.announce and notes:
                self.announce("\n".join(notes))
            child = None
            if child_law:  # started before the planning, so that its imports cost no time
                child = Child(endpoint, child_law, network.timeout_s, folder)
                stack.callback(child.stop)

            if nominal is None:
                import_module("guidance.planner")
            if folder:  # after the imports and before the flight, which each keep two cores busy
                read_ahead(self.scenario.earth)
            plan = self._plan(folder) if nominal is None else nominal
            flight_plan = plan.flight_plan if isinstance(plan, Plan) else plan
            setup = set_up(self.scenario, flight_plan, self.seed, self.pace)
            log, room = None, stack.enter_context(ExitStack())
            if folder:
                room.enter_context(room_for_summary(folder))  # or the log could take the last of the disk
                log = Recorder(folder / LOG_NAME, self.scenario, self.seed)
                stack.callback(log.close)
                taps += [log.record, _prepare_report]
            server = Server(socket, welcome_to(setup), network, taps, rejoin=rejoin, child=child)
            gc.freeze()  # a collection that walked the libraries' objects would stop the clock for 0.1 s
            stack.callback(gc.unfreeze)
            record = simulation.simulate(setup, server, on_truth=log.note_truth if log else None)
            flight = judge(
                self.scenario,
                setup,
                record,
                law=child_law or server.law,
                plan=plan if isinstance(plan, Plan) else None,
                wall_time_s=perf_counter() - started_s,
            )
            server.say_bye(flight.status.value, flight.cause)
            if folder and log:
                log.close()
                room.close()
                _write(folder, flight, log)
            if flight.status is FlightStatus.INTERRUPTED:
                raise KeyboardInterrupt
            if child and flight.status is not FlightStatus.GUIDANCE_LOST:
                child.stop(_GRACE_S)
        return flight

    def _plan(self, folder: Path | None) -> Plan:
        try:
            return nominal_plan(self.scenario)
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
    """While guidance settles its plan on the pad, this process has nothing else to do."""
    if isinstance(message, Welcome):
        page_template()
        read_shorelines(message.mission.earth)


def _write(folder: Path, flight: Flight, log: Recorder) -> None:
    summary = flight.summary()
    with suppress(OSError):  # first, in case Ctrl-C stops the rest; it is written again after them
        write_summary(folder, summary)
    write_result(
        folder,
        summary,
        lambda: write_tracks(folder, flight.scenario.mission, flight.trajectory, flight.falls),
        lambda: store(folder, flight),
        lambda: log.index(flight.trajectory),
        lambda: flight_report(flight).write(folder / "report.html"),
    )
