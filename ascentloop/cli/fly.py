"""Plan, start guidance as a second process, and fly in closed loop.

Lockstep unless --realtime is given: the same seed then gives the same flight, bit for bit.

  ascentloop fly vega-flight --seed 1
"""

import argparse
from contextlib import closing
from functools import partial

from ascentloop.cli.flight_options import add_flight_options, add_law_option, run_flight
from ascentloop.guidance_process import GuidanceProcess


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_law_option(parser)
    add_flight_options(parser)


def run(args: argparse.Namespace) -> int:
    with closing(GuidanceProcess(args.guidance)) as process:
        # The default law loads its libraries while this process loads its own. Any other law is started
        # only once it is known to exist and to suit the mission.
        if args.guidance == "convex":
            process.start()
        from ascentloop.flight.hosting import host_flight

        return run_flight(args, "fly", partial(host_flight, peer=process))
