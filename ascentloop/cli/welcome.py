"""The `welcome` command."""

import argparse
import sys
from pathlib import Path

import ascentloop
from ascentloop.cli.options import (
    add_json_option,
    add_limit_option,
    add_scenario_options,
    scenario_from,
    show,
)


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
