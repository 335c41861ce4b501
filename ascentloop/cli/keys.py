"""Make CURVE keys, for a link between two machines.

Each folder that it makes goes to one machine, as that side's --keys. Run it again to allow more clients.

  ascentloop keys keys --client flight-computer
"""

import argparse

from ascentloop.cli.options import add_json_option, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="where the key folders go")
    parser.add_argument(
        "--client", action="append", metavar="NAME", help="a client to allow (repeatable; default: guidance)"
    )
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    from ascentloop.flight.network import make_keys

    simulator, *clients = make_keys(args.folder, args.client or ["guidance"])
    lines = [
        f"ascentloop simulate --keys {simulator} ...",
        *(f"ascentloop guide --keys {path} ..." for path in clients),
    ]
    show(args, {"simulator": simulator, "clients": clients}, "\n".join(lines))
    return 0
