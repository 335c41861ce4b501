"""A planned or flown path, in each format that a result folder holds."""

from collections.abc import Mapping
from pathlib import Path

from ascentloop.output.files import write_text, write_trajectory
from ascentloop.output.kml import tracks_kml
from ascentloop.output.oem import oem_text
from interfaces.mission import Mission
from interfaces.trajectory import Fall, Trajectory


def write_tracks(folder: Path, mission: Mission, trajectory: Trajectory, falls: Mapping[str, Fall]) -> None:
    """trajectory.csv, tracks.kml and, if the mission has a launch time, trajectory.oem."""
    write_trajectory(folder, trajectory)
    write_text(folder / "tracks.kml", tracks_kml(mission, trajectory, falls))
    if mission.site.launch_time is not None:
        write_text(folder / "trajectory.oem", oem_text(mission, trajectory))
