"""The commands that run the simulator for one flight: `fly` and `simulate`."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import ascentloop
from ascentloop.cli.options import (
    add_law_option,
    add_network_options,
    add_output_options,
    add_parts_options,
    add_scenario_options,
    add_seed_option,
    figure_lines,
    folder_from,
    network_from,
    parts_from,
    scenario_from,
    show,
    sigterm_as_ctrl_c,
)
from ascentloop.processes import GuidanceProcess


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


def _add_flight_options(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    add_seed_option(parser)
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
    add_network_options(parser)
    add_output_options(parser)


def _run_flight(args: argparse.Namespace, command: str, start: Callable[..., "ascentloop.Flight"]) -> int:
    """Call `start`, with a live view on a terminal. Print the result, and return the exit status."""
    scenario = scenario_from(args)

    try:
        with folder_from(args, command, scenario.name) as out, sigterm_as_ctrl_c(), ExitStack() as view:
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
                network=network_from(args),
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
