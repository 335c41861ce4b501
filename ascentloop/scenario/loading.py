"""From a file, the files it extends and the values set over it, to a checked scenario."""

import os
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from ascentloop.errors import ConflictError, InputError
from ascentloop.scenario.attachments import read_attachments
from ascentloop.scenario.keys import Table, holds, merged, plain, set_value
from ascentloop.scenario.model import Scenario
from ascentloop.scenario.shipped import SHIPPED, shipped_scenarios
from ascentloop.scenario.text import named_file, read_text
from ascentloop.scenario.validation import validate
from ascentloop.scenario.wording import MISSING, syntax_cause
from interfaces.checks import Problem, suggestion

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str]

MAX_EXTENDS = 32
MAX_PROBLEMS_SHOWN = 50


@dataclass
class _Draft:
    """The scenario as its layers are put on, from the file at the root of `extends` to the last value set."""

    data: Table = field(default_factory=dict)
    layers: list[tuple[str, Table]] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)
    unread: set[str] = field(default_factory=set)
    """Keys that name a file which could not be read."""

    def lay(self, label: str, layer: Table) -> None:
        self.data = merged(self.data, plain(layer))
        self.layers.append((label, layer))

    def attach(self, label: str, folder: Path, is_new: Callable[[str], bool]) -> None:
        for key, cause in read_attachments(self.data, folder, is_new):
            self.complaints.append(f"{label}: {key}: {cause}")
            self.unread.add(key)

    def follows_from_a_file(self, problem: Problem) -> bool:
        """Whether it is only the lack of what an unread file would have given."""
        tables = {key.rpartition(".")[0] for key in self.unread}
        return problem.key in self.unread or (
            problem.cause == MISSING and problem.key.rpartition(".")[0] in tables
        )

    def change(self, label: str, key: str, value: Any) -> None:
        try:
            set_value(self.data, key, value)
        except InputError as error:
            self.complaints.append(f"{label}: {key}: {error}")


def load(scenario: ScenarioLike, values: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a path or by its shipped name, and change the dotted keys in `values`.

    Raises `InputError`, which lists everything that is wrong.
    """
    draft = _Draft()
    if isinstance(scenario, Scenario):
        if not values:
            return scenario
        draft.lay(scenario.name, plain(scenario))
    else:
        path = _find(os.fspath(scenario), Path())
        _read_into(draft, path, ())
        draft.data["name"] = draft.layers[-1][1].get("name", path.stem)
    values, label = values or {}, f"{draft.layers[-1][0]} (--set)"
    for key, value in values.items():
        draft.change(label, key, value)
    draft.attach(label, Path(), lambda key: _is_set(key, values))

    checked, problems = validate(draft.data)
    lines = draft.complaints + [
        _located(problem, draft, values) for problem in problems if not draft.follows_from_a_file(problem)
    ]
    if len(lines) > MAX_PROBLEMS_SHOWN:
        lines[MAX_PROBLEMS_SHOWN:] = ["... and more"]
    if lines or checked is None:
        raise (InputError if draft.complaints or checked is None else ConflictError)("\n".join(lines))
    return checked


def _find(name: str, folder: Path) -> Path:
    """A file of that very name, or else a shipped scenario, or else a file that adds .toml to the name."""
    shipped, short = shipped_scenarios(), name.removesuffix(".toml")
    ours = [file for known, file in shipped.items() if short in (known, file.stem)]
    for candidate in (named_file(name, folder), *ours, named_file(f"{name}.toml", folder)):
        with suppress(OSError):  # such as a name too long for the file system
            if candidate.exists() and not candidate.is_dir():
                return candidate
    advice = suggestion(short, shipped) or " `ascentloop scenarios` lists the shipped ones."
    raise InputError(f"{name}: there is no such file, and no shipped scenario of that name.{advice}")


def _read_into(draft: _Draft, path: Path, children: tuple[Path, ...]) -> None:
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
        draft.complaints.append(f'{path}: unset: must be a list of dotted keys, as in ["vehicle.payload_kg"]')
    label = path.name if path.is_relative_to(SHIPPED) else str(path)
    draft.lay(label, layer)
    draft.attach(label, path.parent, lambda key: holds(layer, key))


def _parse(path: Path) -> Table:
    text = read_text(path)
    try:
        layer: Table = plain(tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{path}: its tables or lists are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {syntax_cause(str(error), text)}") from None
    if not layer:
        raise InputError(f"{path}: is empty. `ascentloop new` writes a scenario to start from.")
    if layer.get("format", 1) != 1 or layer.get("format") is True:
        raise InputError(
            f"{path}: format: this version of ascentloop reads format 1, not {layer['format']!r}"
        )
    return layer


def _is_set(key: str, values: Mapping[str, Any]) -> bool:
    return any(
        f"{given}.".startswith(f"{key}.")
        or (key.startswith(given) and holds({"_": value}, "_" + key[len(given) :]))
        for given, value in values.items()
    )


def _located(problem: Problem, draft: _Draft, values: Mapping[str, Any]) -> str:
    """The problem, after the name of the file that last gave its key."""
    top = draft.layers[-1][0]
    if _is_set(problem.key, values):
        place = f"{top} (--set)"
    else:
        place = next((label for label, layer in reversed(draft.layers) if holds(layer, problem.key)), top)
        place = top if place == top else f"{top} (from {place})"
    return f"{place}: {problem.key}: {problem.cause}"
