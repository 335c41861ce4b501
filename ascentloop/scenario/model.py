"""A scenario: the mission, and what only the simulator may know."""

from collections.abc import Mapping
from typing import Any, Literal

import tomli_w
from pydantic import Field

from interfaces.mission import Mission
from simulator.conditions import Expect, Fault, Link, Truth


class Scenario(Mission):
    """A launcher, its mission, and the conditions of the test."""

    format: Literal[1] = 1
    truth: Truth = Field(default_factory=Truth)
    link: Link = Field(default_factory=Link)
    faults: tuple[Fault, ...] = ()
    expect: Expect = Field(default_factory=Expect)

    @property
    def mission(self) -> Mission:
        """All that guidance may see."""
        return Mission(**{name: getattr(self, name) for name in Mission.model_fields})

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """A checked copy with dotted keys changed, as `--set` does. None leaves a key out."""
        from ascentloop.scenario.loading import load  # the loader builds this class

        return load(self, values)

    def to_toml(self) -> str:
        """A file that stands alone, with every default and every table written out."""
        return tomli_w.dumps({"format": self.format, **self.model_dump(exclude_none=True)})
