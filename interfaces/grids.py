"""Rising arrays of instants, altitudes or indices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def union(*grids: ArrayLike) -> NDArray[Any]:
    """Their values in order, each once. NumPy's own imports its masked arrays, at 15 ms a process."""
    values = np.sort(np.concatenate(grids))
    return np.concatenate((values[:1], values[1:][values[1:] != values[:-1]]))
