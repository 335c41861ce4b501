"""Launch windows: the times of a day at which a launcher can reach a plane that is fixed among the stars."""

from ascentloop.windows.result import LiftOff, Window, Windows
from ascentloop.windows.running import window

__all__ = ["LiftOff", "Window", "Windows", "window"]
