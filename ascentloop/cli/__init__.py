"""The command line: a thin layer over the Python API.

A command is two functions. One adds its arguments to a parser. The other runs it and returns its exit status,
and its docstring is the command's help. Commands import the numerical libraries only when they run, so that
`--help` is quick.
"""

import argparse
import atexit
import gc
import inspect
import io
import os
import sys
from collections.abc import Sequence

from ascentloop.cli import campaigns, files, flights, link, planning, replays, suites, sweeps, windows
from ascentloop.cli.options import pad
from ascentloop.errors import InputError
from ascentloop.version import __version__

COMMANDS = {
    "plan": (planning.add_plan_arguments, planning.run_plan),
    "sweep": (sweeps.add_sweep_arguments, sweeps.run_sweep),
    "window": (windows.add_window_arguments, windows.run_window),
    "fly": (flights.add_fly_arguments, flights.run_fly),
    "simulate": (flights.add_simulate_arguments, flights.run_simulate),
    "guide": (link.add_guide_arguments, link.run_guide),
    "welcome": (link.add_welcome_arguments, link.run_welcome),
    "replay": (replays.add_replay_arguments, replays.run_replay),
    "suite": (suites.add_suite_arguments, suites.run_suite),
    "campaign": (campaigns.add_campaign_arguments, campaigns.run_campaign),
    "compare": (campaigns.add_compare_arguments, campaigns.run_compare),
    "size": (campaigns.add_size_arguments, campaigns.run_size),
    "report": (files.add_report_arguments, files.run_report),
    "scenarios": (files.add_scenarios_arguments, files.run_scenarios),
    "new": (files.add_new_arguments, files.run_new),
    "schema": (files.add_schema_arguments, files.run_schema),
    "keys": (link.add_keys_arguments, link.run_keys),
}

_EPILOG = """\
Start with:  ascentloop fly vega-kourou --seed 1

Exit status: 0 success; 1 it ran, but did not converge, missed the mission's
tolerances or lost its peer; 2 bad input."""


def build_parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="ascentloop",
        description="Plan a satellite launcher's ascent, and fly it in closed loop against a simulator.",
        epilog=_EPILOG,
        formatter_class=layout,
    )
    parser.add_argument("--version", action="version", version=f"ascentloop {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (add_arguments, run) in COMMANDS.items():
        text = inspect.getdoc(run) or name
        command = commands.add_parser(
            name, help=text.splitlines()[0], description=text, formatter_class=layout, allow_abbrev=False
        )
        add_arguments(command)
        command.set_defaults(run=run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A console may be unable to show ° or a scenario's name.
        sys.stdout.reconfigure(errors="replace")
    atexit.register(gc.freeze)  # Otherwise Python spends half a second at exit on the libraries' objects.
    args = build_parser().parse_args([pad(word) for word in (sys.argv[1:] if argv is None else argv)])
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"{error.filename or 'ascentloop'}: {error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return status
