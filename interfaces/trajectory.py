"""A planned or flown trajectory, and the falls of the bodies that it dropped."""

from dataclasses import dataclass, field

import numpy as np

from interfaces.fields import Floats

FALL_TIME_LIMIT_S = 4 * 3600.0
"""A dropped body still aloft after this long is reported as staying in orbit."""


@dataclass(frozen=True, eq=False)
class Attitude:
    """A rigid body's rotation, with one row for each of its trajectory's. The body's x axis is the nose's."""

    quaternion: Floats
    """The rotation from body axes to the launch frame, as (w, x, y, z)."""
    body_rates_rad_s: Floats
    """The inertial angular velocity in body axes: roll, pitch and yaw."""
    control: dict[str, Floats] = field(default_factory=dict)
    """Those of gimbal_deg, gimbal_rate_deg_s, pointing_error_deg, gain_margin_dB and delay_margin_s that the
    plant gives. The gimbal's figures are the largest of any nozzle since the row before."""
    burning: Floats | None = None
    """1 at the rows where a motor is lit, and otherwise 0."""

    @property
    def axis(self) -> Floats:
        """The unit vector from the tail to the nose, in the launch frame."""
        return self._in_launch_frame(np.array([1.0, 0.0, 0.0]))

    @property
    def angular_velocity_rad_s(self) -> Floats:
        """The inertial angular velocity in the launch frame."""
        return self._in_launch_frame(self.body_rates_rad_s)

    def columns(self) -> dict[str, Floats]:
        """Return the columns that a rigid body adds to trajectory.csv."""
        names = ("ax", "ay", "az", "wx_rad_s", "wy_rad_s", "wz_rad_s", "qw", "qx", "qy", "qz")
        table = np.hstack((self.axis, self.angular_velocity_rad_s, self.quaternion))
        return dict(zip(names, table.T, strict=True)) | self.control

    def peaks(self) -> dict[str, float]:
        """Return the least of each margin and the most of all else, under names such as max_gimbal_deg.

        The pointing error counts only in burns. In a coast it is the harmless lag of a slew.
        """
        peaks = {
            "max_body_rate_deg_s": float(np.degrees(np.linalg.norm(self.body_rates_rad_s, axis=1).max()))
        }
        for name, values in self.control.items():
            if name == "pointing_error_deg" and self.burning is not None:
                values = values * self.burning
            worst = "min" if "margin" in name else "max"
            peaks[f"{worst}_{name}"] = float(getattr(values, worst)())
        return peaks

    def _in_launch_frame(self, vectors: Floats) -> Floats:
        scalar, vector = self.quaternion[:, :1], self.quaternion[:, 1:]
        twice_across = 2 * np.cross(vector, vectors)
        return np.asarray(vectors + scalar * twice_across + np.cross(vector, twice_across))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A path in the launch frame, one row for each instant. Each phase has a row at its start and its end."""

    time_s: Floats
    phase: tuple[str, ...]
    position_m: Floats
    velocity_m_s: Floats
    mass_kg: Floats
    direction: Floats
    """The unit vector of the thrust, or zero in a coast."""
    dynamic_pressure_Pa: Floats
    heat_flux_W_m2: Floats
    quantities: dict[str, Floats] = field(default_factory=dict)
    """The quantity of every path constraint, by its key, whether or not it applies at that instant."""
    throttle: dict[str, Floats] = field(default_factory=dict)
    """The level of each stage that can throttle, or zero while it does not burn."""
    attitude: Attitude | None = None
    """The rotation of a rigid body. A plan and a point mass have none."""


@dataclass(frozen=True)
class Impact:
    latitude_deg: float
    longitude_deg: float
    time_s: float


@dataclass(frozen=True, eq=False)
class Fall:
    """A dropped body's path from its release. `impact` is None if it stays in orbit."""

    time_s: Floats
    position_m: Floats
    impact: Impact | None
