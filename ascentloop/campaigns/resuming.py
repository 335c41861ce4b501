"""The check before a campaign resumes: a stored run, flown again, must come out as it did.

Digests show an edit to the source. Only a flight shows a change in a weights file, a library or a device.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from ascentloop.campaigns.pools import Dispatcher
from ascentloop.campaigns.runs import Run
from ascentloop.campaigns.store import WAY_OUT
from ascentloop.errors import InputError
from ascentloop.version import __version__
from interfaces.wire import printable
from simulator.conditions import FlightStatus

_ROUNDING = 1e-6  # A figure may move by this share, or by this much near zero, from one machine to another.
_REPEATS = 4
_SCATTER_RANGES = 10.0  # One more normal draw falls this far outside four others about once in 1500 times.
_NOT_REPEATABLE = (
    "%s: run %d comes out differently each time that it is flown, so something does not follow the seed. "
    "The stored run is within that scatter, and the campaign resumes, but a smaller change would go unseen."
)


def check_unchanged(folder: Path, stored: Iterable[Run], workers: AbstractContextManager[Dispatcher]) -> None:
    """Fly one of the stored runs again, and raise `InputError` if something has changed since.

    If the flight differs, it is flown a few more times, to tell a change from a law that is not repeatable.
    """
    if (run := _most_telling(stored)) is None:
        return
    with workers as dispatcher:
        repeats = list(dispatcher.fly([run.index]))
        if not any(_differences(run, repeats)):
            return
        repeats += dispatcher.fly([run.index] * (_REPEATS - 1))
    if difference := next(_differences(run, repeats), None):
        raise InputError(
            f"{folder}: holds a different campaign. Run {run.index} was flown again, and {difference}. "
            f"The law, one of your parts, or something that they read has changed. {WAY_OUT}"
        )
    logging.getLogger(__name__).warning(_NOT_REPEATABLE, folder, run.index)


def _most_telling(runs: Iterable[Run]) -> Run | None:
    """Return a run that flew to the end if there is one. Another release's runs cannot be compared."""
    best = None
    for run in runs:
        if run.version != __version__:
            continue
        if run.status in (FlightStatus.SUCCESS, FlightStatus.MISSED):
            return run
        if best is None or (run.figures and not best.figures):
            best = run
    return best


def _differences(stored: Run, repeats: Sequence[Run]) -> Iterator[str]:
    """Describe each way in which a stored run stands apart from new flights of the same seed."""
    flown = [_numbers(run) for run in repeats]
    figures = {
        name: (was, values)
        for name, was in _numbers(stored).items()
        if (values := [numbers[name] for numbers in flown if name in numbers])
    }
    scattered = {name for name, (was, values) in figures.items() if max(values) - min(values) > _slack(was)}
    if not scattered and len(endings := set(map(_ending, repeats))) == 1 and _ending(stored) not in endings:
        yield printable(f'it ended as "{_ending(repeats[0])}", not as "{_ending(stored)}"')
    for name, (was, values) in figures.items():
        # Among flights that scatter, a count or a status may agree four times by chance.
        if name in scattered or not scattered:
            allowed = _slack(was) + _SCATTER_RANGES * (max(values) - min(values))
            if not min(values) - allowed <= was <= max(values) + allowed:
                yield printable(f"its {name} was {was:.9g}, and is now {values[0]:.9g}")


def _numbers(run: Run) -> dict[str, float]:
    impacts = {
        f"{body}'s impact {axis}": angle_deg
        for body, point in run.impacts.items()
        for axis, angle_deg in zip(("latitude", "longitude"), point, strict=True)
    }
    return run.figures | impacts


def _slack(value: float) -> float:
    return _ROUNDING * max(abs(value), 1.0)


def _ending(run: Run) -> str:
    """Return how a run ended. Other causes than a law's own quote rounded figures, paths or time limits."""
    return f"{run.status}: {run.cause}" if run.status == FlightStatus.GUIDANCE_FAILED else run.status
