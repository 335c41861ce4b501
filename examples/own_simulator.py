"""A simulator that `ascentloop guide` can fly. It is written from docs/wire.md, and imports nothing of ours.

    ascentloop welcome lunar-ascent --out welcome.msgpack
    python examples/own_simulator.py welcome.msgpack tcp://127.0.0.1:5555 &
    ascentloop guide --connect tcp://127.0.0.1:5555

It models only a sphere with no air, stages of constant thrust that can cut off, and inertial steering.
"""

import math
import sys
from pathlib import Path

import msgpack
import numpy as np
import zmq
from scipy.integrate import solve_ivp

TIMEOUT_MS = 180_000


class Link:
    """The simulator's end of the wire, in lockstep."""

    def __init__(self, socket):
        self.socket, self.client = socket, None
        socket.rcvtimeo = TIMEOUT_MS

    def send(self, message):
        self.socket.send_multipart([self.client, msgpack.packb({"version": 1} | message)])

    def expect(self, kind):
        self.client, data = self.socket.recv_multipart()
        if (message := msgpack.unpackb(data))["type"] != kind:
            raise SystemExit(f"guidance sent {message}")
        return message


class Flight:
    def __init__(self, mission, link, burn_rate=1.0):
        self.mission, self.link, self.burn_rate = mission, link, burn_rate
        self.stages, self.earth = mission["stages"], mission["earth"]
        self.time_s, self.seq, self.burned_s, self.dropped = 0.0, 0, {}, set()
        self.steering, self.ends_s = {}, {}
        latitude = math.radians(mission["site"]["latitude_deg"])
        self.axis = np.array([math.cos(latitude), 0.0, math.sin(latitude)])
        pad = (self.earth["radius_m"] + mission["site"]["altitude_m"]) * self.axis
        self.motion = np.array([*pad, 0.0, self.earth["rotation_rad_s"] * pad[0], 0.0])

    def fly(self):
        phases, cadence = self.mission["phases"], self.mission["guidance"]
        for index, phase in enumerate(phases):
            self.phase, self.start_s = phase, self.time_s
            self.burn = next((later for later in phases[index:] if later["burn"]), phase)
            self.burned_s = dict.fromkeys(phase["burn"], 0.0) | self.burned_s
            while True:  # The period restarts with each phase, and no state is sent at its end.
                self.exchange()
                long_coast = not phase["burn"] and self.time_s - self.start_s >= 60
                next_s = self.time_s + cadence["coast_period_s" if long_coast else "period_s"]
                end_s = self.end_s()
                self.propagate(min(next_s, end_s) - self.time_s)
                if end_s <= next_s + 1e-9:
                    break
            self.dropped.update(phase["drop"])  # The next phase's first state follows the drop.

    def exchange(self):
        self.axis = self.direction(self.time_s)
        state = {
            "seq": self.seq,
            "time_s": self.time_s,
            "phase": self.phase["name"],
            "phase_start_s": self.start_s,
            "position_m": self.motion[:3].tolist(),
            "velocity_m_s": self.motion[3:].tolist(),
            "mass_kg": self.mass_kg(),
            "attitude": self.axis.tolist(),
            "burning": self.phase["burn"],
            "burned_s": self.burned_s,
            "fairing_on": "fairing" not in self.dropped,
            "answered_seq": self.seq - 1 if self.seq else None,
        }
        self.link.send({"type": "state", "time_s": self.time_s, "state": state})
        command = self.link.expect("command")["command"] or {}
        self.steering |= command.get("steering", {})
        self.ends_s |= command.get("phase_ends_s", {})
        self.seq += 1

    def end_s(self):
        name, duration_s, burn = self.phase["name"], self.phase["duration_s"], self.phase["burn"]
        if duration_s is None:
            end_s = self.ends_s.get(name, math.inf)
        else:
            delayed_s = self.ends_s.get(name, 0.0) if "fairing" in self.phase["drop"] else 0.0
            end_s = max(self.start_s + duration_s, delayed_s)
        left_s = (self.stages[it]["burn_time_s"] / self.burn_rate - self.burned_s[it] for it in burn)
        return min(end_s, self.time_s + min(left_s, default=math.inf))

    def direction(self, time_s):
        """A coast points where the next burn's table starts."""
        if (table := self.steering.get(self.burn["name"])) is None:
            return self.axis
        phase_time_s = time_s - self.start_s if self.phase["burn"] else 0.0
        vector = [
            np.interp(phase_time_s, table["time_s"], column) for column in np.transpose(table["vectors"])
        ]
        return vector / np.linalg.norm(vector)

    def flow_kg_s(self, name):
        stage = self.stages[name]
        return self.burn_rate * stage["count"] * stage["propellant_kg"] / stage["burn_time_s"]

    def mass_kg(self):
        masses_kg = {key: self.mission["vehicle"][f"{key}_kg"] for key in ("payload", "fairing")}
        for name, stage in self.stages.items():
            full_kg = stage["count"] * (stage["dry_kg"] + stage["propellant_kg"])
            masses_kg[name] = full_kg - self.flow_kg_s(name) * self.burned_s.get(name, 0.0)
        return sum(mass_kg for name, mass_kg in masses_kg.items() if name not in self.dropped)

    def propagate(self, step_s):
        burn, start_kg = self.phase["burn"], self.mass_kg()
        thrust_kN = sum(self.stages[it]["count"] * self.stages[it]["vacuum_thrust_kN"] for it in burn)
        thrust_N, flow_kg_s = 1e3 * self.burn_rate * thrust_kN, sum(map(self.flow_kg_s, burn))

        def rates(t, motion):
            gravity = -self.earth["mu_m3_s2"] * motion[:3] / np.linalg.norm(motion[:3]) ** 3
            thrust = thrust_N / (start_kg - flow_kg_s * t) * self.direction(self.time_s + t)
            return [*motion[3:], *(gravity + thrust)]

        if step_s > 0:
            self.motion = solve_ivp(rates, (0, step_s), self.motion, rtol=1e-9, first_step=step_s).y[:, -1]
            self.time_s += step_s
            self.burned_s |= {name: self.burned_s[name] + step_s for name in burn}

    def apsides_km(self):
        mu, position, velocity = self.earth["mu_m3_s2"], self.motion[:3], self.motion[3:]
        axis_m = 1 / (2 / np.linalg.norm(position) - velocity @ velocity / mu)
        eccentricity = math.sqrt(max(1 - np.sum(np.cross(position, velocity) ** 2) / (mu * axis_m), 0.0))
        return [
            float(axis_m * (1 + it) - self.earth["radius_m"]) / 1e3 for it in (-eccentricity, eccentricity)
        ]


def serve(socket, welcome, burn_rate=1.0):
    """Fly one flight with the client of a bound ROUTER socket, and return the perigee and the apogee."""
    link, mission = Link(socket), msgpack.unpackb(welcome)["mission"]
    link.expect("hello")
    socket.send_multipart([link.client, welcome])
    link.expect("ready")
    flight = Flight(mission, link, burn_rate)
    flight.fly()
    apsides_km, target = flight.apsides_km(), mission["target"]
    error_km = np.abs(np.subtract(apsides_km, [target["perigee_km"], target["apogee_km"]])).max()
    link.send({"type": "bye", "status": "success" if error_km < mission["success"]["apsis_km"] else "missed"})
    return apsides_km


if __name__ == "__main__":
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger = 1000
        router.bind(sys.argv[2])
        print("{:.2f} x {:.2f} km".format(*serve(router, Path(sys.argv[1]).read_bytes(), burn_rate=1.01)))
