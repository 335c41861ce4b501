"""A program that starts a helper, notes both process ids, and then misbehaves as its second argument says."""

import os
import subprocess
import sys
import time

import msgpack
import zmq

endpoint, fault = sys.argv[1:]
helper = subprocess.Popen(["sleep", "600"])
link = zmq.Context().socket(zmq.DEALER)
link.connect(endpoint)
for message in ({"type": "hello", "law": "odd"}, {"type": "ready"}):
    link.send(msgpack.packb({"version": 1, **message}))
    link.recv()
with open("pids", "a") as pids:  # noqa: PTH123
    print(os.getpid(), helper.pid, file=pids)
if fault == "dies":
    sys.exit("the gyros are on fire")
if fault == "babbles":
    link.send(b"\xc1 nonsense")
time.sleep(600)
