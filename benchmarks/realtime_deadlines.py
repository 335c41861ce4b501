"""Missed guidance deadlines over the start of vega-flight in real time. The target is none."""

import argparse
import json
import tempfile
from contextlib import suppress
from pathlib import Path

import ascentloop


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, default=1.0)
    parser.add_argument("--until", type=float, default=340.0, help="simulated seconds (default: 340)")
    parser.add_argument("--guidance", default="convex")
    args = parser.parse_args()

    def stop_in_time(message, _):
        if message.type == "command" and message.time_s >= args.until:
            raise KeyboardInterrupt

    with tempfile.TemporaryDirectory() as out:
        with suppress(KeyboardInterrupt):
            options = {"guidance": args.guidance, "realtime": args.speed, "watch": stop_in_time}
            ascentloop.fly("vega-flight", seed=1, out=out, **options)
        summary = json.loads(Path(out, "summary.json").read_text())
    link = summary["link"]
    print(f"{summary['final_time_s']:.0f} s at speed {args.speed:g}: {summary['status']}")
    print(f"missed deadlines: {link['missed_deadlines']} of {link['states']['sent']}")
    print(f"clock overruns: {link['clock_overruns']}, the worst {link['worst_overrun_ms']:.0f} ms")
    print(f"round trip: median {link['median_round_trip_ms']:.1f} ms, p99 {link['p99_round_trip_ms']:.1f} ms")


if __name__ == "__main__":
    main()
