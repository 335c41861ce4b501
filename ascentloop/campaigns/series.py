"""A series of campaigns on the same seeds, each in its own folder. `sweep --runs` and `size` fly one."""

import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.running import Settings, campaign, result_folder
from ascentloop.campaigns.software import law_identity
from ascentloop.campaigns.store import WAY_OUT, Store, plain_scenario, upgrade_manifest
from ascentloop.errors import InputError
from ascentloop.output import claim_folder, write_text
from ascentloop.output.stored import read_json
from ascentloop.scenario import Scenario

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
    law: str
    settings: Settings

    def show_progress(self, line: str) -> None:
        if self.settings.progress:
            print(line, file=sys.stderr, flush=True)

    def store(self, value: Any, scenario: Scenario) -> Store:
        return Store(
            campaign_folder(self.folder, value), self.settings.seed, law_identity(self.law), scenario
        )

    def fly(self, value: Any, scenario: Scenario) -> Campaign:
        """Fly the whole campaign at one value. Runs that are already stored are not flown again."""
        out = campaign_folder(self.folder, value)
        result = campaign(scenario, guidance=self.law, out=out, **asdict(self.settings))
        return result if self.is_kept else replace(result, folder=None)


@contextmanager
def open_series(
    out: str | os.PathLike[str] | None,
    scenario: Scenario,
    law: str,
    settings: Settings,
    purpose: Mapping[str, Any],
) -> Iterator[Series]:
    """Begin a series, or resume the one in `out`. Its scenario, law, seed and `purpose` must be the same."""
    described = plain_scenario(scenario)
    manifest = {
        "format": _FORMAT,
        **purpose,
        "seed": settings.seed,
        **law_identity(law),
        "scenario": described,
    }
    with result_folder(out) as folder:
        if settings.overwrite or not (folder / SERIES_FILE).exists():
            claim_folder(folder, overwrite=settings.overwrite)
            for earlier in (folder / _CAMPAIGNS).glob("at-*/"):
                claim_folder(earlier, overwrite=settings.overwrite)
            write_text(folder / SERIES_FILE, json.dumps(manifest))
        elif (stored := upgrade_manifest(read_json(folder / SERIES_FILE, _FORMAT), manifest)) != manifest:
            changed = ", ".join(key for key in stored | manifest if stored.get(key) != manifest.get(key))
            raise InputError(f"{folder}: holds campaigns that differ in: {changed}. {WAY_OUT}")
        # Until the end, the old report would describe an earlier command.
        (folder / "report.html").unlink(missing_ok=True)
        yield Series(folder, out is not None, law, replace(settings, overwrite=False))
