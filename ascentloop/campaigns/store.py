"""A campaign's folder: what it was started with, and one file for each run that is done."""

import errno
import hashlib
import json
import logging
import math
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ascentloop.campaigns.runs import Job, Run, run_seed
from ascentloop.campaigns.side_files import clear_side_files, write_side_files
from ascentloop.campaigns.software import VERSION_KEY
from ascentloop.errors import InputError
from ascentloop.output import claim_folder, write_summary, write_text
from ascentloop.output.stored import read_json
from ascentloop.parts import Parts, form_of
from ascentloop.scenario import Scenario
from ascentloop.version import __version__
from interfaces.messages import FlightPlan
from interfaces.screening import screen
from interfaces.wire import printable

FORMAT = 1
SCENARIO_FILE = "as-flown.toml"
_RUN_BYTES = 200_000  # No run is this large, and pydantic would spend gigabytes on a large, damaged file.
_MANIFEST = "campaign.json"
_LOCK = ".lock"
_RESULT_FILES = ("runs.csv", "compare.csv", "report.html", "footprints.kml", "result.json", "series.json")
WAY_OUT = "Choose another --out, or add --overwrite to start again."
_EARLIER_RELEASE = (
    "%s: ascentloop %s began this campaign. Its plan and its stored runs are kept, and %s flies any others. "
    "For the runs of one version alone, choose another --out."
)


@dataclass(frozen=True)
class Store:
    """Reads and writes the folder of one campaign."""

    folder: Path
    seed: int
    identity: dict[str, Any]
    """The law, the parts and the version. To resume, these must match, as must the seed and scenario."""
    scenario: Scenario

    def _manifest(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "seed": self.seed,
            **self.identity,
            "scenario": plain_scenario(self.scenario),
        }

    def stored_plan(self) -> FlightPlan | None:
        """Return the nominal plan of the campaign stored here, if there is one.

        Refuse a different campaign.
        """
        if not (self.folder / _MANIFEST).is_file():
            return None
        try:
            stored = dict(json.loads((self.folder / _MANIFEST).read_bytes()))
            nominal, manifest = stored.pop("nominal", None), self._manifest()
            if not (changes := describe_changes(upgrade_manifest(stored, manifest), manifest)):
                screen(FlightPlan, nominal)
                return FlightPlan.model_validate(nominal)
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{self.folder / _MANIFEST}: is damaged. {WAY_OUT}") from None
        raise InputError(f"{self.folder}: holds a different campaign ({changes}). {WAY_OUT}")

    def open(self, plan: Callable[[], FlightPlan], runs: int, overwrite: bool) -> FlightPlan:
        """Begin or resume, and return the nominal plan. The summary now says "incomplete"."""
        nominal = None if overwrite else self.stored_plan()
        if nominal is None:
            nominal = plan()
            claim_folder(self.folder, overwrite=overwrite)
            for path in (self.folder / "runs").glob("run-[0-9]*.json"):
                path.unlink()
            clear_side_files(self.folder)
            write_text(
                self.folder / _MANIFEST, json.dumps(self._manifest() | {"nominal": nominal.model_dump()})
            )
        elif (begun_by := read_json(self.folder / _MANIFEST).get(VERSION_KEY, __version__)) != __version__:
            logging.getLogger(__name__).warning(_EARLIER_RELEASE, self.folder, begun_by, __version__)
        mark_incomplete(self.folder, runs)
        write_text(self.folder / SCENARIO_FILE, self.scenario.to_toml())
        for name in _RESULT_FILES:
            (self.folder / name).unlink(missing_ok=True)
        return nominal

    def _path(self, index: int) -> Path:
        return self.folder / "runs" / f"run-{index:06d}.json"

    def add(self, run: Run) -> None:
        try:
            (self.folder / "runs").mkdir(exist_ok=True)
            write_side_files(self.folder, run)
            write_text(self._path(run.index), run.model_dump_json() + "\n")
        except OSError as error:
            cause = f"{error.strerror}. The runs before it are stored, and the same command carries on."
            raise OSError(error.errno, cause, error.filename) from error

    def run(self, index: int) -> Run | None:
        """Return a stored run, or None if it is missing or damaged and so must be flown."""
        with suppress(FileNotFoundError, ValidationError):
            if len(data := self._path(index).read_bytes()) > _RUN_BYTES:
                return None
            run = Run.model_validate_json(data)
            if (run.index, run.seed) == (index, run_seed(self.seed, index)):
                is_stamped = "version" in run.model_fields_set
                return run if is_stamped else run.model_copy(update={"version": FIRST_RELEASE})
        return None

    def stored_runs(self) -> Iterator[Run]:
        """Yield every run that is stored whole, in order."""
        names = (re.fullmatch(r"run-(\d+)\.json", path.name) for path in (self.folder / "runs").glob("*"))
        return filter(None, map(self.run, sorted({int(name[1]) for name in names if name})))

    def runs(self, count: int) -> Iterator[Run]:
        for index in range(count):
            if (run := self.run(index)) is None:
                raise OSError(f"{self._path(index)} was lost while the campaign ran. Run the command again.")
            yield run


def mark_incomplete(folder: Path, runs: int) -> None:
    write_summary(folder, {"status": "incomplete", "runs_wanted": runs})


def stored_campaign(folder: Path) -> tuple[Job, int, list[Run]]:
    """Return a folder's job, the number of runs wanted, and the runs that are done.

    Any release may have flown it, with any law. Nothing is checked against this release, and no law is
    imported.
    """
    manifest, summary = read_json(folder / _MANIFEST, FORMAT), read_json(folder / "summary.json")
    try:
        scenario, seed = Scenario.model_validate(manifest["scenario"]), int(manifest["seed"])
        nominal = FlightPlan.model_validate(manifest["nominal"])
        law, parts = str(manifest["guidance"]), Parts.from_labels(manifest)
        job = Job(scenario, nominal, law, seed, timeout_s=math.inf, parts=parts)
        count = int(summary.get("runs") or summary["runs_wanted"])
        runs = Store(folder, seed, {}, scenario).stored_runs()
        return job, count, list(takewhile(lambda run: run.index < count, runs))
    except (KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).splitlines()[:3])
        raise InputError(f"{folder}: {_MANIFEST} or summary.json is damaged: {cause}") from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a folder against other campaigns. The system unlocks it when the process ends, even by a kill."""
    if not folder.is_dir():
        claim_folder(folder)
    with ExitStack() as stack:
        if not _try_lock(folder, stack):
            raise InputError(f"{folder}: another campaign is running in this folder.")
        yield


def _try_lock(folder: Path, stack: ExitStack) -> bool:
    """Lock a folder until `stack` closes. Return False if another process holds the lock."""
    try:
        if sys.platform == "win32":  # Windows cannot lock a folder, but can lock a byte past a file's end.
            import msvcrt

            handle = stack.enter_context((folder / _LOCK).open("ab")).fileno()
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
            stack.callback(msvcrt.locking, handle, msvcrt.LK_UNLCK, 1)
        else:
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other error means that there are no locks here, as on some clusters' file systems.
        return bool(error.filename) or error.errno not in (errno.EWOULDBLOCK, errno.EACCES)
    return True


def plain_scenario(scenario: Scenario) -> dict[str, Any]:
    return scenario.model_dump(mode="json", exclude_none=True)


def describe_changes(stored: Mapping[str, Any], current: Mapping[str, Any]) -> str:
    """Say how a manifest differs from the stored one. The text is empty if it does not."""
    was, now = (Parts.from_labels(manifest).options() for manifest in (stored, current))
    if was != now:  # A stored name is never imported, so the user has to give it again.
        given = shlex.join(was) or "no --limit, --environment or --plant"
        return printable(f"it was begun with {given}, and resumes only with the same")
    changes = list(_differences(dict(stored), dict(current)))
    return "; ".join(changes[:5]) + ("; and more" if len(changes) > 5 else "")


def law_folder(law: str) -> str:
    """Return the name of a law's folder in a comparison. A digest tells apart commands, paths and URLs."""
    if not form_of(law):
        return re.sub(r"[:/\\]", "-", law)
    words = re.sub(r"[^A-Za-z0-9]+", "-", law)[-40:].strip("-")
    return f"{words}-{hashlib.sha256(law.encode(errors='replace')).hexdigest()[:8]}"


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif old != new:
        is_short = all(len(str(value)) <= 32 for value in (old, new))
        old, new = ("left out" if value is None else value for value in (old, new))
        yield f"{key} was {old}, and is now {new}" if is_short else f"{key} has changed"


FIRST_RELEASE = "0.1.0"
"""This release wrote no version in a run, and no digest of the modules that a law imports."""
_MODULE_KEY = "the law's module"


def upgrade_manifest(stored: Mapping[str, Any], current: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in what an older release's campaign.json lacks, so that it can be compared with `current`."""
    version, upgraded = stored.get(VERSION_KEY), dict(stored)
    with suppress(ValidationError):  # The list of differences will then say more than this error would.
        scenario = Scenario.model_validate(stored.get("scenario"))
        upgraded["scenario"] = scenario.model_dump(mode="json", exclude_none=True)
    if isinstance(version, str) and _release_number(version) < _release_number(__version__):
        upgraded[VERSION_KEY] = __version__
    if version == FIRST_RELEASE:
        upgraded |= {key: value for key, value in current.items() if key.startswith(_MODULE_KEY)}
    return upgraded


def _release_number(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
