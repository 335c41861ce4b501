"""The true vehicle: its masses, its attitude and its motion. The sequencer tells it what to do and when."""

import math
from bisect import bisect_right
from copy import copy

from interfaces.frames import pad_state
from interfaces.messages import Command, Steering
from interfaces.mission import FAIRING, Mission
from simulator.autopilot import Pointing, commanded_axis, follow, is_ideal, tilted
from simulator.clock import seconds, ticks
from simulator.conditions import FlightStatus, StageTruth, Truth
from simulator.dynamics import Acceleration, Airflow, Motion, Shape, World, runge_kutta, time_to_ground
from simulator.falls import Release
from simulator.motor import Motor
from simulator.record import FlightEnded
from simulator.recorder import JUMP_STEP_S, Row
from simulator.rows import Rows
from simulator.throttle import Throttles
from simulator.vectors import ZERO, Vec, combine, unit

# Every step leaves a row, and straight lines between the rows' directions must give the same flight again.
_COAST_STEP_S = 5.0
_BURN_STEP_S = 0.5
_FINE_STEP_S = 0.1
_SHORTEST_TABLE_STEP_S = 0.01
_FINE_BELOW_M_S = 150.0  # the airflow swings fast at low speed
_FINE_ABOVE_RAD_S = math.radians(1.0)
_JUMP = 2e-5  # in radians of direction, or in the throttle's level
_LIFT_OFF_M = 1e-8


class Vehicle:
    def __init__(self, mission: Mission, truth: Truth, plane_normal: Vec) -> None:
        self._mission = mission
        self._plane_normal = unit(plane_normal)
        self._ideal, self._senses_wind = is_ideal(mission.autopilot), mission.autopilot.senses_wind
        self._shape = Shape(mission.vehicle.drag_coefficient, mission.vehicle.reference_area_m2)
        self.world = World(mission.earth, truth)
        self.motors = {
            name: Motor(stage, truth.stages.get(name, StageTruth())) for name, stage in mission.stages.items()
        }
        self.throttled = {name: motor for name, motor in self.motors.items() if motor.stage.can_throttle}
        self._crooked = {name for name, motor in self.motors.items() if any(motor.tilt)}
        self.lit: dict[str, Motor] = {}
        self.releases: dict[str, Release] = {}
        self.mass_kg = self._weighed_kg()
        self._fall_drag = truth.fall_drag or 1.0
        self._steering: dict[str, Steering] = {}
        self._throttles = Throttles(mission)
        self._assumed_winds = (mission.earth.wind_m_s,) if mission.earth.wind_m_s else ()
        self.tick = self._phase_tick = self._phase_index = 0
        self._phase = mission.phases[0]
        self._aim = self._phase
        """The burn whose steering the axis follows: this phase, or the one that a coast leads to."""
        self._pad = tuple(pad_state(mission)[0].tolist())
        self._airborne = False
        self.motion = self._on_the_pad(0.0)
        self._air = self.world.airflow(self.motion)
        self._pad_altitude_m = self._air.altitude_m
        self.axis = unit(self._air.vertical)
        self._turn_rad_s = 0.0
        self.rows = Rows()
        self._phase_rows = 0

    @property
    def fairing_on(self) -> bool:
        return FAIRING not in self.releases

    def _weighed_kg(self) -> float:
        vehicle = self._mission.vehicle
        mass_kg = (vehicle.payload_kg or 0.0) + (vehicle.fairing_kg if self.fairing_on else 0.0)
        for name, motor in self.motors.items():
            if name not in self.releases:
                mass_kg += motor.dry_kg + motor.propellant_kg
        return mass_kg

    def felt_acceleration(self) -> Vec:
        return combine(1.0, self._acceleration_now(), -1.0, self.world.gravity(self.motion))

    def thrust_direction(self) -> Vec:
        if not self.lit:
            return ZERO
        tilt = self._tilt()
        return tilted(self.axis, self._plane_normal, *tilt) if tilt else self.axis

    def levels(self) -> dict[str, float]:
        """Of the stages that can throttle."""
        return {
            name: motor.throttle.level if name in self.lit else 0.0 for name, motor in self.throttled.items()
        }

    def begin_phase(self, index: int) -> None:
        phases = self._mission.phases
        self._phase, self._phase_tick, self._phase_rows = phases[index], self.tick, 0
        self._phase_index = index
        self._aim = next((phase for phase in phases[index:] if phase.burn), self._phase)
        self._point()
        self._set_throttles()

    def end_phase(self) -> None:
        """Even a phase of no length has a row at its first instant and a row at its last."""
        while self._phase_rows < 2:
            self._record(self.thrust_direction(), thrusting=False)

    def obey(self, command: Command) -> None:
        self._steering.update(command.steering)
        self._throttles.command(command.throttle)
        if command.assumed_wind_m_s:
            self._assumed_winds = (command.assumed_wind_m_s,)
        self._point()
        self._set_throttles()

    def put_out(self, stage: str) -> None:
        self.lit.pop(stage, None)
        self.motors[stage].end_tail_off()
        self._set_throttles()

    def drop(self, body: str) -> Release:
        if motor := self.motors.get(body):
            mass_kg = (motor.dry_kg + motor.propellant_kg) / motor.stage.count
        else:
            mass_kg = self._mission.vehicle.fairing_kg
        coefficient, area_m2 = self._mission.fall_drag(body)
        shape = Shape(coefficient, self._fall_drag * area_m2)
        self.releases[body] = Release(seconds(self.tick), self.motion, mass_kg, shape)
        self.lit.pop(body, None)
        self.mass_kg = self._weighed_kg()
        return self.releases[body]

    def advance(self, tick: int) -> None:
        """Fly to an instant before which no motor starts or stops. Reaching the ground ends the flight."""
        while self.tick < tick:
            self.step_towards(tick)

    def step_towards(self, tick: int) -> None:
        direction = self.thrust_direction()
        if not self._phase_rows:
            self._record(direction)
        if self._controls_jumped(direction):
            step_s = min([JUMP_STEP_S, *(motor.throttle.until_corner_s for motor in self.lit.values())])
        else:
            step_s = self._longest_step_s()
        self._step(min(max(ticks(step_s), 1), tick - self.tick))

    def course(self) -> tuple[object, ...]:
        """All that the next steps depend on, and that anything but a step can change."""
        motors = [(name, it.health, it.efficiency, it.throttle) for name, it in self.lit.items()]
        orders = self._steering.get(self._aim.name), self._throttles.of(self._phase), self._assumed_winds
        return self.tick, self._phase_index, self._phase_rows, self.mass_kg, self.axis, motors, orders

    def twin(self) -> "Vehicle":
        """Its steps leave this one as it is. Of the rows it has only the last."""
        twin = copy(self)
        twin.lit = {name: copy(motor) for name, motor in self.lit.items()}
        twin.throttled = {name: twin.lit.get(name) or copy(it) for name, it in self.throttled.items()}
        twin.motors = self.motors | twin.lit | twin.throttled
        twin.rows = Rows()
        twin.rows.append(self.rows[-1])
        return twin

    def take_over(self, twin: "Vehicle") -> None:
        """The steps that a twin has flown become this one's."""
        for row in twin.rows[1:]:
            self.rows.append(row)
        vars(self).update(vars(twin), rows=self.rows)

    def _controls_jumped(self, direction: Vec) -> bool:
        last = self.rows[-1]
        if self.throttled and math.dist(tuple(self.levels().values()), last.levels) > _JUMP:
            return True
        return math.dist(direction, last.direction) > _JUMP

    def _set_throttles(self) -> None:
        for name, motor in self.throttled.items():
            if not motor.tailing_off:
                motor.throttle = self._throttles.ramp(
                    self._phase, name, seconds(self.tick - self._phase_tick)
                )

    def _longest_step_s(self) -> float:
        step_s = min(
            _COAST_STEP_S, self.world.longest_step_s(self.motion, self._air, self._shape, self.mass_kg)
        )
        if self.lit or self._phase.burn:
            fine = self._air.speed_m_s < _FINE_BELOW_M_S or self._turn_rad_s > _FINE_ABOVE_RAD_S
            step_s = min(step_s, _FINE_STEP_S if fine and self.lit else _BURN_STEP_S)
            for motor in self.lit.values():
                step_s = min(step_s, motor.until_corner_s)
            if table := self._steering.get(self._phase.name):
                phase_time_s = seconds(self.tick - self._phase_tick)
                knot = bisect_right(table.time_s, phase_time_s + 1e-6)
                if knot < len(table.time_s):
                    step_s = min(step_s, max(table.time_s[knot] - phase_time_s, _SHORTEST_TABLE_STEP_S))
        return step_s

    def _step(self, step: int) -> None:
        step_s = seconds(step)
        pointing = self._pointing(step_s)
        acceleration = self._acceleration(self._thrust_line(pointing))
        motion = runge_kutta(acceleration, self.motion, step_s)
        air = self.world.airflow(motion)
        crashed = self._airborne and air.altitude_m <= 0
        if crashed:
            step = ticks(time_to_ground(acceleration, self.motion, step_s, self.world))
            step_s = seconds(step)
            motion = runge_kutta(acceleration, self.motion, step_s)
            air = self.world.airflow(motion)
        elif not self._airborne:
            self._airborne = bool(self.lit) and air.altitude_m > self._pad_altitude_m + _LIFT_OFF_M
            if not self._airborne:
                motion = self._on_the_pad(seconds(self.tick + step))
                air = self.world.airflow(motion)
        axis = pointing(step_s, motion, air)
        self._turn_rad_s = math.dist(axis, self.axis) / step_s if step else 0.0
        for motor in self.lit.values():
            motor.run(step_s)
        if self.lit:
            self.mass_kg = self._weighed_kg()
        self.tick, self.motion, self._air, self.axis = self.tick + step, motion, air, axis
        self._set_throttles()
        self._record(self.thrust_direction())
        if crashed:
            when = f"{seconds(self.tick):.1f} s, in phase {self._phase.name}"
            raise FlightEnded(FlightStatus.CRASHED, f"the vehicle hit the ground at {when}")

    def _on_the_pad(self, time_s: float) -> Motion:
        """The pad holds the vehicle until the thrust lifts it."""
        from_axis_m, _, z = self._pad
        rate = self.world.rotation_rad_s
        x, y = from_axis_m * math.cos(rate * time_s), from_axis_m * math.sin(rate * time_s)
        return x, y, z, -rate * y, rate * x, 0.0

    def _assumed_airflow(self, motion: Motion, air: Airflow) -> Vec:
        """The velocity through the air, as the autopilot takes it to be."""
        if self._senses_wind:
            return air.velocity_m_s
        return self.world.through_the_air(motion, air.altitude_m, air.vertical, self._assumed_winds)

    def _command(self) -> Pointing:
        aim = self._aim
        phase_time_s = seconds(self.tick - self._phase_tick) if aim is self._phase else None
        return commanded_axis(
            aim, self._steering.get(aim.name), phase_time_s, self._assumed_airflow, self.axis
        )

    def _point(self) -> None:
        if self._ideal or not self._phase.burn:
            self.axis = self._command()(0.0, self.motion, self._air)

    def _pointing(self, step_s: float) -> Pointing:
        """The vehicle's axis through the next step."""
        command, before = self._command(), self.axis
        if self._ideal or not self._phase.burn:
            return command
        table = self._steering.get(self._phase.name)
        ahead = (self.motion, self._air) if table and table.frame == "inertial" else self._ahead(step_s)
        commands = command(0.0, self.motion, self._air), command(step_s, *ahead)
        after = follow(self._mission.autopilot, before, *commands, step_s)
        return lambda time_s, *_: unit(combine(step_s - time_s, before, time_s, after), otherwise=after)

    def _ahead(self, step_s: float) -> tuple[Motion, Airflow]:
        """At the step's end, for a command that follows the airflow. One Euler step predicts it well."""
        if not self._airborne:
            return self.motion, self._air
        position, velocity, pull = self.motion[:3], self.motion[3:], self._acceleration_now()
        ahead = combine(1.0, position, step_s, velocity) + combine(1.0, velocity, step_s, pull)
        return ahead, self.world.airflow(ahead)

    def _tilt(self) -> tuple[float, float] | None:
        """The tangents of the thrust's misalignment in pitch and yaw, if it has any."""
        if self._crooked.isdisjoint(self.lit):
            return None
        if len(self.lit) == 1:
            return next(iter(self.lit.values())).tilt
        total_N = pitch = yaw = 0.0
        for motor in self.lit.values():
            thrust_N = max(motor.burn().vacuum_thrust_N[0], 1e-9)
            total_N, pitch, yaw = (
                total_N + thrust_N,
                pitch + thrust_N * motor.tilt[0],
                yaw + thrust_N * motor.tilt[1],
            )
        return pitch / total_N, yaw / total_N

    def _thrust_line(self, pointing: Pointing) -> Pointing:
        if (tilt := self._tilt()) is None:
            return pointing
        normal, (pitch, yaw) = self._plane_normal, tilt
        return lambda time_s, motion, air: tilted(pointing(time_s, motion, air), normal, pitch, yaw)

    def _acceleration(self, thrust_line: Pointing) -> Acceleration:
        """The equations of motion, from now until the next corner of any motor's curves."""
        world, shape, start_kg = self.world, self._shape, self.mass_kg
        start, start_air = self.motion, self._air
        burns = [motor.burn() for motor in self.lit.values()]

        def acceleration(time_s: float, motion: Motion) -> Vec:
            air = start_air if motion is start else world.airflow(motion)
            mass_kg, thrust_N = start_kg, 0.0
            for burn in burns:
                mass_kg -= burn.burnt_kg(time_s)
                thrust_N += burn.thrust_N(time_s, air.pressure_Pa)
            unpowered = world.unpowered(motion, air, shape, mass_kg)
            if not thrust_N:
                return unpowered
            return combine(1.0, unpowered, thrust_N / mass_kg, thrust_line(time_s, motion, air))

        return acceleration

    def _acceleration_now(self) -> Vec:
        mass_kg = self.mass_kg
        unpowered = self.world.unpowered(self.motion, self._air, self._shape, mass_kg)
        return combine(1.0, unpowered, self._thrust_N() / mass_kg, self.thrust_direction())

    def _thrust_N(self) -> float:
        thrust_N = 0.0
        for motor in self.lit.values():
            thrust_N += motor.burn().thrust_N(0.0, self._air.pressure_Pa)
        return thrust_N

    def _record(self, direction: Vec, *, thrusting: bool = True) -> None:
        """A burn of no length has a direction, but puts no load on the vehicle."""
        row = Row(
            time_s=seconds(self.tick),
            phase=self._phase_index,
            motion=self.motion,
            mass_kg=self.mass_kg,
            direction=direction,
            attitude=self.axis if self._phase.burn else ZERO,
            thrust_N=self._thrust_N() if thrusting else 0.0,
            levels=tuple(self.levels().values()) if self.throttled else (),
            air=self._air,
            assumed_airflow_m_s=self._assumed_airflow(self.motion, self._air),
        )
        self.rows.append(row)
        self._phase_rows += 1
