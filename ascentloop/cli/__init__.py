"""The command line: a thin layer over the Python API, with one module a command.

A command's module has a docstring (its help), `add_arguments(parser)` and `run(args) -> int`. It imports
anything heavy inside `run`, because every module is loaded to print `--help`.
"""

import argparse
import atexit
import gc
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module

from ascentloop.errors import InputError
from ascentloop.version import __version__

COMMANDS = (
    "plan",
    "sweep",
    "fly",
    "simulate",
    "guide",
    "replay",
    "suite",
    "campaign",
    "compare",
    "size",
    "report",
    "scenarios",
    "new",
    "schema",
    "keys",
)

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
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        text = module.__doc__ or name
        command = commands.add_parser(
            name, help=text.splitlines()[0], description=text, formatter_class=layout, allow_abbrev=False
        )
        # Before Python 3.13 argparse takes a value such as -1e-3 or -5. for an option.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console's code page may lack ° or a scenario's name
        sys.stdout.reconfigure(errors="replace")
    atexit.register(gc.freeze)  # or Python spends half a second at exit on the libraries' objects
    args = build_parser().parse_args(argv)
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"{error.filename or 'ascentloop'}: {error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return status
