"""Plan, start guidance as a second process, and fly in closed loop.

Lockstep unless --realtime is given: the same seed then gives the same flight, bit for bit.

  ascentloop fly vega-flight --seed 1
"""

import argparse
from functools import partial

from ascentloop.cli.flight_options import add_flight_options, add_law_option, run_flight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_law_option(parser)
    add_flight_options(parser)


def run(args: argparse.Namespace) -> int:
    from ascentloop.flight import fly

    return run_flight(args, "fly", partial(fly, guidance=args.guidance))
