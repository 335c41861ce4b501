"""A second-order cone programme, and the call to Clarabel."""

import math
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import clarabel
import numpy as np

from guidance.kernels.programme import by_columns
from interfaces.fields import Floats

_USABLE = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


class SolverFailed(Exception):
    """The message is the cause, fit for the user."""


class ConeProgramme(NamedTuple):
    """Minimise ½ x'Hx + g'x, with sides - rows @ x in a product of cones: first `equalities` zeros, last
    the second-order cones, and non-negative between."""

    hessian: Floats
    """Its upper triangle."""
    gradient: Floats
    rows: Floats
    sides: Floats
    equalities: int
    cone_sizes: list[int]


def _compressed(matrix: Floats) -> SimpleNamespace:
    # Clarabel reads a SciPy matrix one NumPy scalar at a time; plain lists under the same names load faster.
    entries, rows, starts = by_columns(matrix)
    return SimpleNamespace(
        shape=matrix.shape,
        data=entries.tolist(),
        indices=rows.tolist(),
        indptr=starts.tolist(),
        has_canonical_format=True,
    )


@cache
def _settings(gap: float, careful: bool) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False
    settings.max_threads = 1
    settings.max_iter = 60
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = gap, 1e-7, max(gap / 100, 1e-8)
    settings.iterative_refinement_enable = settings.equilibrate_enable = careful
    return settings


def solve_conic(programme: ConeProgramme, gap: float) -> tuple[Floats, Floats]:
    """x and the multipliers, to within `gap` in the cost. Raises `SolverFailed`.

    An almost solved programme is returned too, since every step is judged by flying it.
    """
    hessian, gradient, rows, sides, equalities, cone_sizes = programme
    data = _compressed(hessian), gradient.tolist(), _compressed(rows), sides.tolist()
    if not math.isfinite(sum(data[0].data) + sum(data[1]) + sum(data[2].data) + sum(data[3])):
        raise SolverFailed("the subproblem holds a number that is not finite")
    inequalities = len(sides) - equalities - sum(cone_sizes)
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(inequalities)]
    cones += [clarabel.SecondOrderConeT(size) for size in cone_sizes]
    for careful in (False, True):  # the programme comes scaled, so the quick way seldom fails
        solution = clarabel.DefaultSolver(*data, cones, _settings(gap, careful)).solve()
        if solution.status in _USABLE[: 1 + careful]:
            return np.array(solution.x), np.array(solution.z)
    raise SolverFailed(f"Clarabel ended with {solution.status}")
