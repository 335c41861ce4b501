"""Plan, start guidance as a second process, and fly in closed loop.

Lockstep unless --realtime is given: the same seed then gives the same flight, bit for bit.

  ascentloop fly vega-flight --seed 1
"""

import argparse
import gc
from contextlib import nullcontext
from functools import partial

from ascentloop.child import started_ahead
from ascentloop.cli.flight_options import add_flight_options, add_law_option, run_flight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_law_option(parser)
    add_flight_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.realtime is None:  # rare and long collections cost least, and no clock minds them
        gc.set_threshold(500_000)
    # Any other law waits until this process has found that it exists, and suits the mission.
    with started_ahead(args.guidance) if args.guidance == "convex" else nullcontext():
        from ascentloop.flight import fly

        return run_flight(args, "fly", partial(fly, guidance=args.guidance))
