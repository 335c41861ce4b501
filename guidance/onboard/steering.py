"""Steering tables that join up with those already sent."""

import math

import numpy as np

from interfaces.fields import Floats
from interfaces.messages import Steering
from interfaces.mission import Autopilot

_SLEW_DEG_S = 2.0
_LEAST_BLEND_S = 1.0


class SteeringTables:
    """A new plan takes over from the old gradually, from the instant that its command can arrive."""

    def __init__(self, autopilot: Autopilot) -> None:
        self._slew_rad_s = math.radians(min(_SLEW_DEG_S, autopilot.slew_rate_deg_s or math.inf))
        self._lag_s = autopilot.lag_s
        self._sent: dict[str, tuple[Floats, Floats]] = {}

    def sent_at(self, phase: str, time_s: float) -> Floats | None:
        return _at(*self._sent[phase], time_s) if phase in self._sent else None

    def table(
        self,
        phase: str,
        time_s: Floats,
        vectors: Floats,
        airflow: bool,
        join: Floats | None = None,
        join_s: float = 0.0,
    ) -> Steering:
        """Times count from the phase's start. The table is `join` until `join_s`, and then eases
        onto `vectors`."""
        if time_s[-1] - time_s[0] < 1e-3:
            time_s, vectors = time_s[:1], vectors[:1]
        if not airflow:
            time_s = time_s - self._lag_s  # led, so that the lagging vehicle is on time
        if join is not None:
            planned = _at(time_s, vectors, join_s)
            eased_s = join_s + max(math.hypot(*(join - planned)) / self._slew_rad_s, _LEAST_BLEND_S)
            later = time_s > join_s + 1e-3
            row = int(time_s[later].searchsorted(eased_s))
            rows_s, rows = [np.array([join_s]), time_s[later]], [planned[None], vectors[later]]
            if np.abs(time_s - eased_s).min() > 1e-3:
                rows_s[1:] = rows_s[1][:row], np.array([eased_s]), rows_s[1][row:]
                rows[1:] = rows[1][:row], _at(time_s, vectors, eased_s)[None], rows[1][row:]
            time_s = np.concatenate(rows_s)
            fading = np.maximum((eased_s - time_s) / (eased_s - join_s), 0.0)
            vectors = np.concatenate(rows) + fading[:, None] * (join - planned)
            if join_s > 0 and (before := self.sent_at(phase, join_s - 1.0)) is not None:
                time_s, vectors = np.append(join_s - 1.0, time_s), np.concatenate([before[None], vectors])
        if not airflow:
            vectors = vectors / np.sqrt((vectors * vectors).sum(axis=1, keepdims=True))
        self._sent[phase] = time_s, vectors
        return Steering(
            frame="airflow" if airflow else "inertial", time_s=time_s.tolist(), vectors=vectors.tolist()
        )


def _at(times_s: Floats, vectors: Floats, time_s: float) -> Floats:
    after = int(times_s.searchsorted(time_s))
    if after in (0, len(times_s)):
        return np.asarray(vectors[max(after - 1, 0)])
    share = (time_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1])
    return np.asarray(vectors[after - 1] + share * (vectors[after] - vectors[after - 1]))
