"""What a plant of your own is given and must answer. `Plant` is the protocol."""

from simulator.dynamics import World
from simulator.plant import AttitudeCommand, Configuration, Plant, Rotation, pad_motion
from simulator.point_mass import PointMass

__all__ = ["AttitudeCommand", "Configuration", "Plant", "PointMass", "Rotation", "World", "pad_motion"]
