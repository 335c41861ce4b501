"""The paper's loop: solve the cone programme, filter the reference, and stop when it no longer moves."""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from guidance.paper.reference import reflown, with_returns
from guidance.paper.settings import PAPER, Weights
from guidance.paper.socp import Socp
from guidance.paper.transcription import Iterate, M, Transcription
from guidance.plan import Iteration, PlanStatus
from guidance.scp.socp import SolverFailed
from guidance.transcription.trajectory import PropagationFailed
from interfaces.fields import Floats


class Ending(NamedTuple):
    status: PlanStatus
    mesh: Transcription
    iterate: Iterate
    relaxation_error: float = 0.0
    cause: str = ""


class _TrustRegion:
    """The radii shrink, since a flat optimum would bounce between the edges of fixed ones for ever."""

    def __init__(self, shares: Floats) -> None:
        self.shares = shares
        """Of the usual radii: by free duration, and then the anomaly's."""
        self._runs = np.zeros(len(shares))
        """How many steps each has taken one way, with the sign of that way."""

    def adapt(self, steps: Floats, is_near: bool, has_settled: bool) -> bool:
        """`steps` are in radii. Returns whether a duration is crawling."""
        ways = np.sign(steps) * (np.abs(steps) > PAPER.negligible_step)
        has_turned = ways * self._runs < 0
        self._runs = np.where(has_turned, 0, self._runs) + ways
        is_crawling = (np.abs(self._runs) >= PAPER.crawling_iterations) & (np.abs(steps) > 0.5)
        self.shares[is_crawling] = np.minimum(2 * self.shares[is_crawling], PAPER.widest_share)
        self.shares[~is_crawling] = np.minimum(self.shares[~is_crawling], 1.0)
        if is_near:
            self.shares[has_turned] /= 2
        if is_near and has_settled:
            self.shares[~is_crawling] /= 4
        return bool(is_crawling.any())


def filtered(solutions: Iterable[Iterate]) -> Iterate:
    """The next reference, from the last solutions, newest first."""
    fields = zip(*solutions, strict=True)
    return Iterate(*(np.tensordot(PAPER.filter_weights, np.array(each), axes=1) for each in fields))


def converge(
    mesh: Transcription, guess: Iterate, solver: str, history: list[Iteration], share: float = 1.0
) -> Ending:
    """Appends each iteration to `history`. The trust radii start at `share` of their widest."""
    free, depth = mesh.problem.schedule.polytope.free, len(PAPER.filter_weights)
    solutions = deque([guess] * depth, maxlen=depth)
    region = _TrustRegion(np.full(len(free) + 1, share))
    change = relaxation_error = 0.0
    for _ in range(PAPER.most_iterations):
        reference = filtered(solutions)
        # Re-entry is too far from linear to survive a long step, so after one the return is simulated again.
        if change > PAPER.near and mesh.returns:
            with suppress(PropagationFailed):
                _, reference = with_returns(mesh, reference)
        socp = Socp(mesh, reference, region.shares)
        try:
            found, virtual_use, relaxation_error, steps = socp.solve(solver, Weights())
        except SolverFailed as failure:
            return Ending(PlanStatus.SOLVER_FAILED, mesh, solutions[0], relaxation_error, str(failure))
        solutions.appendleft(found)
        history.append(
            Iteration(float(found.states[mesh.last_nodes[mesh.problem.objective_phase], M]), virtual_use)
        )
        change = np.abs((found.states - reference.states) / mesh.state_units).max()
        if change < PAPER.tolerance:
            is_real = virtual_use < PAPER.virtual_tolerance
            status = PlanStatus.CONVERGED if is_real else PlanStatus.UNREACHABLE
            return Ending(status, mesh, found, relaxation_error)
        if region.adapt(steps, is_near=change < PAPER.near, has_settled=_has_settled(history)):
            # Steps along a coast's tangent leave its orbit, and the next would be spent on the way back.
            with suppress(PropagationFailed):
                solutions.extend([reflown(mesh, found)] * depth)
    return Ending(PlanStatus.STALLED, mesh, solutions[0], relaxation_error)


def _has_settled(history: list[Iteration]) -> bool:
    masses_kg = [each.final_mass_kg for each in history[-PAPER.settled_iterations :]]
    return bool(np.ptp(masses_kg) < PAPER.tolerance * masses_kg[-1])
