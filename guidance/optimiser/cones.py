"""The call to Clarabel."""

from types import SimpleNamespace

import clarabel
import numpy as np

from interfaces.fields import Floats

_USABLE = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


def _compressed(matrix: Floats) -> SimpleNamespace:
    # Clarabel reads a SciPy matrix one NumPy scalar at a time; plain lists under the same names load faster.
    flat = matrix.ravel(order="F")
    places = (flat != 0).nonzero()[0]
    columns, rows = np.divmod(places, len(matrix))
    return SimpleNamespace(
        shape=matrix.shape,
        data=flat[places].tolist(),
        indices=rows.tolist(),
        indptr=columns.searchsorted(np.arange(matrix.shape[1] + 1)).tolist(),
        has_canonical_format=True,
    )


def solve_conic(
    quadratic: Floats,
    linear: Floats,
    rows: Floats,
    sides: Floats,
    zeros: int,
    cone_sizes: list[int],
    gap: float,
) -> tuple[Floats, Floats] | None:
    """Minimise ½ x'Px + q'x with sides - rows @ x in a product of cones: first `zeros` equalities, last the
    second-order cones, non-negative between. Returns x and the multipliers, or None on failure.

    `gap` is the error allowed in the cost. An almost solved problem is returned too, since every step is
    judged by flying it.
    """
    if not np.isfinite(rows.sum() + sides.sum() + linear.sum() + quadratic.sum()):
        return None
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.max_iter = 60
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = gap, 1e-7, max(gap / 100, 1e-8)
    cones = [clarabel.ZeroConeT(zeros), clarabel.NonnegativeConeT(len(sides) - zeros - sum(cone_sizes))]
    cones += [clarabel.SecondOrderConeT(size) for size in cone_sizes]
    data = _compressed(np.triu(quadratic)), linear.tolist(), _compressed(rows), sides.tolist(), cones
    for careful in (False, True):
        settings.iterative_refinement_enable = settings.equilibrate_enable = careful
        solution = clarabel.DefaultSolver(*data, settings).solve()
        if solution.status in _USABLE[: 1 + careful]:
            return np.array(solution.x), np.array(solution.z)
    return None
