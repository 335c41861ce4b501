"""The subproblem for motors with energy to waste, which the paper does not treat.

The relaxation of eq. 36 is then lossy: its answer has less thrust than the motors must give.
"""

import numpy as np

from guidance.numerics.polynomials import integration_matrix
from guidance.numerics.vectors import unit_rows
from guidance.paper.settings import Weights
from guidance.paper.socp import Constraints, Expression, Socp, cp


class TangentSocp(Socp):
    def thrust_cone(self) -> Constraints:
        """Keep u in the cone's tangent plane at the reference, which linearises eq. 34."""
        _, full_thrust = super().thrust_cone()
        along = cp.sum(cp.multiply(unit_rows(self.u_ref), self.u_ref + self.du), axis=1)
        return [full_thrust, along == self.u_n]

    def cost(self, weights: Weights) -> Expression:
        """Add the delta-v that a turn would lose on the cone, since a plane does not bound the step."""
        mesh = self.mesh
        shares = np.concatenate([np.kron(arc.widths, integration_matrix(arc.order)[-1]) for arc in mesh.arcs])
        spans = (shares * self.sigma_ref[mesh.point_arcs])[mesh.steered]
        thrust = np.maximum(self.expansion.thrust, 1e-9)  # Back-pressure can cancel a motor's thrust.
        scaled = cp.multiply(np.sqrt(spans / (2 * thrust))[:, None], self.du)
        return super().cost(weights) + weights.turning * cp.sum_squares(scaled)
