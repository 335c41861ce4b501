"""A campaign's folder: what it was started with, and one file for each run that is done."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ascentloop.campaigns.runs import Run, run_seed
from ascentloop.errors import InputError
from ascentloop.output import claim_folder, write_summary, write_text
from ascentloop.scenario import Scenario
from interfaces.messages import FlightPlan

FORMAT = 1
SCENARIO_FILE = "as-flown.toml"
_MANIFEST = "campaign.json"
_OUTCOMES = ("runs.csv", "compare.csv", "report.html", "footprints.kml")
_WAY_OUT = "Choose another --out, or add --overwrite to start again."


@dataclass(frozen=True)
class Store:
    folder: Path
    seed: int
    identity: dict[str, Any]
    """All else that decides the runs, besides the scenario. A campaign resumes only with the same."""
    scenario: Scenario

    def _manifest(self) -> dict[str, Any]:
        scenario = self.scenario.model_dump(mode="json", exclude_none=True)
        return {"format": FORMAT, "seed": self.seed, **self.identity, "scenario": scenario}

    def stored_plan(self) -> FlightPlan | None:
        """The nominal plan of the campaign that is here to be resumed, if there is one."""
        if not (self.folder / _MANIFEST).is_file():
            return None
        try:
            stored = dict(json.loads((self.folder / _MANIFEST).read_bytes()))
            nominal = stored.pop("nominal", None)
            if not (changes := list(_changes(stored, self._manifest()))):
                return FlightPlan.model_validate(nominal)
        except (ValueError, TypeError):
            raise InputError(f"{self.folder / _MANIFEST}: is damaged. {_WAY_OUT}") from None
        shown = "; ".join(changes[:5]) + ("; and more" if len(changes) > 5 else "")
        raise InputError(f"{self.folder}: holds a different campaign ({shown}). {_WAY_OUT}")

    def open(self, plan: Callable[[], FlightPlan], runs: int, overwrite: bool) -> FlightPlan:
        """Begin or resume, and return the nominal plan. The summary now says "incomplete"."""
        nominal = None if overwrite else self.stored_plan()
        if nominal is None:
            nominal = plan()
            claim_folder(self.folder, overwrite=overwrite)
            for path in (self.folder / "runs").glob("run-[0-9]*.json"):
                path.unlink()
            write_text(
                self.folder / _MANIFEST, json.dumps(self._manifest() | {"nominal": nominal.model_dump()})
            )
        write_summary(self.folder, {"status": "incomplete", "runs_wanted": runs})
        write_text(self.folder / SCENARIO_FILE, self.scenario.to_toml())
        for name in _OUTCOMES:
            (self.folder / name).unlink(missing_ok=True)
        return nominal

    def _path(self, index: int) -> Path:
        return self.folder / "runs" / f"run-{index:06d}.json"

    def add(self, run: Run) -> None:
        (self.folder / "runs").mkdir(exist_ok=True)
        write_text(self._path(run.index), run.model_dump_json() + "\n")

    def run(self, index: int) -> Run | None:
        """None if it is still to be flown, which includes a file that a power cut has damaged."""
        with suppress(FileNotFoundError, ValidationError):
            run = Run.model_validate_json(self._path(index).read_bytes())
            if (run.index, run.seed) == (index, run_seed(self.seed, index)):
                return run
        return None

    def runs(self, count: int) -> Iterator[Run]:
        for index in range(count):
            if (run := self.run(index)) is None:
                raise OSError(f"{self._path(index)} was lost while the campaign ran. Run the command again.")
            yield run


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second campaign out. The system lets go when the process ends, so no stale lock is ever left."""
    if not folder.is_dir():
        claim_folder(folder)
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another campaign is running in this folder.") from None
            except OSError:
                pass  # some cluster file systems have no locks
        yield


def _changes(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif old != new:
        is_short = all(len(str(value)) <= 32 for value in (old, new))
        old, new = ("left out" if value is None else value for value in (old, new))
        yield f"{key} was {old}, and is now {new}" if is_short else f"{key} has changed"
