"""A flight as a Gymnasium environment, and the class that flies a trained policy as a guidance law."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ascentloop.errors import InputError, require_extra
from ascentloop.flight import Flight, Simulation
from ascentloop.flight.preparation import PlanLike
from ascentloop.parts import ClassLike, LimitsLike
from ascentloop.scenario import ScenarioLike
from guidance.toolkit.policy import ACTIONS, OBSERVATION_BOUND, OBSERVATIONS, Observation, Pilot, PolicyLaw
from interfaces.messages import State
from simulator.conditions import FlightStatus

require_extra("gymnasium", "gym", "ascentloop.gym")

import gymnasium  # noqa: E402

__all__ = ["ACTIONS", "OBSERVATIONS", "AscentEnv", "PolicyLaw", "final_reward"]

Info: TypeAlias = dict[str, Any]
Reward: TypeAlias = Callable[[Observation, ArrayLike, Info], float]

_MOST_PENALTY = 6.0
"""The errors cost no more than this, so the reward is finite even after an escape."""


def final_reward(observation: Observation, action: ArrayLike, info: Info) -> float:
    """Return 0 until the flight is over. Then return 1 for a success, less log10(1 + the size of the errors).

    That size adds each error as a multiple of its tolerance, each broken limit's excess in percent of its
    bound, and 1 for each requirement missed. The logarithm lets a near miss and a crash both show progress.
    A flight that is cut short loses 6 more, or else a policy could learn to crash before it breaks a limit.
    """
    flight: Flight | None = info.get("flight")
    if flight is None:
        return 0.0
    errors = [abs(check.error) / check.allowed for check in flight.checks]
    for limit in flight.limits.values():
        if not limit.kept and limit.worst is not None and limit.bound:
            errors.append(100 * abs(limit.worst / limit.bound - 1))
    penalty = float(np.fmin(math.log10(1 + len(flight.misses) + sum(errors)), _MOST_PENALTY))
    is_cut_short = flight.status not in (FlightStatus.SUCCESS, FlightStatus.MISSED)
    return flight.succeeded - penalty - is_cut_short * _MOST_PENALTY


class AscentEnv(gymnasium.Env[Observation, ArrayLike]):
    """One episode is one flight, with a step for each state. The zero action flies the nominal plan.

    `reward(observation, action, info)` is called after each step, with the observation and the info that the
    step returns. The other arguments are those of `Simulation`.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        reward: Reward = final_reward,
        plan: PlanLike | None = None,
        limits: LimitsLike = (),
        environment: ClassLike = None,
        plant: ClassLike = None,
        render_mode: None = None,
    ) -> None:
        if not callable(reward):
            raise InputError(f"reward: must be a function of (observation, action, info), not {reward!r}")
        if render_mode is not None:
            raise InputError(
                f"render_mode={render_mode!r}: there is none. Use ascentloop.report(info['flight'])."
            )
        self.observation_space = gymnasium.spaces.Box(
            -OBSERVATION_BOUND, OBSERVATION_BOUND, (len(OBSERVATIONS),)
        )
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(ACTIONS),))
        self.simulation = Simulation(scenario, plan=plan, limits=limits, environment=environment, plant=plant)
        self._reward = reward
        self._pilot: Pilot | None = None
        """It is None unless an episode is under way."""
        self._state: State | None = None
        self._observation: Observation = np.zeros(len(OBSERVATIONS), np.float32)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Go back to the pad. A seed draws the errors that `fly` would, and each later reset draws others."""
        super().reset(seed=seed)
        self._pilot, self._observation = None, np.zeros_like(self._observation)
        state = self.simulation.reset(seed=int(self.np_random.integers(2**63)) if seed is None else seed)
        return self._observe(state)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Fly to the next state. Every flight ends by itself, so an episode is never truncated."""
        if self._pilot is None:
            raise gymnasium.error.ResetNeeded("no flight is under way: call reset()")
        # A link that delivers no state at all ends the flight within reset(), and this step only reports it.
        state = self._state and self.simulation.step(self._pilot.command(self._state, action))
        observation, info = self._observe(state)
        if state is None:
            self._pilot, flight = None, self.simulation.flight
            info |= {"flight": flight, "is_success": flight.succeeded}
        return observation, float(self._reward(observation, action, info)), state is None, False, info

    def _observe(self, state: State | None) -> tuple[Observation, Info]:
        """Return the observation of a state, or the last one again once the flight is over."""
        if self._pilot is None or self.simulation.restarted:
            self._pilot = Pilot(self.simulation.mission, self.simulation.nominal)
        self._state, info = state, dict[str, Any](true_state=self.simulation.true_state)
        if state is not None:
            self._observation, info["state"] = self._pilot.observe(state), state
        return self._observation.copy(), info


gymnasium.register("Ascent-v0", entry_point="ascentloop.gym:AscentEnv")
