"""Reading the campaign folders of older releases as if this release had written them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from ascentloop.scenario import Scenario
from ascentloop.version import __version__

FIRST_RELEASE = "0.1.0"
"""This release wrote no version in a run, and no digest of the modules that a law imports."""
_VERSION_KEY = "ascentloop version"
_MODULE_KEY = "the law's module"


def upgrade_manifest(stored: Mapping[str, Any], current: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in what an older release's campaign.json lacks, so that it can be compared with `current`."""
    version, upgraded = stored.get(_VERSION_KEY), dict(stored)
    with suppress(ValidationError):  # The list of differences will then say more than this error would.
        scenario = Scenario.model_validate(stored.get("scenario"))
        upgraded["scenario"] = scenario.model_dump(mode="json", exclude_none=True)
    if isinstance(version, str) and _release_number(version) < _release_number(__version__):
        upgraded[_VERSION_KEY] = __version__
    if version == FIRST_RELEASE:
        upgraded |= {key: value for key, value in current.items() if key.startswith(_MODULE_KEY)}
    return upgraded


def _release_number(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
