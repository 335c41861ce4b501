from pathlib import Path

import pytest

import ascentloop

STATION = (
    "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991",
    "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482",
)


@pytest.fixture(scope="session")
def station():
    """The space station's element set of 2019-12-09, as the sgp4 package's manual gives it."""
    return STATION


@pytest.fixture(scope="session")
def small():
    """A quick two-stage launcher at 10° N, whose stages may fall anywhere."""
    return ascentloop.load(Path(__file__).parents[1] / "properties" / "small.toml", {"splashdown": None})
