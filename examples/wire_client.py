"""A program that speaks the wire, and imports none of ascentloop. It flies the nominal plan in open loop.

ascentloop fly two-stage-liquid --guidance "exec:python examples/wire_client.py {endpoint}"
"""

import sys

import msgpack
import zmq


def open_loop(welcome, state):
    nominal, names = welcome["nominal"], [phase["name"] for phase in welcome["mission"]["phases"]]
    ends_s, end_s = {}, state["phase_start_s"]
    for name in names[names.index(state["phase"]) :]:
        ends_s[name] = end_s = end_s + nominal["durations_s"][name]
    command = {"phase_ends_s": ends_s}
    if state["answered_seq"] is None:  # The link may lose a command, so the tables go out until one arrives.
        command |= {"steering": nominal["steering"], "throttle": nominal.get("throttle", {})}
    return command


def fly(endpoint):
    with zmq.Context() as context, context.socket(zmq.DEALER) as link:
        link.rcvtimeo, link.linger = 30_000, 0  # A living simulator pings, so silence means that it has gone.
        link.connect(endpoint)

        def send(kind, **keys):
            link.send(msgpack.packb({"version": 1, "type": kind, **keys}))

        send("hello", law="wire-client")
        while (message := msgpack.unpackb(link.recv()))["type"] != "bye":
            if message["type"] == "welcome":
                welcome = message
                send("ready")
            elif message["type"] == "state":
                send("command", seq=message["state"]["seq"], command=open_loop(welcome, message["state"]))


if __name__ == "__main__":
    fly(sys.argv[1])
