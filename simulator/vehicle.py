"""The true vehicle: its engines, masses and steering tables, which together drive a plant."""

import math
from collections.abc import Callable

from interfaces.messages import Command, Steering
from interfaces.mission import FAIRING, PAYLOAD, Mission
from simulator.aerodynamics import Aerodynamics
from simulator.clock import seconds, ticks
from simulator.conditions import FlightStatus, Truth
from simulator.dynamics import Release, Shape, World
from simulator.engines import Engines
from simulator.plant import AttitudeCommand, Configuration, Plant
from simulator.record import FlightEnded, TrueState
from simulator.recorder import JUMP_STEP_S, Row
from simulator.user_code import UserCode
from simulator.vectors import ZERO, combine

# Every step leaves a row, and straight lines between the rows' directions must give the same flight again.
_COAST_STEP_S = 5.0
_BURN_STEP_S = 0.5
_SHORTEST_TABLE_STEP_S = 0.01
_JUMP = 2e-5  # the least change of the direction, in radians, or of a throttle level that counts as a jump


class Vehicle:
    """The sequencer calls these methods at the instant that `advance` last reached."""

    def __init__(
        self,
        mission: Mission,
        truth: Truth,
        world: World,
        plant: Plant,
        engines: Engines,
        user: UserCode,
        on_row: Callable[[Row], None],
    ) -> None:
        self._mission, self._world, self._on_row = mission, world, on_row
        self._plant, self._engines, self._truth, self._user = plant, engines, truth, user
        self.releases: dict[str, Release] = {}
        """The dropped bodies that are left to fall, which are all but the payload."""
        self._dropped: set[str] = set()
        self._inert_kg, self._payload_kg = mission.inert_masses_kg(), mission.vehicle.payload_kg or 0.0
        self._aerodynamics = Aerodynamics(mission.vehicle, truth)
        self._steering: dict[str, Steering] = {}
        self._assumed_winds = (mission.earth.wind_m_s,) if mission.earth.wind_m_s else ()
        self._tick = self._phase_tick = self._phase_index = self._phase_rows = 0
        self._configure()
        self._steer()

    @property
    def mass_kg(self) -> float:
        return self._configuration.mass_kg

    @property
    def fairing_on(self) -> bool:
        return FAIRING in self._inert_kg

    def true_state(self) -> TrueState:
        plant, phase = self._plant, self._mission.phases[self._phase_index].name
        position, velocity, direction = plant.motion[:3], plant.motion[3:], plant.thrust_direction()
        return TrueState(seconds(self._tick), phase, position, velocity, self.mass_kg, direction)

    def begin_phase(self, index: int) -> None:
        self._phase_index, self._phase_tick, self._phase_rows = index, self._tick, 0
        self._engines.begin_phase(self._mission.phases[index], self._tick)
        self._configure()
        self._steer()

    def end_phase(self) -> None:
        """Close the phase's rows, and cut off the stages that do not burn in the next phase."""
        self.close_rows()
        following = self._mission.phases[self._phase_index + 1 :]
        self._engines.cut_off(self._tick, keep=following[0].burn if following else ())
        self._configure()

    def close_rows(self) -> None:
        """Give even a phase of no length a row at its first instant and a row at its last."""
        while self._phase_rows < 2:
            self._record(loaded=False)

    def update_engines(self) -> None:
        self._engines.update(self._tick)
        self._configure()

    def obey(self, command: Command) -> None:
        self._steering.update(command.steering)
        if command.assumed_wind_m_s:
            self._assumed_winds = (command.assumed_wind_m_s,)
        if command.steering or command.assumed_wind_m_s:
            self._steer()
        if command.throttle:
            self._engines.command_throttle(command.throttle, self._tick)
            self._configure()

    def drop(self, body: str) -> None:
        if stage := self._mission.stages.get(body):
            self._release(body, self._configuration.masses_kg[body] / stage.count)  # each motor falls alone
            self._engines.drop(body)
        elif body == PAYLOAD:
            self._payload_kg = 0.0
        else:
            self._release(body, self._inert_kg.pop(body))
        self._dropped.add(body)
        self._aerodynamics = Aerodynamics(self._mission.vehicle_after(self._dropped), self._truth)
        self._configure()

    def _release(self, body: str, mass_kg: float) -> None:
        coefficient, area_m2 = self._mission.fall_drag(body)
        shape = Shape(coefficient, self._world.fall_drag_factor * area_m2)
        self.releases[body] = Release(seconds(self._tick), self._plant.motion, mass_kg, shape)

    def advance(self, tick: int) -> None:
        """Propagate to a tick before which no motor starts or stops. Losing the vehicle ends the flight."""
        while self._tick < tick:
            if not self._phase_rows:
                self._record()
            step = min(max(ticks(self._next_step_s()), 1), tick - self._tick)
            step_s = self._plant.step(seconds(step))
            self._tick += ticks(step_s)
            self._engines.run(step_s, self._tick)
            if self._configuration.burns:
                self._configure()
            self._record()
            if self._user.failure:
                raise FlightEnded(FlightStatus.MODEL_FAILED, self._user.failure)
            if failure := self._plant.failure:
                when = f"{seconds(self._tick):.1f} s, in phase {self._mission.phases[self._phase_index].name}"
                raise FlightEnded(FlightStatus.CRASHED, f"the vehicle {failure} at {when}")

    def _configure(self) -> None:
        masses_kg, payload_kg = self._engines.masses_kg(), self._payload_kg
        masses_kg.update(self._inert_kg)
        mass_kg, burns = sum(masses_kg.values(), payload_kg), self._engines.burns()
        self._configuration = Configuration(
            mass_kg, masses_kg, payload_kg, burns, self._aerodynamics, self._engines.stuck_gimbals
        )
        self._plant.configure(self._configuration)

    def _steer(self) -> None:
        phases = self._mission.phases[self._phase_index :]
        burn = next((phase for phase in phases if phase.burn), phases[0])
        self._command = AttitudeCommand(
            burn=burn,
            table=self._steering.get(burn.name),
            start_s=seconds(self._phase_tick) if burn is phases[0] else None,
            in_coast=not phases[0].burn,
            held_axis=self._plant.axis,
            world=self._world,
            assumed_winds=None if self._mission.autopilot.senses_wind else self._assumed_winds,
            platform=self._truth.inertial,
        )
        self._plant.steer(self._command)

    def _next_step_s(self) -> float:
        """Choose a step that ends at or before the next corner of the thrust, throttle, steering or gusts."""
        motors, step_s = self._engines.lit.values(), self._plant.longest_step_s()
        if gusts := self._world.gusts:
            air, axis = self._plant.air, self._plant.axis
            step_s = min(step_s, gusts.draw(self._tick, air.speed_m_s, axis, self._world.is_in_the_air(air)))
        if self._controls_have_jumped():
            return min(step_s, JUMP_STEP_S, *(motor.throttle.until_corner_s for motor in motors))
        if not motors and self._command.in_coast:
            return min(step_s, _COAST_STEP_S)
        until_knot_s = max(self._command.until_knot_s(seconds(self._tick)), _SHORTEST_TABLE_STEP_S)
        return min(step_s, _BURN_STEP_S, until_knot_s, *(motor.until_corner_s for motor in motors))

    def _controls_have_jumped(self) -> bool:
        last = self._last_row
        if last.levels and math.dist(tuple(self._engines.levels().values()), last.levels) > _JUMP:
            return True
        return math.dist(self._plant.thrust_direction(), last.thrust_direction) > _JUMP

    def _record(self, *, loaded: bool = True) -> None:
        plant = self._plant
        motion, air, direction = plant.motion, plant.air, plant.thrust_direction()
        thrust_N, specific_force = self._configuration.thrust_N(air.pressure_Pa), plant.specific_force()
        if not loaded:  # a burn of no length has a direction, but puts no load on the vehicle
            thrust_N, specific_force = 0.0, combine(1.0, specific_force, -thrust_N / self.mass_kg, direction)
        self._last_row = Row(
            time_s=seconds(self._tick),
            phase=self._phase_index,
            motion=motion,
            mass_kg=self.mass_kg,
            air=air,
            assumed_air_velocity_m_s=self._command.assumed_air_velocity(motion, air),
            thrust_direction=direction,
            attitude=ZERO if self._command.in_coast else plant.axis,
            specific_force_m_s2=specific_force,
            thrust_N=thrust_N,
            levels=tuple(self._engines.levels().values()),
            rotation=plant.rotation(),
        )
        self._phase_rows += 1
        self._on_row(self._last_row)
