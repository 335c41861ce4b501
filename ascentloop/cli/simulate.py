"""Run the simulator alone, and wait for a guidance process to join it.

It writes what `fly` writes. A port of * takes a free one, and prints it.

  ascentloop simulate vega-flight --bind tcp://127.0.0.1:5555 --seed 1
"""

import argparse
from functools import partial

from ascentloop.cli.flight_options import add_flight_options, run_flight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bind", required=True, metavar="ENDPOINT", help="where to listen: tcp://HOST:PORT")
    parser.add_argument("--rejoin", action="store_true", help="if guidance is lost, wait for another to join")
    add_flight_options(parser)


def run(args: argparse.Namespace) -> int:
    from ascentloop.flight import simulate

    return run_flight(args, "simulate", partial(simulate, bind=args.bind, rejoin=args.rejoin))
