"""The state and the command as flat, named numbers, and the law that translates to and from them."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from guidance.client.runner import ExternalLaw, LawFailed
from guidance.laws.open_loop import OpenLoop
from interfaces.fields import Vector
from interfaces.messages import Command, FlightPlan, Report, State, Steering, Throttle
from interfaces.mission import Mission, Phase
from interfaces.motors import motor_curve
from interfaces.orbits import Elements, target_orbits

SHARE_OF_TIMEOUT = 0.8
"""A computer is given up before the simulator gives up on guidance, so that the flight records the cause."""

_STEERING_CODES = {None: 0, "vertical": 1, "gravity-turn": 2, "optimal": 3}
_FULL_THROTTLE = Throttle(time_s=(0.0,), levels=(1.0,))


class Inputs(NamedTuple):
    """What a computer is told. NaN is a value that is not measured, or an element that is free.

    A serial frame has the signals in this order, so a new one goes at the end.
    """

    time_s: float
    phase: float
    phase_time_s: float
    x_m: float
    y_m: float
    z_m: float
    vx_m_s: float
    vy_m_s: float
    vz_m_s: float
    mass_kg: float
    fx_m_s2: float
    fy_m_s2: float
    fz_m_s2: float
    axis_x: float
    axis_y: float
    axis_z: float
    thrust_N: float
    mass_flow_kg_s: float
    tail_off_s: float
    steering: float
    nominal_end_in_s: float
    final_burn: float
    target_phase: float
    target_perigee_km: float
    target_apogee_km: float
    target_c3_km2_s2: float
    target_inclination_deg: float
    target_raan_deg: float
    target_argument_of_perigee_deg: float
    mu_m3_s2: float
    radius_m: float


class Outputs(NamedTuple):
    """What a computer answers. Each default means "as the nominal plan has it"."""

    ux: float = 0.0
    uy: float = 0.0
    uz: float = 0.0
    throttle: float = 0.0
    end_in_s: float = -1.0


class SignalLaw(ExternalLaw):
    """Flies the nominal plan, and replaces each part of it for which the computer gives a value."""

    def __init__(self, mission: Mission, nominal: FlightPlan) -> None:
        self._mission, self._nominal = mission, nominal
        self._open_loop = OpenLoop(mission, nominal)
        self._indices = {phase.name: index for index, phase in enumerate(mission.phases)}
        self._curves = {name: motor_curve(stage) for name, stage in mission.stages.items()}
        self._targets = _targets_by_burn(mission)
        # A table stays in force until it is replaced. So once the computer has changed a phase's, the nominal
        # one must be sent whenever it gives no value.
        self._steered: set[str] = set()
        self._throttled: set[str] = set()

    @abstractmethod
    def exchange(self, inputs: Inputs) -> Outputs:
        """Give the computer one state, and return its answer."""

    @abstractmethod
    def report(self) -> Report | None:
        """Return what there is to report about the computer since the last exchange."""

    def command(self, state: State) -> Command:
        outputs = self.exchange(self._inputs(state))
        for name, value in outputs._asdict().items():
            if not math.isfinite(value):
                raise LawFailed(f"the flight computer answered {name} = {value}")
        phases = self._mission.phases[self._indices[state.phase] :]
        planned = self._open_loop.command(state)
        ends_s = planned.phase_ends_s
        if outputs.end_in_s >= 0:
            end_s, planned_s = state.time_s + outputs.end_in_s, ends_s[state.phase]
            ends_s = {name: end_s + (later_s - planned_s) for name, later_s in ends_s.items()}
        return Command(
            steering=planned.steering | self._steering(phases, outputs),
            throttle=planned.throttle | self._throttle(phases[0], outputs.throttle),
            phase_ends_s=ends_s,
            report=self.report(),
        )

    def _inputs(self, state: State) -> Inputs:
        mission, index = self._mission, self._indices[state.phase]
        phase, phase_time_s = mission.phases[index], state.time_s - state.phase_start_s
        target_index = min((it for it in self._targets if it >= index), default=-1)
        target = self._targets.get(target_index, Elements())
        to_target = mission.phases[index : target_index + 1]
        unbroken = all(it.steering == "optimal" and set(it.burn) == set(phase.burn) for it in to_target)
        thrust_N, flow_kg_s = self._thrust_and_flow(state)
        values = {
            "time_s": state.time_s,
            "phase": index,
            "phase_time_s": phase_time_s,
            **_components("{}_m", state.position_m),
            **_components("v{}_m_s", state.velocity_m_s),
            "mass_kg": state.mass_kg,
            **_components("f{}_m_s2", state.acceleration_m_s2),
            **_components("axis_{}", state.attitude),
            "thrust_N": thrust_N,
            "mass_flow_kg_s": flow_kg_s,
            "tail_off_s": max((mission.stages[name].tail_off_s for name in state.burning), default=0.0),
            "steering": _STEERING_CODES[phase.steering],
            "nominal_end_in_s": self._nominal.durations_s[phase.name] - phase_time_s,
            "final_burn": target_index >= 0 and unbroken,
            "target_phase": target_index,
            **{f"target_{element}": value for element, value in vars(target).items()},
            "mu_m3_s2": mission.earth.mu_m3_s2,
            "radius_m": mission.earth.radius_m,
        }
        ordered = (values[name] for name in Inputs._fields)
        return Inputs._make(math.nan if value is None else float(value) for value in ordered)

    def _thrust_and_flow(self, state: State) -> tuple[float, float]:
        """Return the vacuum thrust and the flow of the burning stages, by their data, at their levels now."""
        thrust_N = flow_kg_s = 0.0
        for name in state.burning:
            curve, level = self._curves[name], state.throttle.get(name, 1.0)
            clock_s = state.full_throttle_s.get(name, state.burned_s.get(name, 0.0))
            thrust_N += level * float(np.interp(clock_s, curve.time_s, curve.vacuum_thrust_N))
            flow_kg_s += level * float(np.interp(clock_s, curve.time_s, curve.flow_kg_s))
        return thrust_N, flow_kg_s

    def _steering(self, phases: tuple[Phase, ...], outputs: Outputs) -> dict[str, Steering]:
        """Return the table of this burn or, in a coast, of the next one, to which the vehicle then turns."""
        burn = next((phase.name for phase in phases if phase.burn), None)
        if burn is None:
            return {}
        if largest := max(abs(outputs.ux), abs(outputs.uy), abs(outputs.uz)):
            self._steered.add(burn)
            direction = (outputs.ux / largest, outputs.uy / largest, outputs.uz / largest)
            return {burn: Steering(time_s=(0.0,), vectors=(direction,))}
        return {burn: self._nominal.steering[burn]} if burn in self._steered else {}

    def _throttle(self, phase: Phase, level: float) -> dict[str, dict[str, Throttle]]:
        stages = [name for name in phase.burn if self._mission.stages[name].can_throttle]
        if level and stages:
            self._throttled.add(phase.name)
            return {phase.name: dict.fromkeys(stages, Throttle(time_s=(0.0,), levels=(level,)))}
        if phase.name in self._throttled:
            planned = self._nominal.throttle.get(phase.name, {})
            return {phase.name: dict.fromkeys(stages, _FULL_THROTTLE) | planned}
        return {}


def _components(pattern: str, vector: Vector | None) -> dict[str, float | None]:
    return {pattern.format(axis): vector[index] if vector else None for index, axis in enumerate("xyz")}


def _targets_by_burn(mission: Mission) -> dict[int, Elements]:
    """Return each target under the index of the burn that reaches it, since a coast may follow that burn."""
    burns = [index for index, phase in enumerate(mission.phases) if phase.burn]
    return {
        max((burn for burn in burns if burn <= index), default=index): target
        for index, target in target_orbits(mission).items()
    }
