"""Tables against altitude."""

import operator
from typing import Annotated, Self

from pydantic import Field, model_validator

from interfaces.fields import Model, Number

WindSpeed = Annotated[float, Field(strict=True, ge=-1000, le=1000)]


class Profile(Model):
    """Columns against altitude, joined by straight lines and held beyond the ends."""

    altitude_km: tuple[Number, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if any(map(operator.le, self.altitude_km[1:], self.altitude_km)):
            raise ValueError("altitude_km must rise")
        for name, column in self:
            if len(column) != len(self.altitude_km):
                raise ValueError(f"{name} needs one value for each of the {len(self.altitude_km)} altitudes")
        return self


class WindProfile(Profile):
    east: tuple[WindSpeed, ...]
    """The wind toward the east, in m/s."""
    north: tuple[WindSpeed, ...]
    """The wind toward the north, in m/s."""
