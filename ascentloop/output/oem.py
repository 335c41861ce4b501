"""The trajectory as a CCSDS Orbit Ephemeris Message (502.0-B-2, key-value notation) in EME2000."""

import math
import re
from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np

from interfaces.fields import Floats
from interfaces.frames import launch_meridian_deg
from interfaces.mission import Mission
from interfaces.trajectory import Trajectory

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_INTERPOLATION_DEGREE = 5


def oem_text(mission: Mission, trajectory: Trajectory) -> str:
    """One segment a phase, so that no reader interpolates across a jump in the thrust."""
    if mission.site.launch_time is None:
        raise ValueError("site.launch_time is needed to place the trajectory among the stars")
    lift_off = mission.site.launch_time.astimezone(UTC)
    turn = _to_eme2000(mission, lift_off)
    states_km = np.hstack((trajectory.position_m @ turn.T, trajectory.velocity_m_s @ turn.T)) / 1e3
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        f"CREATION_DATE = {_epoch(datetime.now(UTC))}",
        "ORIGINATOR = ascentloop",
    ]
    for phase, rows in groupby(range(len(states_km)), trajectory.phase.__getitem__):
        states = {
            _epoch(lift_off + timedelta(seconds=trajectory.time_s[row])): states_km[row] for row in rows
        }
        if len(states) < 2:
            continue
        lines += [
            "",
            "META_START",
            f"COMMENT Phase {_ascii(phase)}",
            f"OBJECT_NAME = {_ascii(mission.name)}",
            "OBJECT_ID = UNKNOWN",
            "CENTER_NAME = EARTH",
            "REF_FRAME = EME2000",
            "TIME_SYSTEM = UTC",
            f"START_TIME = {min(states)}",
            f"STOP_TIME = {max(states)}",
            "INTERPOLATION = LAGRANGE",
            f"INTERPOLATION_DEGREE = {min(_INTERPOLATION_DEGREE, len(states) - 1)}",
            "META_STOP",
            "",
            *(" ".join([epoch, *(f"{value:.9f}" for value in state)]) for epoch, state in states.items()),
        ]
    return "\n".join(lines) + "\n"


def _to_eme2000(mission: Mission, lift_off: datetime) -> Floats:
    """Turn back by the apparent sidereal angle, then undo nutation (IAU 1980) and precession (IAU 1976)."""
    import erfa

    date = (erfa.DJ00, (lift_off - _J2000) / timedelta(days=1))  # the minute from UTC to TT moves it by 3 mm
    angle = math.radians(launch_meridian_deg(mission)) + erfa.eqeq94(*date)
    return np.asarray(erfa.rz(angle, erfa.pnm80(*date)).T)


def _epoch(instant: datetime) -> str:
    return instant.replace(tzinfo=None).isoformat(timespec="microseconds")


def _ascii(name: str) -> str:
    return re.sub(r"[^ -<>-~]", "_", name)[:200].strip() or "UNKNOWN"
