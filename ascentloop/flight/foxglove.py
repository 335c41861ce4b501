"""The truth as Foxglove's standard messages, from which a viewer draws the vehicle and the map.

A viewer knows each message by its schema's title. The fields are those that the JSON schemas of
foxglove/foxglove-sdk require.
"""

from collections.abc import Iterator

import numpy as np

from ascentloop.flight.channels import Json
from interfaces.fields import Floats
from interfaces.frames import ground_point, latitude_and_altitude
from interfaces.mission import Mission
from interfaces.trajectory import Trajectory
from simulator.clock import ticks

POSE, TRANSFORM, LOCATION = "/flight/pose", "/flight/transform", "/flight/location"
_LAUNCH_FRAME, _VEHICLE_FRAME = "launch", "vehicle"
_PERIOD_S = 1.0
"""A message for every row would slow a flight, and a viewer interpolates a transform anyway."""


def _object(**properties: Json) -> Json:
    return {"type": "object", "properties": properties}


_NUMBER, _WHOLE, _TEXT = {"type": "number"}, {"type": "integer"}, {"type": "string"}
_TIME = {"title": "time", **_object(sec=_WHOLE, nsec=_WHOLE)}
_VECTOR = {"title": "foxglove.Vector3", **_object(**dict.fromkeys("xyz", _NUMBER))}
_QUATERNION = {"title": "foxglove.Quaternion", **_object(**dict.fromkeys("xyzw", _NUMBER))}
_POSE = {"title": "foxglove.Pose", **_object(position=_VECTOR, orientation=_QUATERNION)}
SCHEMAS = {
    POSE: {"title": "foxglove.PoseInFrame", **_object(timestamp=_TIME, frame_id=_TEXT, pose=_POSE)},
    TRANSFORM: {
        "title": "foxglove.FrameTransform",
        **_object(
            timestamp=_TIME,
            parent_frame_id=_TEXT,
            child_frame_id=_TEXT,
            translation=_VECTOR,
            rotation=_QUATERNION,
        ),
    },
    LOCATION: {
        "title": "foxglove.LocationFix",
        **_object(
            timestamp=_TIME,
            frame_id=_TEXT,
            **dict.fromkeys(("latitude", "longitude", "altitude"), _NUMBER),
            position_covariance={"type": "array", "items": _NUMBER, "minItems": 9, "maxItems": 9},
            position_covariance_type=_WHOLE,
        ),
    },
}
_FRAMES = {"parent_frame_id": _LAUNCH_FRAME, "child_frame_id": _VEHICLE_FRAME}
_EXACT_FIX = {"frame_id": _VEHICLE_FRAME, "position_covariance": (0,) * 9, "position_covariance_type": 0}


def messages(mission: Mission, path: Trajectory) -> Iterator[tuple[int, str, Json]]:
    """Yield each message in order, with its time in nanoseconds and its topic.

    A viewer's map is the Earth's, so a flight from any other body has no location.
    """
    starts_a_period = np.diff(path.time_s // _PERIOD_S, prepend=-1.0) > 0
    starts_a_period[-1] |= path.time_s[-1] > path.time_s[starts_a_period][-1]
    orientations = _orientations(path)
    rows = starts_a_period & np.isfinite(np.hstack([path.position_m, orientations])).all(axis=1)
    time_s, position_m, has_map = path.time_s[rows], path.position_m[rows], mission.earth.is_the_earth
    places = (*ground_point(mission, position_m, time_s), latitude_and_altitude(mission.earth, position_m)[1])
    table = np.column_stack([time_s, position_m, orientations[rows], *places])
    for instant_s, x, y, z, qw, qx, qy, qz, latitude, longitude, altitude in table.tolist():
        time_ns = ticks(instant_s)
        stamp = {"timestamp": {"sec": time_ns // 10**9, "nsec": time_ns % 10**9}}
        position, orientation = {"x": x, "y": y, "z": z}, {"x": qx, "y": qy, "z": qz, "w": qw}
        pose = {"position": position, "orientation": orientation}
        yield time_ns, TRANSFORM, {**stamp, **_FRAMES, "translation": position, "rotation": orientation}
        yield time_ns, POSE, {**stamp, "frame_id": _LAUNCH_FRAME, "pose": pose}
        if has_map:
            place = {"latitude": latitude, "longitude": longitude, "altitude": altitude}
            yield time_ns, LOCATION, {**stamp, **place, **_EXACT_FIX}


def _orientations(path: Trajectory) -> Floats:
    """Return the quaternion (w, x, y, z) at each row. A viewer draws a pose's arrow along x, the nose.

    A point mass has no attitude, so x takes the shortest turn onto the thrust, and stays there in a coast.
    """
    if path.attitude is not None:
        return path.attitude.quaternion
    last_burning = np.maximum.accumulate(np.arange(len(path.time_s)) * path.direction.any(axis=1))
    x, y, z = path.direction[last_burning].T
    turns = np.column_stack([1 + x, np.zeros(len(x)), -z, y])
    turns[~turns.any(axis=1), 3] = 1.0  # Any axis across x will do for half a turn.
    return np.asarray(turns / np.linalg.norm(turns, axis=1, keepdims=True))
