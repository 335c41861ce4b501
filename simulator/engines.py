"""Lighting and stopping the stages as the hardware allows, with the scripted engine faults."""

from collections.abc import Callable

from interfaces.mission import Phase
from simulator.clock import NEVER, ticks
from simulator.faults import Schedule
from simulator.vehicle import Vehicle

GIVE_UP_S = 10.0
"""A stage that has failed to light counts as empty after this long."""


class Engines:
    def __init__(self, vehicle: Vehicle, faults: Schedule, note: Callable[[str, str], None]) -> None:
        self._vehicle, self._faults, self._note = vehicle, faults, note
        self._lights_at: dict[str, int] = {}
        self._lit_at: dict[str, int] = {}
        self._dead_at: dict[str, int] = {}
        self._tail_ends_at: dict[str, int] = {}

    @property
    def only_tailing_off(self) -> bool:
        """Whether there is thrust still, and all of it is from stages that have been cut off."""
        lit = self._vehicle.lit.values()
        return bool(lit) and all(motor.tailing_off for motor in lit)

    def start(self, phase: Phase) -> None:
        vehicle, now = self._vehicle, self._vehicle.tick
        late = [fault for fault in self._faults.active("late-ignition", now) if fault.phase == phase.name]
        delay = max((ticks(fault.duration_s or 0.0) for fault in late), default=0)
        fails = any(fault.phase == phase.name for fault in self._faults.active("failed-relight", now))
        for name in phase.burn:
            if name in self._tail_ends_at:
                self._put_out(name)  # to be lit afresh
            if name in vehicle.lit or name in self._dead_at or self.is_spent(name):
                continue
            if fails:
                self._dead_at[name] = now + ticks(GIVE_UP_S)
            else:
                self._lights_at.setdefault(name, now + delay)

    def stop(self, *, but: tuple[str, ...]) -> None:
        """Cut off whatever can be, except the stages that burn on."""
        self._lights_at = {name: tick for name, tick in self._lights_at.items() if name in but}
        now = self._vehicle.tick
        for name, motor in list(self._vehicle.lit.items()):
            if name in but or not motor.stage.can_cut_off or motor.tailing_off:
                continue
            self._note("cut-off", name)
            if motor.tail_off_s and self._lit_at[name] < now:  # a burn of no length has built up no thrust
                motor.begin_tail_off()
                self._tail_ends_at[name] = now + ticks(motor.tail_off_s)
            else:
                self._put_out(name)

    def _put_out(self, name: str) -> None:
        self._vehicle.put_out(name)
        self._tail_ends_at.pop(name, None)

    def update(self) -> None:
        """Carry out the ignitions, burn-outs and losses of thrust that are due at this instant."""
        vehicle, now = self._vehicle, self._vehicle.tick
        for name in _due(self._lights_at, now):
            del self._lights_at[name]
            vehicle.lit[name], self._lit_at[name] = vehicle.motors[name], now
            self._note("ignition", name)
        for name in _due(self._tail_ends_at, now):
            self._put_out(name)
        losses = self._faults.active("thrust-loss", now)
        for name, motor in list(vehicle.lit.items()):
            motor.health = motor.efficiency = 1.0
            for loss in losses:
                if loss.stage == name and loss.keeps_flow:
                    motor.efficiency *= 1.0 - (loss.fraction or 0.0)
                elif loss.stage == name:
                    motor.health *= 1.0 - (loss.fraction or 0.0)
            if motor.empty:
                self._put_out(name)
                self._note("burn-out", name)

    def is_spent(self, name: str) -> bool:
        vehicle = self._vehicle
        gone = name in vehicle.releases or self._dead_at.get(name, NEVER) <= vehicle.tick
        return gone or vehicle.motors[name].empty

    def next_change(self) -> int:
        now = self._vehicle.tick
        burn_outs = [now + max(ticks(motor.until_empty_s), 1) for motor in self._vehicle.lit.values()]
        changes = (
            *burn_outs,
            *self._lights_at.values(),
            *self._dead_at.values(),
            *self._tail_ends_at.values(),
        )
        return min((tick for tick in changes if tick > now), default=NEVER)


def _due(instants: dict[str, int], now: int) -> list[str]:
    return [name for name, tick in instants.items() if tick <= now] if instants else []
