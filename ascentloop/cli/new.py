"""Write a commented scenario to start from."""

import argparse
import shlex
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", nargs="?", type=Path, default="my-launcher.toml", help="default: %(default)s"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def run(args: argparse.Namespace) -> int:
    from ascentloop.scenario.authoring import write_starter

    write_starter(args.file, overwrite=args.overwrite)
    print(f"Wrote {args.file}. Edit it, then run: ascentloop plan {shlex.quote(str(args.file))}")
    return 0
