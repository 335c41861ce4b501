"""The engines' logic: ignition, throttle, cut-off and burn-out, with the scripted engine faults."""

from bisect import bisect_right
from collections.abc import Callable, Mapping

from interfaces.messages import Throttle
from interfaces.mission import Mission, Phase
from simulator.clock import NEVER, SAME_INSTANT_S, seconds, ticks
from simulator.conditions import StageTruth, Truth
from simulator.faults import Schedule
from simulator.motor import Burn, Motor, Ramp

_GIVE_UP_S = 10.0  # a stage that has failed to light counts as empty after this long


class Engines:
    """The motors of every stage. `now` is always the current tick."""

    def __init__(
        self, mission: Mission, truth: Truth, faults: Schedule, log_event: Callable[[str, str], None]
    ) -> None:
        self._faults, self._log_event = faults, log_event
        self.motors = {
            name: Motor(stage, truth.stages.get(name, StageTruth())) for name, stage in mission.stages.items()
        }
        self.throttleable = {name: motor for name, motor in self.motors.items() if motor.stage.can_throttle}
        self.lit: dict[str, Motor] = {}
        self.stuck_gimbals: frozenset[str] = frozenset()
        self._attached = dict(self.motors)
        self._phase, self._phase_tick = mission.phases[0], 0
        self._throttle_tables: dict[tuple[str, str], Throttle] = {}
        self._lights_at: dict[str, int] = {}
        self._lit_at: dict[str, int] = {}
        self._dead_at: dict[str, int] = {}
        self._tail_ends_at: dict[str, int] = {}

    @property
    def only_tailing_off(self) -> bool:
        """Whether there is still thrust, and all of it comes from stages that have been cut off."""
        return bool(self.lit) and all(motor.tailing_off for motor in self.lit.values())

    def masses_kg(self) -> dict[str, float]:
        return {name: motor.dry_kg + motor.propellant_kg for name, motor in self._attached.items()}

    def burns(self) -> dict[str, Burn]:
        return {name: motor.burn() for name, motor in self.lit.items()}

    def levels(self) -> dict[str, float]:
        """Return the level of each stage that can throttle, which is zero unless it is lit."""
        return {
            name: motor.throttle.level if name in self.lit else 0.0
            for name, motor in self.throttleable.items()
        }

    def is_spent(self, name: str, now: int) -> bool:
        return name not in self._attached or self._dead_at.get(name, NEVER) <= now or self.motors[name].empty

    def next_change(self, now: int) -> int:
        """Return the next tick at which a stage may light, burn out, end its tail-off or be given up."""
        changes = (
            *(now + max(ticks(motor.until_empty_s), 1) for motor in self.lit.values()),
            *self._lights_at.values(),
            *self._dead_at.values(),
            *self._tail_ends_at.values(),
        )
        return min((tick for tick in changes if tick > now), default=NEVER)

    def begin_phase(self, phase: Phase, now: int) -> None:
        """Set the phase's throttle levels, and schedule the ignition of its stages."""
        self._phase, self._phase_tick = phase, now
        self._set_throttles(now)
        late = [fault for fault in self._faults.active("late-ignition", now) if fault.phase == phase.name]
        delay = max((ticks(fault.duration_s or 0.0) for fault in late), default=0)
        fails = any(fault.phase == phase.name for fault in self._faults.active("failed-relight", now))
        for name in phase.burn:
            if name in self._tail_ends_at:
                self._shut_down(name, now)  # it is lit afresh below
            if name in self.lit or name in self._dead_at or self.is_spent(name, now):
                continue
            if fails:
                self._dead_at[name] = now + ticks(_GIVE_UP_S)
            else:
                self._lights_at.setdefault(name, now + delay)

    def cut_off(self, now: int, *, keep: tuple[str, ...]) -> None:
        """Cut off every stage that allows it, except those in `keep`."""
        self._lights_at = {name: tick for name, tick in self._lights_at.items() if name in keep}
        for name, motor in list(self.lit.items()):
            if name in keep or not motor.stage.can_cut_off or motor.tailing_off:
                continue
            self._log_event("cut-off", name)
            if motor.tail_off_s and self._lit_at[name] < now:  # a burn of no length has built up no thrust
                motor.begin_tail_off()
                self._tail_ends_at[name] = now + ticks(motor.tail_off_s)
            else:
                self._shut_down(name, now)

    def drop(self, name: str) -> None:
        del self._attached[name]
        self.lit.pop(name, None)

    def command_throttle(self, tables: Mapping[str, Mapping[str, Throttle]], now: int) -> None:
        for phase, by_stage in tables.items():
            self._throttle_tables |= {(phase, stage): table for stage, table in by_stage.items()}
        self._set_throttles(now)

    def run(self, step_s: float, now: int) -> None:
        """Burn the propellant of the step that has just ended."""
        for motor in self.lit.values():
            motor.run(step_s)
        self._set_throttles(now)

    def update(self, now: int) -> None:
        """Carry out the ignitions, burn-outs and faults that are due."""
        for name in _due(self._lights_at, now):
            del self._lights_at[name]
            self.lit[name], self._lit_at[name] = self.motors[name], now
            self._log_event("ignition", name)
        for name in _due(self._tail_ends_at, now):
            self._shut_down(name, now)
        self.stuck_gimbals = frozenset(
            fault.stage or "" for fault in self._faults.active("stuck-gimbal", now)
        )
        losses = self._faults.active("thrust-loss", now)
        for name, motor in list(self.lit.items()):
            motor.health = motor.efficiency = 1.0
            for loss in losses:
                if loss.stage == name and loss.keeps_flow:
                    motor.efficiency *= 1.0 - (loss.fraction or 0.0)
                elif loss.stage == name:
                    motor.health *= 1.0 - (loss.fraction or 0.0)
            if motor.empty:
                self._shut_down(name, now)
                self._log_event("burn-out", name)

    def _shut_down(self, name: str, now: int) -> None:
        self.lit.pop(name, None)
        self._tail_ends_at.pop(name, None)
        self.motors[name].end_tail_off()
        self._set_throttles(now)

    def _set_throttles(self, now: int) -> None:
        phase = self._phase
        for name, motor in self.throttleable.items():
            if motor.tailing_off:
                continue
            table = self._throttle_tables.get((phase.name, name))
            if table is None or name in phase.throttle:
                motor.throttle = Ramp(phase.throttle.get(name, 1.0))
            else:
                motor.throttle = _ramp_at(table, seconds(now - self._phase_tick), motor.stage.min_throttle)


def _due(instants: dict[str, int], now: int) -> list[str]:
    return [name for name, tick in instants.items() if tick <= now]


def _ramp_at(table: Throttle, phase_time_s: float, least_level: float) -> Ramp:
    """Return the straight piece of a throttle table that starts at this time, with its levels clipped."""
    ahead = bisect_right(table.time_s, phase_time_s + SAME_INSTANT_S)
    before, after = (
        min(max(table.levels[knot], least_level), 1.0)
        for knot in (max(ahead - 1, 0), min(ahead, len(table.levels) - 1))
    )
    if ahead == len(table.time_s):
        return Ramp(after)
    until_s = table.time_s[ahead] - phase_time_s
    since_s = max(phase_time_s - table.time_s[max(ahead - 1, 0)], 0.0)
    level = before + (after - before) * since_s / (since_s + until_s)
    return Ramp(level, (after - level) / until_s, until_s)
