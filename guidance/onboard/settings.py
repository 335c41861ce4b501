"""The convex law's own tuning values. Those that a user may set are `[guidance.convex]`."""

import math
from typing import NamedTuple

from guidance.scp.settings import StepSettings


class Price(NamedTuple):
    """Of missing a requirement, by its priority."""

    weight: float
    """For each m/s that the miss would take to mend. The lightest is the first given up."""
    softness_m_s: float
    """It lets a residual stand when little steering is left to remove it, so that burns end calmly."""
    tolerance_m_s: float
    """Within which it counts as met."""


class ReplanSettings(NamedTuple):
    prices: tuple[Price, ...] = (
        Price(3.0, 0.2, math.inf),
        Price(10.0, 0.006, 0.3),
        Price(25.0, 0.02, 1.0),
        Price(60.0, 0.05, 1.0),
    )
    """In the order of `Priority`. The orbit's is tightened to what the mission can afford."""
    enough_m_s: float = 50.0
    """A step that leaves all met, and saves less than this besides, ends the cycle: the next carries on."""
    pad_steps: int = 30
    long_way_m_s: float = 100.0
    """A last plan that misses by more than this is walked to the new estimate by continuation."""
    continuation_steps: int = 14
    step: StepSettings = StepSettings(
        most_trust_weight=1e5,
        accept_ratio=0.0,
        negligible_m_s=0.02,  # A smaller gain is not worth disturbing the steering for.
        tries_duality_bound=True,
        linearises_result=False,
        corrections=2,
        close_enough_m_s=0.02,
        accuracy_m_s=1e-4,
        least_impulse_m_s=20.0,
        reach_m_s=50.0,
        good_ratio=0.7,
        farthest_fall_move_rad=0.3,
    )


class SteeringSettings(NamedTuple):
    """Of the steering that a re-plan may choose."""

    knots_by_length: tuple[tuple[float, int], ...] = ((0.0186, 2), (0.075, 3))
    """For a burn shorter than so many radians. Few knots make a quick subproblem and calm corrections."""
    usual_knots: int = 4
    fit_loss_m_s: float = 0.1
    """A burn gets more knots until they follow the plan's steering this well."""
    largest_join_deg: float = 5.0
    """Two burns share a knot, unless the plan itself turns by more between them."""
    kick_knots: int = 4
    kick_freeze_s: float = 1.5
    slew_share: float = 0.85
    """Of the autopilot's rate. The rest is for following the airflow, and for catching up."""
    turn_rate_deg_s: float = 1.5
    """A brisk gravity turn. A lagging autopilot trails the airflow by this times its lag."""
    allowance_share: float = 0.98
    """Of the angle of attack's limit. The rest is for the straight lines of a table."""
    misalignment_sigmas: float = 3.5
    final_turn_deg_s: float = 5.0
    """With no limit from the autopilot."""
    final_hold_s: float = 1.0
    """A final turn is over this long, and three lags, before the burn's end, whose instant is uncertain."""
    final_turn_freeze_s: float = 1.5
    final_turn_run_up_s: float = 20.0
    """From this long before it the steering starts where it is: a jump would leave the vehicle behind."""
    chord_share: float = 0.85
    """A straight line between unit vectors passes inside the sphere, so its middle turns faster."""


class CommandSettings(NamedTuple):
    table_intervals: int = 20
    table_life_s: float = 5.0
    """The tables, the outlook and the margins of a plan that hardly changes are renewed this often."""
    quiet_share: float = 0.1
    longest_table_life_s: float = 15.0
    """A confirmed plan's last that share of what is left of the phase; under thrust, at most this."""
    slight_m_s: float = 0.5
    """A re-plan that mends and gains less than this changes only the present burn's table at once."""
    burns_ahead: int = 3
    """How many burns each command has tables for, in case the link is lost."""
    least_easing_s: float = 1.0
    no_thrust_s: float = 120.0
    """A burn that has given no thrust for this long is abandoned."""
    notice_delay_s: float = 3.0
    """A miss that is predicted for less is work in progress, unless its burn is about to end."""
    stale_plan_s: float = 10.0
    """Re-plans that have failed for this long are worth a notice."""


class MarginSettings(NamedTuple):
    caution_step: float = 0.1
    """Margins shrink or grow by this much in a cycle, so that the steering can follow."""
    pad_caution_step: float = 0.2
    borne_shortfall: float = 3.0
    """Times what the orbit can afford: it is kept sooner than the last of the margins."""
    most_shortfall: float = 4.5
    """With more, the margins would be given up for nothing."""
    ample_share: float = 1e-3
    """Of the final mass: with this much propellant to spare, they grow back."""
    least_share: float = 2.0
    """Of the shortfall that the orbit can afford: what a margin may still cost when there is no reserve."""


class FootprintSettings(NamedTuple):
    least_share: float = 0.4
    """Of the sigma that no turn can remove. Less than this of the other adds under 8% to the footprint."""
    turn_if_above: float = 0.8
    """A burn is given a final turn if, as planned, it uses this much of what it is allowed."""
    price_share: float = 0.2
    """Of the speed gained in the turn: about what a unit of the sensitivity costs."""
    price_safety: float = 1.3
    """The price is a rough one, so each review spends only a part of what seems to be spare."""
    deepest_share: float = 0.9
    """Of the most clearance that polygons offer."""
    longest_share: float = 0.7
    """Of the burn."""
    spare_turn: float = 1.1
    retiming: float = 0.1
    """A turn's length changes in steps of this share, since each disturbs the whole plan."""
    pad_rounds: int = 4


REPLAN, STEERING, COMMANDS = ReplanSettings(), SteeringSettings(), CommandSettings()
MARGINS, FOOTPRINT = MarginSettings(), FootprintSettings()
