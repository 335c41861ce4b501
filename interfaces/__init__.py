"""What guidance and the simulator agree on: the mission, the wire, frames and the standard air."""
