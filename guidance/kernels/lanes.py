"""The one operation that is written for the processor's vector lanes: a weighted sum of rows.

Rows here have some tens of columns. On so few, the compiler's own vector loops lose in their checks all that
they gain.
"""

from typing import Any

import numpy as np

from guidance.toolchain.decorators import compiled_as, inner
from interfaces.fields import Floats

LANES = 8
ONE = np.ones(1)
"""The weights of a single row."""


def _in_instructions() -> Any:
    from guidance.kernels.lane_instructions import mix_rows

    return mix_rows


@compiled_as(_in_instructions)
def _mix_rows(target: Floats, keep: bool, factor: float, weights: Floats, rows: Floats, columns: int) -> None:
    """`target` is none of the rows summed."""
    target[:columns] = (target[:columns] if keep else 0.0) + factor * (
        weights @ rows[: len(weights), :columns]
    )


@inner
def add_rows(target: Floats, factor: float, weights: Floats, rows: Floats, columns: int) -> None:
    _mix_rows(target, True, factor, weights, rows, columns)


@inner
def set_rows(target: Floats, factor: float, weights: Floats, rows: Floats, columns: int) -> None:
    _mix_rows(target, False, factor, weights, rows, columns)
