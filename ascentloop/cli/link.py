"""The commands for a link whose two sides are started apart: `guide`, `welcome` and `keys`."""

import argparse
import os
import sys
from functools import partial
from pathlib import Path

import ascentloop
from ascentloop.cli.options import (
    add_json_option,
    add_law_option,
    add_limit_option,
    add_network_options,
    add_output_options,
    add_scenario_options,
    folder_from,
    network_from,
    scenario_from,
    show,
    sigterm_as_ctrl_c,
)
from ascentloop.processes import ENDPOINT_VARIABLE, loading_libraries


def add_guide_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--connect", required=True, metavar="ENDPOINT", help="the simulator: tcp://HOST:PORT")
    add_law_option(parser)
    add_limit_option(parser)
    add_network_options(parser)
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
        network=network_from(args),
    )
    if args.out is None and os.environ.get(ENDPOINT_VARIABLE) == args.connect:
        # The simulator started this process by `exec:`. It keeps the record, and gives the verdict.
        return 0 if start().status == "success" else 1
    from ascentloop.flight.outcome import outcome_summary

    with folder_from(args, "guide", args.guidance) as out, sigterm_as_ctrl_c():
        outcome = start(out=out, overwrite=args.overwrite)
    text = f"{outcome.status} ({args.guidance}, {len(outcome.states)} states answered)\nRecord: {out}"
    show(args, outcome_summary(outcome), text)
    if outcome.status != "success":
        print(f"{args.connect}: {outcome.status}: {outcome.cause}", file=sys.stderr)
    return 0 if outcome.status == "success" else 1


def add_welcome_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    add_limit_option(parser)
    parser.add_argument("--plan", type=Path, metavar="FILE", help="use a plan.json instead of planning")
    parser.add_argument("--realtime", action="store_true", help="for a simulator that waits for no answer")
    parser.add_argument(
        "--out",
        type=Path,
        default="welcome.msgpack",
        metavar="FILE",
        help="where the message goes; a .json file gets it as JSON (default: %(default)s)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    add_json_option(parser)


def run_welcome(args: argparse.Namespace) -> int:
    """Write the welcome that a simulator of your own must send to `guide`.

    It holds the mission and its nominal plan. Send the file as it is, in answer to the hello.

      ascentloop welcome lunar-ascent --out welcome.msgpack
    """
    try:
        data = ascentloop.welcome(
            scenario_from(args),
            nominal=args.plan,
            limits=args.limits,
            lockstep=not args.realtime,
            out=args.out,
            overwrite=args.overwrite,
        )
    except ascentloop.PlanFailed as failure:
        show(args, failure.summary(), f"{failure.plan.mission.name}: {failure.plan.status}")
        print(failure, file=sys.stderr)
        return 1
    show(args, {"file": str(args.out), "message_bytes": len(data)}, f"Wrote {args.out}")
    return 0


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
