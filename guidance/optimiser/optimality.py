"""A proof, with no cone solver, that a subproblem has little to gain.

By weak duality, any multipliers put a ceiling on the reduction in merit. Good ones come from the subproblem's
quadratic model in the tangent planes, whose dual is a small non-negative least-squares problem.
"""

from typing import NamedTuple

from guidance.kernels.duality import dual_bound_m_s
from guidance.kernels.programme import Cost
from guidance.optimiser.subproblem import Subproblem
from interfaces.fields import Floats


class Ceiling(NamedTuple):
    reduction_m_s: float
    """No step lowers the merit plus the trust-region penalty by more, to second order in the turn. Infinite
    or NaN if nothing can be proven."""
    primer: Floats
    """By column: the thrust cones' curvature, if the reduction is finite."""


def ceiling_of(subproblem: Subproblem, trust_weight: float) -> Ceiling:
    layout = subproblem.at.problem.layout
    cost = Cost(subproblem.tangent_model(trust_weight), subproblem.gradient, layout.tangent)
    soft, hard = subproblem.soft_rows(subproblem.working_set), subproblem.half_spaces
    bound_m_s, primer = dual_bound_m_s(cost, layout.slacks, subproblem.sizes, trust_weight, soft, hard)
    return Ceiling(subproblem.penalties.of(subproblem.at.violations) - bound_m_s, primer)
