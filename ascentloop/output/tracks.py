"""The export of a planned or flown trajectory: as CSV, as KML and as an orbit ephemeris."""

import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path

import erfa
import numpy as np

from ascentloop.output.files import write_text, write_trajectory
from ascentloop.output.kml import tracks_kml
from ascentloop.output.salvage import write_each
from interfaces.fields import Floats
from interfaces.frames import launch_meridian_deg
from interfaces.mission import Mission
from interfaces.trajectory import Fall, Trajectory

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_INTERPOLATION_DEGREE = 5


def write_tracks(folder: Path, mission: Mission, trajectory: Trajectory, falls: Mapping[str, Fall]) -> None:
    """Write trajectory.csv, tracks.kml and, for a launch from the Earth at a given time, trajectory.oem."""
    writers = [
        lambda: write_trajectory(folder, trajectory),
        lambda: write_text(folder / "tracks.kml", tracks_kml(mission, trajectory, falls)),
    ]
    if mission.site.launch_time is not None and mission.earth.is_the_earth:
        writers.append(lambda: write_text(folder / "trajectory.oem", oem_text(mission, trajectory)))
    write_each(*writers)


def oem_text(mission: Mission, trajectory: Trajectory) -> str:
    """Return a CCSDS Orbit Ephemeris Message (502.0-B-2, key-value notation) in EME2000.

    Each phase is a segment, so that no reader interpolates across a jump in the thrust.
    """
    if mission.site.launch_time is None:
        raise ValueError("site.launch_time is needed to place the trajectory among the stars")
    lift_off = mission.site.launch_time.astimezone(UTC)
    rotation = _to_eme2000(mission, lift_off)
    states_km = np.hstack((trajectory.position_m @ rotation.T, trajectory.velocity_m_s @ rotation.T)) / 1e3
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
    """Return the rotation from the launch frame to EME2000.

    It undoes the apparent sidereal angle, then nutation (IAU 1980) and precession (IAU 1976).
    """
    # Using UTC in place of TT moves a position by 3 mm.
    date = (erfa.DJ00, (lift_off - _J2000) / timedelta(days=1))
    angle = math.radians(launch_meridian_deg(mission)) + erfa.eqeq94(*date)
    return np.asarray(erfa.rz(angle, erfa.pnm80(*date)).T)


def _epoch(instant: datetime) -> str:
    return instant.replace(tzinfo=None).isoformat(timespec="microseconds")


def _ascii(name: str) -> str:
    return re.sub(r"[^ -<>-~]", "_", name)[:200].strip() or "UNKNOWN"
