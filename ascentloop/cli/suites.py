"""The `suite` command."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import ascentloop
from ascentloop.cli.options import (
    add_law_option,
    add_output_options,
    add_parts_options,
    add_seed_option,
    add_timeout_option,
    folder_from,
    parts_from,
    show,
    sigterm_as_ctrl_c,
)

if TYPE_CHECKING:
    from ascentloop.flight.suites import Case


def add_suite_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="a folder of TOML files, or `faults`")
    add_seed_option(parser)
    add_law_option(parser)
    add_parts_options(parser)
    add_timeout_option(parser)
    add_output_options(parser)


def run_suite(args: argparse.Namespace) -> int:
    """Fly a folder of scenarios, hold each to its [expect], and write JUnit XML.

    The shipped folder `faults` has one scenario for each kind of fault.

      ascentloop suite faults --out results
    """

    def print_case(case: "Case") -> None:
        line = f"{case.outcome:8} {case.name:24} {case.message or case.status}"
        print(line, file=sys.stderr if args.json else sys.stdout, flush=True)

    with folder_from(args, "suite", Path(args.folder).name) as out, sigterm_as_ctrl_c():
        result = ascentloop.suite(
            args.folder,
            seed=args.seed,
            guidance=args.guidance,
            **parts_from(args),
            timeout_s=args.timeout,
            out=out,
            overwrite=args.overwrite,
            on_case=print_case,
        )
    outcomes = [case.outcome for case in result.cases]
    show(
        args,
        result.summary(),
        f"{outcomes.count('passed')} of {len(outcomes)} passed\nJUnit: {out / 'junit.xml'}",
    )
    return 2 if "invalid" in outcomes else 0 if result.passed else 1
