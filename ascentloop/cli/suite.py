"""Fly a folder of scenarios, hold each to its [expect], and write JUnit XML.

The shipped folder `faults` has one scenario for each kind of fault.

  ascentloop suite faults --out results
"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ascentloop.cli.flight_options import add_law_option, add_seed_option, terminating_like_ctrl_c
from ascentloop.cli.options import add_output_options, folder_from, show

if TYPE_CHECKING:
    from ascentloop.flight.suites import Case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="a folder of TOML files, or `faults`")
    add_seed_option(parser)
    add_law_option(parser)
    add_output_options(parser)


def run(args: argparse.Namespace) -> int:
    from ascentloop.flight.suites import suite

    def tell(case: "Case") -> None:
        line = f"{case.outcome:8} {case.name:24} {case.message or case.status}"
        print(line, file=sys.stderr if args.json else sys.stdout, flush=True)

    with folder_from(args, "suite", Path(args.folder).name) as out, terminating_like_ctrl_c():
        result = suite(
            args.folder,
            seed=args.seed,
            guidance=args.guidance,
            out=out,
            overwrite=args.overwrite,
            on_case=tell,
        )
    outcomes = [case.outcome for case in result.cases]
    show(
        args,
        result.summary(),
        f"{outcomes.count('passed')} of {len(outcomes)} passed\nJUnit: {out / 'junit.xml'}",
    )
    return 2 if "invalid" in outcomes else 0 if result.passed else 1
