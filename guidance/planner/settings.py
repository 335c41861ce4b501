"""The tuning values of the fast planner. The SCP and the mesh keep theirs beside their code.

A time in `_rad` is in units of `Scales.time_s`, and a value in `_speeds` in units of the orbital speed.
"""

from typing import NamedTuple

from guidance.scp.settings import SearchSettings


class GuessSettings(NamedTuple):
    """The settings of the cold start."""

    loss_speeds: float = 0.2
    """The delta-v lost to gravity, drag and steering, which is 1600 m/s on the Earth."""
    least_burn_speeds: float = 0.0025
    """The least delta-v after a coast, so that the burn has some steering to linearise."""
    least_thrust_to_weight: float = 1.3
    """This bounds the payload where lifting it is harder than reaching orbit."""
    separation_rad: float = 0.0125
    """A free coast that the route has no use for starts this long."""
    long_coast_rad: float = 0.25
    """A longer coast magnifies the errors before it too much for one search to cross it from a guess."""
    plane_change_rad: float = 0.02
    """A larger plane change is worth waiting for the node."""
    parking_eccentricity: float = 0.2
    """In a rounder orbit the next burn can wait for its place. In a longer one it comes at the apogee."""
    lob_perigee_radii: float = 0.85
    """A climb to an orbit with a lower perigee is a lob, aimed by its apogee and not by its last altitude."""
    pitch_over_rad: float = 0.0125
    """The time that a unit tilt takes to pitch the thrust down, if there is no gravity turn."""
    weight_share: float = 0.54
    """The first pitch above the air for each radian of burn, so that the thrust carries the weight."""
    most_pitch_rad: float = 0.6
    lofts: tuple[float, ...] = (1.0, 1.6, 0.7)
    """Factors on the altitude at which the climb ends, tried in turn."""
    rough_violation_speeds: float = 2.5e-4
    rough_reduction_speeds: float = 1.3e-3
    rough_iterations: int = 30
    """The `rough_` values end the search of a single leg."""


class PlannerSettings(NamedTuple):
    knots_by_length: tuple[tuple[float, int], ...] = ((0.0186, 3), (0.075, 5), (0.25, 6))
    """The knots of a burn shorter than each length. They give the optimum to a few grams in a tonne."""
    most_knots: int = 7
    fewest_knots_if_free: int = 4
    shortest_phase_s: float = 1e-3
    """A burn that the optimiser wants to skip lasts this long, so that its steering stays defined."""
    sharpenings: int = 3
    least_throttle_bend: float = 0.1
    shortest_throttle_piece_rad: float = 0.002
    least_sharpening_gain_m_s: float = 0.3
    """A throttle's best profile has corners, so its knots are doubled at each bend while that gains this."""
    most_pitch_over_rad: float = 1.5
    """The pitch-over never turns faster than this angle divided by its duration."""
    clear_of_the_floor: float = 1.2
    """A path that stays above this multiple of the diving altitude has left the air."""
    zone_inset_deg: float = 0.02
    """An impact is aimed this far inside its zone, so that another integrator finds it inside too."""
    limit_inset_m_s: float = 0.02
    """A path limit whose margin is a delta-v is aimed this far inside its bound, for the same reason."""
    back_off_m_s: float = 2.5
    """A limit that is passed by less than this between nodes is backed off. More refines the mesh."""
    refinements: int = 6
    warm_start_error_m_s: float = 0.3
    """The mesh error allowed in a warm start. A steep gravity turn can magnify more until a plan dives."""
    near_enough_deg: float = 15.0
    """Free falls that land this near to their targets settle the choice between north and south."""
    dear_falls_m_s: float = 5.0
    mirror_miss_ratio: float = 1.5
    """Falls that cost more are also tried in the mirror direction, unless they miss by so much more there."""
    worth_a_wait_m_s: float = 1.0
    """A route that takes twice as long must save this much delta-v."""
    slight_burn_speeds: float = 0.004
    """If a long coast leads to a smaller burn than this, the ascent is also planned with no long coast."""
    continuation_steps: int = 24
    continuation_iterations: int = 40
    """The iterations of an intermediate step of a continuation, which need only come near its optimum."""
    least_stride: float = 0.01
    most_effort: int = 900
    """So many iterations after the first failure take a few seconds. Later searches are few and short."""
    least_effort: int = 250
    """Continuation gets this much, however much the failures before it have used."""
    throttled_effort: int = 3
    """An iteration with a free throttle counts as so many, since its limits bind at many nodes."""
    worth_following: float = 0.01
    """A neighbour is followed back if it gains this share of the final mass on the best plan so far."""
    search: SearchSettings = SearchSettings()


GUESS, PLANNER = GuessSettings(), PlannerSettings()
