"""Two-line element sets, and the plane in which SGP4 puts their satellite."""

import math
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from interfaces.errors import InputError
from interfaces.fields import Model

_LINE_LENGTH = 69
_J2000, _J2000_JULIAN_DAY = datetime(2000, 1, 1, 12, tzinfo=UTC), 2451545.0
_SAMPLES_A_REVOLUTION = 32


class ElementSet(Model):
    """A satellite's two-line element set."""

    line_1: str
    line_2: str

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for number, line in enumerate((self.line_1, self.line_2), start=1):
            check_line(number, line)
        _satellite(self)
        return self

    @property
    def epoch(self) -> datetime:
        satellite = _satellite(self)
        return _J2000 + timedelta(days=satellite.jdsatepoch - _J2000_JULIAN_DAY + satellite.jdsatepochF)

    def mean_plane_deg(self, when: datetime) -> tuple[float, float]:
        """Return the inclination and the node in TEME. Raise `InputError` if SGP4 cannot reach that time.

        The osculating plane wobbles twice in each revolution, by where the satellite is. The launcher is
        elsewhere in the orbit, so it is given the plane's mean over the revolution about that time.
        """
        from sgp4.api import SGP4_ERRORS

        satellite = _satellite(self)
        revolutions = (np.arange(_SAMPLES_A_REVOLUTION) + 0.5) / _SAMPLES_A_REVOLUTION - 0.5
        days = (when - _J2000) / timedelta(days=1) + revolutions * math.tau / satellite.no_kozai / 1440
        errors, position, velocity = satellite.sgp4_array(np.full(len(days), _J2000_JULIAN_DAY), days)
        x, y, z = np.cross(position, velocity).mean(axis=0).tolist()
        if errors.any() or not math.isfinite(x + y + z):
            cause = SGP4_ERRORS.get(int(errors.max()), "the orbit is not finite")
            raise InputError(
                f"SGP4 cannot carry this element set from {self.epoch:%Y-%m-%d} to {when:%Y-%m-%d}: {cause}"
            )
        return math.degrees(math.atan2(math.hypot(x, y), z)), math.degrees(math.atan2(x, -y)) % 360.0


def check_line(number: int, line: str) -> None:
    """Raise `ValueError` unless this is a whole line 1 or line 2, with the right checksum."""
    from sgp4.io import compute_checksum  # sgp4 is imported only when there is an element set

    subject = f"line {number} of the element set"
    if not line.startswith(f"{number} "):
        raise ValueError(f"{subject} must begin with {number} and a space")
    if stray := [character for character in line if not " " <= character <= "~"]:
        raise ValueError(f"{subject} holds {stray[0]!r}. Only plain ASCII keeps its columns in place.")
    if len(line) != _LINE_LENGTH:
        raise ValueError(
            f"{subject} has {len(line)} characters, not {_LINE_LENGTH}. Copy it whole, with all its spaces."
        )
    if line[-1] != str(checksum := compute_checksum(line)):
        raise ValueError(f"{subject} is damaged: its checksum is {line[-1]}, but its digits give {checksum}")


@lru_cache(maxsize=16)
def _satellite(elements: ElementSet) -> Any:
    from sgp4.api import SGP4_ERRORS, Satrec
    from sgp4.earth_gravity import wgs72
    from sgp4.io import twoline2rv

    first, second = elements.line_1, elements.line_2
    if first[2:7] != second[2:7]:
        raise ValueError(f"the element set's lines are of two satellites, {first[2:7]} and {second[2:7]}")
    try:
        twoline2rv(first, second, wgs72)  # The compiled reader takes any text, and this one checks it.
    except (ValueError, ArithmeticError, TypeError):
        raise ValueError("the element set is damaged: a field is not a number in its own columns") from None
    satellite = Satrec.twoline2rv(first, second)
    if satellite.error:
        raise ValueError(f"the element set describes no orbit: {SGP4_ERRORS[satellite.error]}")
    if not (0 <= satellite.inclo <= math.pi and 0 <= satellite.nodeo <= math.tau):
        raise ValueError("the element set's inclination is not from 0° to 180°, or its node from 0° to 360°")
    if not 0 <= satellite.epochdays < 367:
        raise ValueError(f"the element set's epoch is on day {satellite.epochdays:.0f} of the year")
    return satellite
