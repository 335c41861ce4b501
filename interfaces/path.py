"""What a path constraint may read. Guidance and the simulator each fill it in from their own physics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from interfaces.fields import Floats


@dataclass(eq=False)
class PathPoints:
    """One row a point. Vectors are [point, 3], in the launch frame."""

    time_s: Floats
    """From lift-off."""
    phase: NDArray[np.int64]
    """The index in `mission.phases`."""
    position_m: Floats
    velocity_m_s: Floats
    mass_kg: Floats
    altitude_m: Floats
    density_kg_m3: Floats
    airspeed_m_s: Floats
    air_velocity_m_s: Floats
    """Of the vehicle through the air."""
    assumed_air_velocity_m_s: Floats
    """The same as the autopilot takes it to be. It differs only if the autopilot does not sense the wind."""
    thrust_direction: Floats
    """A unit vector; zero while nothing burns."""
    attitude: Floats
    """The vehicle's axis in a burn phase; zero in a coast, where a point mass has none to speak of."""
    felt_acceleration_m_s2: Floats
    """Thrust and drag over mass."""
