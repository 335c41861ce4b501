"""The vehicle's next steps, flown on a twin while guidance works. Most commands change none of them."""

from collections.abc import Iterator
from contextlib import suppress

from interfaces.messages import Command
from simulator.record import FlightEnded
from simulator.vehicle import Vehicle

_NO_NEWS = Command.model_construct()


class Rehearsal:
    def __init__(self, vehicle: Vehicle, tick: int) -> None:
        self._twin, self._tick = vehicle.twin(), tick
        self._twin.obey(_NO_NEWS)
        self._course = self._twin.course()
        self._is_sound = True

    def steps(self) -> Iterator[None]:
        """It may be left at any yield. The vehicle then flies the rest itself."""
        with suppress(FlightEnded):
            while self._twin.tick < self._tick:
                self._is_sound = False  # a crash is for the vehicle to find
                self._twin.step_towards(self._tick)
                self._is_sound = True
                yield

    def hand_over(self, vehicle: Vehicle, tick: int) -> None:
        """Only if the vehicle, on its way to `tick`, would take the very same steps."""
        if self._is_sound and tick == self._tick and vehicle.course() == self._course:
            vehicle.take_over(self._twin)
