"""The `replay` command."""

import argparse
import sys
from dataclasses import asdict

import ascentloop
from ascentloop.cli.options import (
    add_json_option,
    add_limit_option,
    add_timeout_option,
    show,
    sigterm_as_ctrl_c,
)


def add_replay_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_dir", metavar="RUN_DIR", help="a folder that `fly` or `simulate` wrote")
    parser.add_argument(
        "--guidance", metavar="LAW", help="default: the recorded law, if it is a built-in one"
    )
    add_limit_option(parser)
    add_timeout_option(parser)
    parser.add_argument(
        "--tolerance",
        type=float,
        help="how far any number may differ (default: 0, or 1e-6 if the log was made with other versions)",
    )
    add_json_option(parser)


def run_replay(args: argparse.Namespace) -> int:
    """Feed a flight's recorded states to guidance, and compare the commands.

    It shows the first command that differs, and exits 1 if there is one.

      ascentloop replay out/fly-vega-flight
    """
    from ascentloop.output.files import SUMMARY_FORMAT
    from interfaces.wire import printable

    with sigterm_as_ctrl_c():
        result = ascentloop.replay(
            args.run_dir,
            guidance=args.guidance,
            limits=args.limits,
            tolerance=args.tolerance,
            timeout_s=args.timeout,
        )
    status = "identical" if result.identical else "different"
    lines = [f"{status}: {result.law} repeated {result.matched} commands"]
    if result.largest_gap:
        lines[0] += f", to within {result.largest_gap:.1g}"
    if found := result.difference:
        lines += [
            f"  first difference  state {found.seq}, at {found.time_s:.3f} s, in {found.phase}",
            f"  field             {found.field}",
            f"  recorded          {found.recorded}",
            f"  replayed          {found.replayed}",
        ]
    if changed := result.changed_versions:
        others = (
            f"{name} {printable(result.versions[name])} (here {here})" for name, here in changed.items()
        )
        lines.append(f"The log was made with other versions: {', '.join(others)}.")
        lines.append(f"They may round differently. The tolerance was {result.tolerance:g}.")
    if not result.log_complete:
        lines.append("The log was cut short, and was read up to its last whole record.")
    show(args, {"format": SUMMARY_FORMAT, "status": status, **asdict(result)}, "\n".join(lines))
    if result.missing_limits:
        names = ", ".join(result.missing_limits)
        note = (
            f"{args.run_dir}: was flown with limits that this replay lacks: {names}. Give them with --limit."
        )
        print(note, file=sys.stderr)
    return 0 if result.identical else 1
