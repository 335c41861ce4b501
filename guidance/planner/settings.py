"""The tuning values of the fast planner. The optimiser and the mesh have their own."""

from typing import NamedTuple

from guidance.scp.settings import SearchSettings


class GuessSettings(NamedTuple):
    """Times in `_rad` are in units of `Scales.time_s`, and `_speeds` in units of the orbital speed."""

    loss_speeds: float = 0.2
    """To gravity, drag and steering: 1600 m/s on the Earth."""
    least_burn_speeds: float = 0.0025
    """After a coast, so that the burn has some steering to linearise."""
    least_thrust_to_weight: float = 1.3
    """Bounds the payload, where lifting it is harder than reaching orbit."""
    separation_rad: float = 0.0125
    """A free coast that the route has no use for starts this long."""
    long_coast_rad: float = 0.25
    """A longer coast magnifies the errors before it too much for one search to cross it from a guess."""
    plane_change_rad: float = 0.02
    """More than this is worth waiting for the node."""
    parking_eccentricity: float = 0.2
    """In a rounder orbit the next burn can wait for its place. In a longer one it comes at the apogee."""
    lob_perigee_radii: float = 0.85
    """A climb to an orbit with a lower perigee is a lob, aimed by its apogee and not by its last altitude."""
    pitch_over_rad: float = 0.0125
    """With no gravity turn, the time that a unit tilt takes to pitch the thrust down."""
    weight_share: float = 0.54
    """The first pitch above the air, for each radian that the burns last: the thrust carries the weight."""
    most_pitch_rad: float = 0.6
    lofts: tuple[float, ...] = (1.0, 1.6, 0.7)
    """Factors on the altitude at which the climb ends, tried in turn."""
    rough_violation_speeds: float = 2.5e-4
    rough_reduction_speeds: float = 1.3e-3
    rough_iterations: int = 30
    """For each leg by itself."""


class PlannerSettings(NamedTuple):
    knots_by_length: tuple[tuple[float, int], ...] = ((0.0186, 3), (0.075, 5), (0.25, 6))
    """For a burn shorter than so many radians: enough for the optimum to a few grams in a tonne."""
    most_knots: int = 7
    fewest_knots_if_free: int = 4
    shortest_phase_s: float = 1e-3
    """A burn that the optimiser wants to skip keeps a moment, so that its steering stays defined."""
    sharpenings: int = 3
    least_throttle_bend: float = 0.1
    shortest_throttle_piece_rad: float = 0.002
    least_sharpening_gain_m_s: float = 0.3
    """A throttle's best profile has corners, so its knots are doubled beside each bend while that pays."""
    most_pitch_over_rad: float = 1.5
    """No faster, at any instant of the pitch-over, than would turn it this far in the whole phase."""
    clear_of_the_floor: float = 1.2
    """A path that stays this far above the diving altitude has left the air."""
    zone_inset_deg: float = 0.02
    """Keeps an impact on the edge of its zone inside it when integrated another way."""
    limit_inset_m_s: float = 0.02
    """The same for a path limit that has no tolerance of its own."""
    back_off_m_s: float = 2.5
    """A peak between nodes that is less than this over its limit lowers it. More refines the mesh."""
    refinements: int = 6
    warm_start_error_m_s: float = 0.3
    """A gravity turn that is all but vertical can magnify the mesh's errors until a sound plan dives."""
    near_enough_deg: float = 15.0
    """Falls this near their goals settle the choice between launching north and south."""
    worth_a_wait_m_s: float = 1.0
    """A route that takes much longer must gain this."""
    slight_burn_speeds: float = 0.004
    """If a long coast leads to less of a burn than this, the ascent is also planned with no long coast."""
    continuation_steps: int = 24
    continuation_iterations: int = 40
    """For each step on the way, which need only stay near its optimum."""
    least_stride: float = 0.01
    search: SearchSettings = SearchSettings()


GUESS, PLANNER = GuessSettings(), PlannerSettings()
