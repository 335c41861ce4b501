"""The base model and the field types of everything read from a file or from the wire."""

import operator
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

Floats: TypeAlias = NDArray[np.float64]

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Latitude = Annotated[float, Field(strict=True, ge=-90, le=90)]
Longitude = Annotated[float, Field(strict=True, ge=-360, le=360)]
Vector = tuple[Number, Number, Number]


class Model(BaseModel):
    """Frozen, finite, and closed to unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def added(default: Any, **constraints: Any) -> Any:
    """A key that the first release lacks. It refuses unknown keys, so this one is written only when set."""
    if default == {}:
        return Field(default_factory=dict, exclude_if=operator.not_, **constraints)
    return Field(default=default, exclude_if=lambda value: value == default, **constraints)
