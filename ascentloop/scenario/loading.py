"""Loading a scenario: its file, the files that it extends, and the values that are set over them."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from ascentloop.errors import ConflictError, InputError
from ascentloop.scenario.attachments import Layer, read_attachments
from ascentloop.scenario.contents import Contents
from ascentloop.scenario.formats.element_sets import warn_of_stale_element_sets
from ascentloop.scenario.keys import Table, holds, merged, plain, set_value
from ascentloop.scenario.syntax import parse_toml
from ascentloop.scenario.text import named_file, read_text
from ascentloop.scenario.validation import Checked, validate
from ascentloop.scenario.wording import MISSING, syntax_cause
from interfaces.checks import Problem, suggestion
from interfaces.mission import Mission
from interfaces.planes import with_plain_planes

_PACKAGE = Path(__file__).resolve().parents[1]
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "scenarios"
"""The folder of shipped scenarios: inside the package in a wheel, and scenarios/ in a checkout."""


def shipped_scenarios() -> dict[str, Path]:
    """Return the shipped scenarios' paths by name, such as vega-flight or faults/outage."""
    paths = sorted(SHIPPED.rglob("*.toml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(SHIPPED).with_suffix("").as_posix(): path for path in paths}


def headline(path: Path) -> str:
    """Return the first sentence of the comment that opens a scenario."""
    comment = takewhile(lambda line: line.startswith("#"), path.read_text(encoding="utf-8").splitlines())
    return re.split(r"(?<=\.)\s", " ".join(line.lstrip("# ") for line in comment))[0]


MAX_EXTENDS = 32
MAX_PROBLEMS_SHOWN = 50


@dataclass
class Draft:
    """A scenario being assembled in layers, from the root of `extends` to the last value that is set."""

    data: Table = field(default_factory=dict)
    layers: list[tuple[str, Table]] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    unread: set[str] = field(default_factory=set)
    """The keys that name a file which could not be read."""

    def add_layer(self, label: str, layer: Table) -> None:
        self.data = merged(self.data, plain(layer))
        self.layers.append((label, layer))

    def attach(self, layer: Layer) -> None:
        """Read the files that the latest layer names."""
        for key, message in read_attachments(self.data, layer):
            self.errors.append(message)
            self.unread.add(key)

    def is_caused_by_unread_file(self, problem: Problem) -> bool:
        """Return whether the problem is only the lack of what an unread file would have given."""
        tables = {key.rpartition(".")[0] for key in self.unread}
        return problem.key in self.unread or (
            problem.cause == MISSING and problem.key.rpartition(".")[0] in tables
        )

    def change(self, label: str, key: str, value: Any) -> None:
        if len(self.errors) > MAX_PROBLEMS_SHOWN:
            return
        try:
            set_value(self.data, key, value)
        except InputError as error:
            self.errors.append(f"{label}: {key[:200]}: {error}")

    def finish(self, kind: type[Checked], values: Mapping[str, Any]) -> Checked:
        """Set `values` and check the whole. Raise an `InputError` that lists every problem."""
        label = f"{self.layers[-1][0]} (--set)"
        for key, value in values.items():
            self.change(label, key, value)
        self.attach(Layer(label, Path(), lambda key: _is_set(key, values), is_last=True))

        checked, problems = validate(kind, self.data)
        shown = [problem for problem in problems if not self.is_caused_by_unread_file(problem)]
        lines = self.errors + [_format_problem(it, self, values) for it in shown[: MAX_PROBLEMS_SHOWN + 1]]
        if len(lines) > MAX_PROBLEMS_SHOWN:
            lines[MAX_PROBLEMS_SHOWN:] = ["... and more"]
        if lines or checked is None:
            raise (InputError if self.errors or checked is None else ConflictError)("\n".join(lines))
        return checked


def _is_set(key: str, values: Mapping[str, Any]) -> bool:
    """Return whether `values` sets the key, or anything under it."""
    return any(
        f"{given}.".startswith(f"{key}.")
        or (key.startswith(given) and holds({"_": value}, "_" + key[len(given) :]))
        for given, value in values.items()
    )


def _format_problem(problem: Problem, draft: Draft, values: Mapping[str, Any]) -> str:
    """Format a problem, naming the file that last gave its key."""
    top = draft.layers[-1][0]
    if _is_set(problem.key, values):
        place = f"{top} (--set)"
    else:
        place = next((label for label, layer in reversed(draft.layers) if holds(layer, problem.key)), top)
        place = top if place == top else f"{top} (from {place})"
    return f"{place}: {problem.key}: {problem.cause}"


class Scenario(Contents):
    """A launcher, its mission, and the conditions of the test."""

    @property
    def mission(self) -> Mission:
        """The part of the scenario that guidance may see, with each target's plane in degrees."""
        return with_plain_planes(Mission(**{name: getattr(self, name) for name in Mission.model_fields}))

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """Return a checked copy with dotted keys changed, as `--set` does. None removes a key."""
        if not values:
            return self
        data, draft = plain(self), Draft()
        if "j2" not in self.earth.model_fields_set:
            del data["earth"]["j2"]  # its default depends on the shape, which may be changed
        draft.add_layer(self.name, data)
        return draft.finish(Scenario, values)

    def to_toml(self) -> str:
        """Return a file that stands alone, with every default and every table written out."""
        return tomli_w.dumps({"format": self.format, **self.model_dump(exclude_none=True)})


ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str]


def load(scenario: ScenarioLike, values: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a path or by its shipped name, and change the dotted keys in `values`.

    Raises `InputError`, which lists everything that is wrong.
    """
    if isinstance(scenario, Scenario):
        return scenario.with_values(values or {})
    draft, path = Draft(), _find(os.fspath(scenario), Path())
    _read_into(draft, path, ())
    draft.data["name"] = draft.layers[-1][1].get("name", path.stem)
    loaded = draft.finish(Scenario, values or {})
    warn_of_stale_element_sets(loaded)
    return loaded


def _find(name: str, folder: Path) -> Path:
    """Look for a file of that exact name, then a shipped scenario, then the name with .toml added."""
    shipped, short = shipped_scenarios(), name.removesuffix(".toml")
    ours = [file for known, file in shipped.items() if short in (known, file.stem)]
    for candidate in (named_file(name, folder), *ours, named_file(f"{name}.toml", folder)):
        with suppress(OSError):  # the name may be too long for the file system
            if candidate.exists() and not candidate.is_dir():
                return candidate
    advice = suggestion(short, shipped) or " `ascentloop scenarios` lists the shipped ones."
    raise InputError(f"{name}: there is no such file, and no shipped scenario of that name.{advice}")


def _read_into(draft: Draft, path: Path, children: tuple[Path, ...]) -> None:
    """Add a file to the draft, after the files that it extends."""
    chain = (*children, path)
    if any(path.samefile(child) for child in children):
        loop = " -> ".join(link.name for link in chain)
        raise InputError(f"{children[-1]}: extends: the files extend each other in a loop: {loop}")
    if len(children) > MAX_EXTENDS:
        raise InputError(f"{children[0]}: extends: the chain is longer than the limit of {MAX_EXTENDS} files")
    layer = _parse(path)
    base, unset = layer.pop("extends", None), layer.pop("unset", [])
    if base is not None:
        try:
            if not isinstance(base, str):
                raise InputError("must be one file or shipped scenario, in quotes")
            base_path = _find(base, path.parent)
        except InputError as error:
            raise InputError(f"{path}: extends: {error}") from None
        _read_into(draft, base_path, chain)
    if isinstance(unset, list) and all(isinstance(key, str) for key in unset):
        for key in unset:
            draft.change(f"{path}: unset", key, None)
    else:
        draft.errors.append(f'{path}: unset: must be a list of dotted keys, as in ["vehicle.payload_kg"]')
    label = path.name if path.is_relative_to(SHIPPED) else str(path)
    draft.add_layer(label, layer)
    draft.attach(Layer(label, path.parent, lambda key: holds(layer, key)))


def _parse(path: Path) -> Table:
    text = read_text(path)
    try:
        layer = parse_toml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {syntax_cause(str(error), text)}") from None
    if not layer:
        raise InputError(f"{path}: is empty. `ascentloop new` writes a scenario to start from.")
    if layer.get("format", 1) != 1 or layer.get("format") is True:
        raise InputError(
            f"{path}: format: this version of ascentloop reads format 1, not {layer['format']!r}"
        )
    return layer
