"""The base model and the field types of everything read from a file or from the wire."""

import operator
import re
from datetime import time
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Floats: TypeAlias = NDArray[np.float64]

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Latitude = Annotated[float, Field(strict=True, ge=-90, le=90)]
Longitude = Annotated[float, Field(strict=True, ge=-360, le=360)]
Bearing = Annotated[float, Field(strict=True, ge=-360, le=360)]
Vector = tuple[Number, Number, Number]


def _local_time(value: object) -> str:
    text = value.isoformat() if isinstance(value, time) else value  # TOML reads 22:30:00 as a time
    if not (isinstance(text, str) and re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,9})?)?", text)):
        raise ValueError(f'must be a time of day on a 24-hour clock, as in "22:30", not {text!r:.60}')
    return text


LocalTime = Annotated[str, BeforeValidator(_local_time)]


class Model(BaseModel):
    """A frozen model that refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, use_attribute_docstrings=True
    )


def added(default: Any, **constraints: Any) -> Any:
    """Declare a key that is written only when it is set, because older releases refuse keys they lack."""
    if default == {}:
        return Field(default_factory=dict, exclude_if=operator.not_, **constraints)
    return Field(default=default, exclude_if=lambda value: value == default, **constraints)
