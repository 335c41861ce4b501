"""The commands of single flights: `fly`, `simulate`, `guide`, `suite`, `replay` and `keys`."""

import argparse
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import ascentloop
from ascentloop.cli.options import (
    add_json_option,
    add_law_option,
    add_limit_option,
    add_output_options,
    add_parts_options,
    add_scenario_options,
    figure_lines,
    folder_from,
    parts_from,
    scenario_from,
    show,
)
from ascentloop.processes import ENDPOINT_VARIABLE, GuidanceProcess, loading_libraries

if TYPE_CHECKING:
    from ascentloop.flight.suites import Case


def add_fly_arguments(parser: argparse.ArgumentParser) -> None:
    add_law_option(parser)
    _add_flight_options(parser)


def run_fly(args: argparse.Namespace) -> int:
    """Plan, start guidance as a second process, and fly in closed loop.

    Lockstep unless --realtime is given: the same seed then gives the same flight, bit for bit.

      ascentloop fly vega-flight --seed 1
    """
    if args.guidance != "convex":  # It is started only once it is known to exist and to suit the mission.
        return _run_flight(args, "fly", partial(ascentloop.fly, guidance=args.guidance))
    with closing(GuidanceProcess(args.guidance)) as process:
        process.start()  # The default law loads its libraries while this process loads its own.
        from ascentloop.flight.hosting import host_flight

        return _run_flight(args, "fly", partial(host_flight, peer=process))


def add_simulate_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bind", required=True, metavar="ENDPOINT", help="where to listen: tcp://HOST:PORT")
    parser.add_argument("--rejoin", action="store_true", help="if guidance is lost, wait for another to join")
    _add_flight_options(parser)


def run_simulate(args: argparse.Namespace) -> int:
    """Run the simulator alone, and wait for a guidance process to join it.

    It writes what `fly` writes. A port of * takes a free one, and prints it.

      ascentloop simulate vega-flight --bind tcp://127.0.0.1:5555 --seed 1
    """
    return _run_flight(args, "simulate", partial(ascentloop.simulate, bind=args.bind, rejoin=args.rejoin))


def add_guide_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--connect", required=True, metavar="ENDPOINT", help="the simulator: tcp://HOST:PORT")
    add_law_option(parser)
    add_limit_option(parser)
    _add_network_options(parser)
    add_output_options(parser)


def run_guide(args: argparse.Namespace) -> int:
    """Run the guidance process alone. It gets the mission over the link.

    Its folder holds the flight as guidance saw it, which is all that is left if the simulator is lost.

      ascentloop guide --connect tcp://127.0.0.1:5555
    """
    with loading_libraries():
        from ascentloop.parts import NO_PARTS

        NO_PARTS.load_law(args.guidance)
    start = partial(
        ascentloop.guide,
        args.connect,
        guidance=args.guidance,
        limits=args.limits,
        network=_network_from(args),
    )
    if args.out is None and os.environ.get(ENDPOINT_VARIABLE) == args.connect:
        # The simulator started this process by `exec:`. It keeps the record, and gives the verdict.
        return 0 if start().status == "success" else 1
    from ascentloop.flight.outcome import outcome_summary

    with folder_from(args, "guide", args.guidance) as out, _sigterm_as_ctrl_c():
        outcome = start(out=out, overwrite=args.overwrite)
    text = f"{outcome.status} ({args.guidance}, {len(outcome.states)} states answered)\nRecord: {out}"
    show(args, outcome_summary(outcome), text)
    if outcome.status != "success":
        print(f"{args.connect}: {outcome.status}: {outcome.cause}", file=sys.stderr)
    return 0 if outcome.status == "success" else 1


def add_suite_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="a folder of TOML files, or `faults`")
    _add_seed_option(parser)
    add_law_option(parser)
    add_parts_options(parser)
    _add_timeout_option(parser)
    add_output_options(parser)


def run_suite(args: argparse.Namespace) -> int:
    """Fly a folder of scenarios, hold each to its [expect], and write JUnit XML.

    The shipped folder `faults` has one scenario for each kind of fault.

      ascentloop suite faults --out results
    """

    def print_case(case: "Case") -> None:
        line = f"{case.outcome:8} {case.name:24} {case.message or case.status}"
        print(line, file=sys.stderr if args.json else sys.stdout, flush=True)

    with folder_from(args, "suite", Path(args.folder).name) as out, _sigterm_as_ctrl_c():
        result = ascentloop.suite(
            args.folder,
            seed=args.seed,
            guidance=args.guidance,
            **parts_from(args),
            timeout_s=args.timeout,
            out=out,
            overwrite=args.overwrite,
            on_case=print_case,
        )
    outcomes = [case.outcome for case in result.cases]
    show(
        args,
        result.summary(),
        f"{outcomes.count('passed')} of {len(outcomes)} passed\nJUnit: {out / 'junit.xml'}",
    )
    return 2 if "invalid" in outcomes else 0 if result.passed else 1


def add_replay_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_dir", metavar="RUN_DIR", help="a folder that `fly` or `simulate` wrote")
    parser.add_argument(
        "--guidance", metavar="LAW", help="default: the recorded law, if it is a built-in one"
    )
    add_limit_option(parser)
    _add_timeout_option(parser)
    parser.add_argument(
        "--tolerance",
        type=float,
        help="how far any number may differ (default: 0, or 1e-6 if the log was made with other versions)",
    )
    add_json_option(parser)


def run_replay(args: argparse.Namespace) -> int:
    """Feed a flight's recorded states to guidance, and compare the commands.

    It shows the first command that differs, and exits 1 if there is one.

      ascentloop replay out/fly-vega-flight
    """
    from ascentloop.output.files import SUMMARY_FORMAT
    from interfaces.wire import printable

    with _sigterm_as_ctrl_c():
        result = ascentloop.replay(
            args.run_dir,
            guidance=args.guidance,
            limits=args.limits,
            tolerance=args.tolerance,
            timeout_s=args.timeout,
        )
    status = "identical" if result.identical else "different"
    lines = [f"{status}: {result.law} repeated {result.matched} commands"]
    if result.largest_gap:
        lines[0] += f", to within {result.largest_gap:.1g}"
    if found := result.difference:
        lines += [
            f"  first difference  state {found.seq}, at {found.time_s:.3f} s, in {found.phase}",
            f"  field             {found.field}",
            f"  recorded          {found.recorded}",
            f"  replayed          {found.replayed}",
        ]
    if changed := result.changed_versions:
        others = (
            f"{name} {printable(result.versions[name])} (here {here})" for name, here in changed.items()
        )
        lines.append(f"The log was made with other versions: {', '.join(others)}.")
        lines.append(f"They may round differently. The tolerance was {result.tolerance:g}.")
    if not result.log_complete:
        lines.append("The log was cut short, and was read up to its last whole record.")
    show(args, {"format": SUMMARY_FORMAT, "status": status, **asdict(result)}, "\n".join(lines))
    if result.missing_limits:
        names = ", ".join(result.missing_limits)
        note = (
            f"{args.run_dir}: was flown with limits that this replay lacks: {names}. Give them with --limit."
        )
        print(note, file=sys.stderr)
    return 0 if result.identical else 1


def add_keys_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="where the key folders go")
    parser.add_argument(
        "--client", action="append", metavar="NAME", help="a client to allow (repeatable; default: guidance)"
    )
    add_json_option(parser)


def run_keys(args: argparse.Namespace) -> int:
    """Make CURVE keys, for a link between two machines.

    Each folder that it makes goes to one machine, as that side's --keys. Run it again to allow more clients.

      ascentloop keys keys --client flight-computer
    """

    simulator, *clients = ascentloop.make_keys(args.folder, args.client or ["guidance"])
    lines = [
        f"ascentloop simulate --keys {simulator} ...",
        *(f"ascentloop guide --keys {path} ..." for path in clients),
    ]
    show(args, {"simulator": simulator, "clients": clients}, "\n".join(lines))
    return 0


def _add_seed_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, metavar="N", help="draw the errors from [dispersions]")


def _add_network_options(parser: argparse.ArgumentParser) -> None:
    safety = parser.add_mutually_exclusive_group()
    safety.add_argument("--keys", type=Path, metavar="DIR", help="this side's folder from `ascentloop keys`")
    safety.add_argument(
        "--insecure", action="store_true", help="allow an address beyond loopback with no keys"
    )
    _add_timeout_option(parser)


def _add_timeout_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout",
        type=float,
        default=30.0,
        metavar="SECONDS",
        help="how long the peer may take over a message (default: 30); a frozen one gets a third of it",
    )


def _add_flight_options(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    _add_seed_option(parser)
    add_parts_options(parser)
    parser.add_argument(
        "--plan", type=Path, metavar="FILE", help="start from a plan.json instead of planning"
    )
    parser.add_argument(
        "--realtime",
        type=float,
        metavar="SPEED",
        help="keep to the wall clock (1 is true speed), not in lockstep",
    )
    parser.add_argument(
        "--coast-speed", type=float, metavar="SPEED", help="with --realtime: the speed of long coasts"
    )
    parser.add_argument("--telemetry", metavar="ENDPOINT", help="publish every message there on a PUB socket")
    _add_network_options(parser)
    add_output_options(parser)


def _network_from(args: argparse.Namespace) -> "ascentloop.Network":
    return ascentloop.Network(args.keys, args.insecure, args.timeout, getattr(args, "telemetry", None))


@contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that `kill` also leaves the results written and no process behind."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _run_flight(args: argparse.Namespace, command: str, start: Callable[..., "ascentloop.Flight"]) -> int:
    """Call `start`, with a live view on a terminal. Print the result, and return the exit status."""
    scenario = scenario_from(args)

    try:
        with folder_from(args, command, scenario.name) as out, _sigterm_as_ctrl_c(), ExitStack() as view:
            watch = None
            if sys.stderr.isatty():
                from rich.console import Console

                from ascentloop.cli.live_view import live_view

                watch = view.enter_context(live_view(scenario.earth, Console(stderr=True)))
            flight = start(
                scenario,
                seed=args.seed,
                **parts_from(args),
                realtime=args.realtime,
                coast_speed=args.coast_speed,
                nominal=args.plan,
                out=out,
                overwrite=args.overwrite,
                network=_network_from(args),
                watch=watch,
                announce=lambda text: print(text, file=sys.stderr, flush=True),
            )
    except ascentloop.PlanFailed as failure:
        show(
            args, failure.summary(), f"{scenario.name}: {failure.plan.status}\nReport: {out / 'report.html'}"
        )
        print(failure, file=sys.stderr)
        return 1
    summary = flight.summary()
    seed = "no seed" if flight.seed is None else f"seed {flight.seed}"
    lines = [f"{scenario.name}: {flight.status} ({flight.law}, {seed}, {flight.wall_time_s:.1f} s)"]
    lines += figure_lines(_flight_figures(flight, summary["guidance"], summary["link"]), summary["warnings"])
    show(args, summary, "\n".join([*lines, f"Report: {out / 'report.html'}"]))
    if not flight.succeeded:
        print(f"{scenario.name}: {flight.status}: {flight.cause}", file=sys.stderr)
    return 0 if flight.succeeded else 1


def _flight_figures(
    flight: "ascentloop.Flight", guidance: dict[str, float], link: dict[str, float]
) -> Iterator[tuple[str, str]]:
    from ascentloop.geography import place
    from ascentloop.reports.limits import limit_lines
    from ascentloop.reports.orbits import orbit_lines
    from interfaces.wire import printable

    if not flight.succeeded:
        yield "payload", "in orbit" if flight.in_orbit else "lost"
    yield from orbit_lines(flight.scenario, flight.targets, with_targets=True)
    yield "propellant left", f"{flight.propellant_left_kg:.1f} kg, at {flight.trajectory.time_s[-1]:.1f} s"
    yield from limit_lines(flight.limits)
    if impact := flight.splashdown:
        off = (
            "" if flight.errors.splashdown_km is None else f", {abs(flight.errors.splashdown_km):.1f} km off"
        )
        yield "splash-down", place(impact.latitude_deg, impact.longitude_deg) + off
    if guidance["solves"]:
        times = f"median {guidance['median_solve_ms']:.1f} ms, 99% under {guidance['p99_solve_ms']:.1f} ms"
        yield "re-plans", f"{guidance['solves']}, {guidance['rejected']} rejected; {times}"
    if flight.realtime is not None:
        yield (
            "real time",
            f"{link['missed_deadlines']} missed deadlines, {link['clock_overruns']} clock overruns",
        )
    if refused := flight.link.refused:
        yield "refused", ", ".join(f"{count} {reason}" for reason, count in refused.items())
    for notice, time_s in list(flight.notices.items())[:10]:
        yield "notice", f"at {time_s:.0f} s: {printable(notice)}"
