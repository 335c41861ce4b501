"""The attitude loop and the actuators of docs/rigid-body.md, written again in sampled form.

A rotation about the body's y and z axes is the complex number y + iz.
"""

import math

import numpy as np

DAMPING, ACTUATOR_DAMPING = 0.8, 0.7


def clip(value, most):
    return value if abs(value) <= most else value * most / abs(value)


def turn_to(direction):
    """Return the rotation from the nose to a direction in body axes."""
    x, y, z = direction
    about = complex(-z, y) or 1e-300
    return about / abs(about) * math.atan2(abs(about), x)


class Nozzle:
    """A stage's nozzle. Without a gimbal it stays where it is."""

    def __init__(self, gimbal, misalignment_deg):
        self.gimbal, self.angle, self.rate, self.scheduled_N = gimbal, 0j, 0j, 0.0
        self._misalignment = -complex(*map(math.radians, misalignment_deg or (0.0, 0.0)))

    def follow(self, command, step_s):
        """Move toward a command, by the midpoint rule."""
        limit, most_rad_s = math.radians(self.gimbal.limit_deg), math.radians(self.gimbal.rate_deg_s)
        bandwidth, angle, rate = self.gimbal.bandwidth_rad_s, self.angle, self.rate
        for span_s in (step_s / 2, step_s):
            wanted = clip(bandwidth / (2 * ACTUATOR_DAMPING) * (clip(command, limit) - angle), most_rad_s)
            push = 2 * ACTUATOR_DAMPING * bandwidth * (wanted - rate)
            angle, rate = self.angle + span_s * rate, self.rate + span_s * push
        self.angle, self.rate = clip(angle, limit), rate

    def thrust_line(self):
        turn = self.angle + self._misalignment
        across = turn * math.sin(abs(turn)) / abs(turn) if turn else 0j
        return math.cos(abs(turn)), -across.imag, across.real


class Autopilot:
    def __init__(self, settings, axis):
        self.reference = np.array(axis)
        self._bandwidth = settings.bandwidth_rad_s
        self._slew_rad_s = math.radians(settings.slew_rate_deg_s or math.inf)
        self._disturbance = 0j

    def slew(self, before, command, step_s):
        """Follow a command that moves on from `before`, and let any gap between them fade."""
        along = self.reference @ before
        gap = math.atan2(math.dist(before, along * self.reference), along)
        along = self.reference @ command
        across = command - along * self.reference + 1e-30  # even a command straight behind has a way round
        size = math.sqrt(across @ across)
        angle = max(math.atan2(size, along) - gap * math.exp(-self._bandwidth * step_s), 0.0)
        angle = min(angle, self._slew_rad_s * step_s)
        turned = math.cos(angle) * self.reference + math.sin(angle) / size * across
        self.reference = turned / math.sqrt(turned @ turned)

    def control(self, error, rate, expected, most_rad_s2, most_rad_s3):
        """Return the angular acceleration that the controls should give."""
        size, rate_gain = abs(error), 2 * DAMPING * self._bandwidth
        stoppable = min(math.sqrt(most_rad_s2 * size), (most_rad_s3 * size**2 / 2) ** (1 / 3))
        lacking = clip(self._bandwidth**2 / rate_gain * error, stoppable) - rate
        return clip(rate_gain * lacking, math.sqrt(most_rad_s3 * abs(lacking))) - expected - self._disturbance

    def observe(self, unexplained_rad_s2, step_s):
        self._disturbance += self._bandwidth / 2 * step_s * (unexplained_rad_s2 - self._disturbance)
