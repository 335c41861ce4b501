"""A series of campaigns on the same seeds, each in its own folder. `sweep --runs` and `size` fly one."""

import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.resuming import check_unchanged
from ascentloop.campaigns.running import Flyer, Settings, result_folder
from ascentloop.campaigns.software import identity
from ascentloop.campaigns.store import (
    WAY_OUT,
    Store,
    describe_changes,
    locked,
    plain_scenario,
    stored_campaign,
    upgrade_manifest,
)
from ascentloop.errors import InputError
from ascentloop.flight.preparation import check_law_suits
from ascentloop.output import claim_folder, write_text
from ascentloop.output.stored import read_json
from ascentloop.parts import Parts
from ascentloop.scenario import Scenario
from ascentloop.version import __version__

SERIES_FILE = "series.json"
_FORMAT = 1
_CAMPAIGNS = "campaigns"


def campaign_folder(folder: Path, value: Any) -> Path:
    """Return the folder of one value.

    Its name comes from the value, so that a later command may add values.
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = json.dumps(value, sort_keys=True, default=str)
    if not re.fullmatch(r"[-+.\de]{1,30}", text):  # The digest separates values that would share a file name.
        words = re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:30]
        text = f"{words}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    return folder / _CAMPAIGNS / f"at-{text}"


@dataclass(frozen=True)
class Series:
    folder: Path
    is_kept: bool
    """False if the folder is temporary."""
    flyer: Flyer

    def show_progress(self, line: str) -> None:
        if self.flyer.settings.progress:
            print(line, file=sys.stderr, flush=True)

    def store(self, value: Any, scenario: Scenario) -> Store:
        return self.flyer.store(campaign_folder(self.folder, value), scenario)

    def check_before_adding(self, value: Any, scenario: Scenario) -> None:
        """Fly a stored run again if this value's campaign is to grow. A change may show at only one value."""
        store, runs = self.store(value, scenario), self.flyer.settings.runs
        if not all(map(store.run, range(runs))):
            self.flyer.check_resumable(store)

    def fly(self, value: Any, scenario: Scenario) -> Campaign:
        """Fly the whole campaign at one value. Runs that are already stored are not flown again."""
        check_law_suits(self.flyer.law, scenario.mission)
        store = self.store(value, scenario)
        with locked(store.folder):
            return self.flyer.fly(store, lambda: self.flyer.plan(scenario), keep=self.is_kept)


@contextmanager
def open_series(
    out: str | os.PathLike[str] | None,
    scenario: Scenario,
    law: str,
    settings: Settings,
    purpose: Mapping[str, Any],
    parts: Parts,
) -> Iterator[Series]:
    """Begin a series, or resume the one in `out`. Its scenario, code, seed and `purpose` must be the same."""
    flyer = Flyer(law, parts.portable(), replace(settings, overwrite=False))
    manifest = {
        "format": _FORMAT,
        **purpose,
        "seed": settings.seed,
        **identity(law, flyer.parts),
        "scenario": plain_scenario(scenario),
    }
    with result_folder(out) as folder:
        if settings.overwrite or not (folder / SERIES_FILE).exists():
            claim_folder(folder, overwrite=settings.overwrite)
            for earlier in (folder / _CAMPAIGNS).glob("at-*/"):
                claim_folder(earlier, overwrite=settings.overwrite)
            write_text(folder / SERIES_FILE, json.dumps(manifest))
        elif (stored := upgrade_manifest(read_json(folder / SERIES_FILE, _FORMAT), manifest)) != manifest:
            changed = ", ".join(key for key in stored | manifest if stored.get(key) != manifest.get(key))
            how = describe_changes(stored, manifest)
            raise InputError(f"{folder}: holds campaigns that differ in: {changed} ({how}). {WAY_OUT}")
        else:
            _check_unchanged(folder, flyer)
        # Until the end, the old report would describe an earlier command.
        (folder / "report.html").unlink(missing_ok=True)
        yield Series(folder, out is not None, flyer)


def _check_unchanged(folder: Path, flyer: Flyer) -> None:
    """Fly one stored run again, so that a change in the code is refused before any file is touched."""
    for home in sorted((folder / _CAMPAIGNS).glob("at-*/")):
        try:
            job, _, runs = stored_campaign(home)
        except InputError:  # It had no plan, or it is damaged, which is reported when it is opened.
            continue
        if any(run.version == __version__ for run in runs):
            check_unchanged(home, runs, flyer.open_dispatcher(flyer.job(job.scenario, job.nominal)))
            return
