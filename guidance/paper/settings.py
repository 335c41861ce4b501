"""The tuning values of the paper's method. A time in `_rad` is in units of `Scales.time_s`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from interfaces.constraints import Priority


class Weights(NamedTuple):
    """The penalty weights in the cost (eq. 57), where one unit of final mass has the weight one."""

    trust: float = 1e-4
    """λ_δ, the weight on the trust radii (eq. 48)."""
    virtual_control: float = 100.0
    """λ_q, the weight on the virtual controls (eq. 66). The paper's 1e4 costs Clarabel the last digits."""
    buffers: Mapping[Priority, float] = dict.fromkeys(Priority, 100.0)
    """λ_w, the weight on the virtual buffers (eq. 56), for each kind of constraint."""
    turning: float = 1.0
    """The weight on the delta-v that turning the thrust loses. Only `TangentSocp` uses it."""


class PaperSettings(NamedTuple):
    mass_unit_share: float = 0.073
    """The unit of mass as a share of the lift-off mass. For the paper's launcher it is the paper's unit."""
    order_by_root_rad: float = 65.4
    least_order: int = 5
    most_order: int = 19
    """A phase's order grows as the square root of its length, which gives the paper's mesh."""
    longest_segment_rad: float = 5.0
    """One polynomial can follow most of a low orbit, but not a climb to a high apogee."""
    return_segments: int = 10
    return_order: int = 10

    light_payload_share: float = 0.07
    """The first guess carries this much of what the rocket equation allows, so that it surely climbs."""
    kicks_deg: tuple[float, ...] = (80.0, 83.0, 86.0, 88.0, 89.0, 89.5, 89.9)
    """The elevations at the end of the first guess's pitch-over, which are tried in turn."""
    kick_rad: float = 0.025
    """The time that the first guess takes to reach that elevation, if there is no gravity turn."""
    coast_share: float = 0.9
    """The first guess coasts for this share of a Hohmann transfer. The burns at its ends cover the rest."""

    filter_weights: tuple[float, ...] = (6 / 11, 3 / 11, 2 / 11)
    """α_k of eq. 68: the weights of the last solutions in the next reference, newest first."""
    tolerance: float = 1e-4
    """The loop stops once ‖x − x̄‖∞ is less than this (eq. 69)."""
    virtual_tolerance: float = 1e-5
    """An answer with more virtual control or buffer than this is no real trajectory."""
    most_iterations: int = 80
    coast_radius_share: float = 0.01
    burn_radius_share: float = 0.1
    """δ_max as a share of the duration. A coast carries the vehicle far, so it may change less."""
    shortest_rad: float = 0.0125
    """A shorter phase has the trust radius of one this long, so that it can grow."""
    anomaly_radius_rad: float = 0.1
    """The trust radius of the anomaly at which an ellipse is joined, whose sine and cosine are linearised."""
    near: float = 0.05
    """The radii shrink only once the states change by less than this."""
    negligible_step: float = 0.01
    """A step of less than this share of its radius counts as having no direction."""
    crawling_iterations: int = 8
    widest_share: float = 3.0
    """A duration that moves one way for `crawling_iterations` gets up to this multiple of its radius."""
    settled_iterations: int = 5
    """A mass that has not moved for this long has settled."""

    looseness: float = 20.0
    """The orbit and the falls get this multiple of the fast method's tolerances, as the mesh is fixed."""
    zone_inset_deg: float = 0.05
    """An impact is aimed this far inside its zone, so that another integrator finds it inside too."""
    back_offs: int = 4
    """The most times that the limits are backed off by what the path passes them by between the nodes."""
    back_off_radius_share: float = 0.03
    """The share of the usual trust radii after a back-off, when the new optimum is near."""


PAPER = PaperSettings()

_CLARABEL = {"max_threads": 1, "tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
SOLVER_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [
        _CLARABEL | {"static_regularization_constant": 1e-7, "iterative_refinement_max_iter": 1},
        _CLARABEL | {"static_regularization_constant": 1e-6},
    ]
}
"""Each solver's sets of options, which are tried in turn.

With its default regularisation Clarabel fails on the first subproblem. More iterative refinement costs a
sixth of the time and seldom changes a step.
"""
