"""Run the guidance process alone. It gets the mission over the link.

Its folder holds the flight as guidance saw it, which is all that is left if the simulator is lost.

  ascentloop guide --connect tcp://127.0.0.1:5555
"""

import argparse
import sys

from ascentloop.cli.flight_options import (
    add_law_option,
    add_network_options,
    network_from,
    terminating_like_ctrl_c,
)
from ascentloop.cli.options import add_output_options, folder_from, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--connect", required=True, metavar="ENDPOINT", help="the simulator: tcp://HOST:PORT")
    add_law_option(parser)
    add_network_options(parser)
    add_output_options(parser)


def run(args: argparse.Namespace) -> int:
    from ascentloop.flight.guiding import guide, outcome_summary

    with folder_from(args, "guide", args.guidance) as out, terminating_like_ctrl_c():
        network = network_from(args)
        outcome = guide(
            args.connect, guidance=args.guidance, network=network, out=out, overwrite=args.overwrite
        )
    text = f"{outcome.status} ({args.guidance}, {len(outcome.states)} states answered)\nRecord: {out}"
    show(args, outcome_summary(outcome), text)
    if outcome.status != "success":
        print(f"{args.connect}: {outcome.status}: {outcome.cause}", file=sys.stderr)
    return 0 if outcome.status == "success" else 1
