"""Feed a flight's recorded states to guidance, and compare the commands.

It shows the first command that differs, and exits 1 if there is one.

  ascentloop replay out/fly-vega-flight
"""

import argparse
from dataclasses import asdict

from ascentloop.cli.options import add_json_option, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_dir", metavar="RUN_DIR", help="a folder that `fly` or `simulate` wrote")
    parser.add_argument(
        "--guidance", metavar="LAW", help="default: the recorded law, if it is a built-in one"
    )
    parser.add_argument(
        "--tolerance", type=float, default=0.0, help="how far any number may differ (default: 0)"
    )
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    from ascentloop.flight.replaying import replay
    from ascentloop.output.files import SUMMARY_FORMAT

    result = replay(args.run_dir, guidance=args.guidance, tolerance=args.tolerance)
    status = "identical" if result.identical else "different"
    lines = [f"{status}: {result.law} repeated {result.matched} commands"]
    if found := result.difference:
        lines += [
            f"  first difference  state {found.seq}, at {found.time_s:.3f} s, in {found.phase}",
            f"  field             {found.field}",
            f"  recorded          {found.recorded}",
            f"  replayed          {found.replayed}",
        ]
    if not result.log_complete:
        lines.append("The log was cut short, and was read up to its last whole record.")
    show(args, {"format": SUMMARY_FORMAT, "status": status, **asdict(result)}, "\n".join(lines))
    return 0 if result.identical else 1
