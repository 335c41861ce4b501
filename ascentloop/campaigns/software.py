"""Digests of the code that flies a run, so that runs of different code never mix unnoticed."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from importlib.util import resolve_name
from itertools import chain
from pathlib import Path
from typing import Any

from ascentloop.errors import InputError
from ascentloop.parts import NO_PARTS, Parts, form_of
from ascentloop.programs import command_words
from ascentloop.version import __version__
from guidance.client.loading import BUILT_IN, law_name, load_law, load_named
from guidance.laws import LawFactory
from interfaces.limits import PathLimit

VERSION_KEY = "ascentloop version"
_PACKAGES = ("ascentloop", "guidance", "interfaces", "simulator")
_INSTALL = Path(__file__).parents[2]
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")


def importable_name(law: str | LawFactory) -> str:
    """Return a name by which workers can load the law. A wrong one is bad input, not a failed campaign."""
    name = law_name(law)
    if not form_of(name) and (name.startswith("__main__:") or "<" in name or isinstance(law, partial)):
        raise InputError(
            f"{name}: worker processes must import the law. Move it to the top level of a module."
        )
    NO_PARTS.load_law(name)
    return name


def identity(law: str, parts: Parts) -> dict[str, Any]:
    """Return what a stored campaign records of its code, so that it refuses to resume after an edit."""
    found: dict[str, Any] = {"guidance": law, VERSION_KEY: __version__}
    module = inspect.getmodule(load_law(law)) if _is_users_python(law) else None
    if (source := getattr(module, "__file__", None)) and Path(source).is_file():
        found["the law's source file"] = hashlib.sha256(Path(source).read_bytes()).hexdigest()
    modules = _module_digests(law) if module else {}
    modules.pop(getattr(module, "__name__", ""), None)
    found |= {f"the law's module {name}": digest for name, digest in modules.items()}
    return found | _file_digests(law) | parts_identity(parts)


def parts_identity(parts: Parts) -> dict[str, Any]:
    bounds = {f"the limit {limit.name}": _describe_bound(limit) for limit in parts.load_limits()}
    return parts.labels() | bounds | _labelled_module_digests(parts.names())


def _describe_bound(limit: PathLimit) -> str:
    bound = f"at least {limit.at_least}" if limit.at_most is None else f"at most {limit.at_most}"
    return f"{bound} in {', '.join(limit.phases)}" if limit.phases else bound


def package_digest() -> dict[str, str]:
    """Return a digest of our four packages, since two checkouts may state the same version."""
    paths = (path for package in _PACKAGES for path in (_INSTALL / package).rglob("*.py"))
    digests = sorted((path.relative_to(_INSTALL).as_posix(), _digest(path)) for path in paths)
    return {f"ascentloop {__version__}": hashlib.sha256(repr(digests).encode()).hexdigest()}


def user_digests(law: str, parts: Parts = NO_PARTS) -> dict[str, str]:
    """Return a digest of each of the user's files that a worker must have, by what errors call the file."""
    names = [*filter(_is_users_python, [law]), *parts.names()]
    return _labelled_module_digests(names) | _file_digests(law)


def _is_users_python(law: str) -> bool:
    return law not in BUILT_IN and not form_of(law)


def _file_digests(law: str) -> dict[str, str]:
    """Return the digest of an FMU, or of a program and of the script that follows its name."""
    form = form_of(law)
    files = command_words(law)[:2] if form == "exec" else [law.partition(":")[2]] if form == "fmu" else []
    digests = {}
    for file in files:
        with suppress(OSError):  # The word is an option, or a program on the search path.
            if Path(file).is_file():
                digests[f"the file {file}"] = _digest(Path(file))
    return digests


def _labelled_module_digests(names: Iterable[str]) -> dict[str, str]:
    digests = (_module_digests(name).items() for name in names)
    return {f"the module {module}": digest for module, digest in chain.from_iterable(digests)}


def _module_digests(part: str) -> dict[str, str]:
    """Return a digest for the module of `module:NAME`, and for each of the user's modules that it imports."""
    home = inspect.getmodule(load_named(part, "part"))
    pending = [part.partition(":")[0], *([home.__name__] if home else [])]
    roots = {root: name for name in pending if (root := _root_of(name))}
    digests: dict[str, str] = {}
    while pending:
        name = pending.pop()
        if name not in digests and (path := _source_of(name, roots)):
            digests[name] = _digest(path)
            pending += _imports(name, path)
    return dict(sorted(digests.items()))


def code_difference(law: str, wanted: Mapping[str, str], parts: Parts = NO_PARTS) -> str | None:
    """Describe the first code here whose digest is not the `wanted` one, or return None if all agree."""
    here = user_digests(law, parts) | package_digest()
    for name, digest in wanted.items():
        if here.get(name) != digest:
            return f"its copy of {name} differs from the one that this campaign was started with"
    return None


def _digest(path: Path) -> str:
    """Return a file's digest, which is the same for either kind of line ending."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def _root_of(name: str) -> Path | None:
    """Return the entry of the import path in which a loaded module was found."""
    if not (source := getattr(sys.modules.get(name), "__file__", None)):
        return None
    return Path(source).parents[name.count(".") + (Path(source).stem == "__init__")]


def _source_of(name: str, roots: Mapping[Path, str]) -> Path | None:
    """Return a module's file if it is the user's: beside the law, or in the package of an installed law."""
    package = name.partition(".")[0]
    for root, law_module in roots.items():
        is_a_library = root.name in _LIBRARY_FOLDERS and package != law_module.partition(".")[0]
        if is_a_library or package in _PACKAGES or package in sys.stdlib_module_names:
            continue
        stem = root.joinpath(*name.split("."))
        for path in (stem / "__init__.py", stem.with_suffix(".py")):
            if path.is_file():
                return path
        if name == law_module and (compiled := Path(sys.modules[name].__file__ or "")).is_file():
            return compiled
    return None


def _imports(name: str, path: Path) -> Iterator[str]:
    """Yield every name that may be a module that this one imports, even inside a function."""
    parent = name.rpartition(".")[0]
    package = name if path.stem == "__init__" else parent
    yield from filter(None, [parent])
    with suppress(SyntaxError, ValueError):  # The file is compiled, or it is broken and never imported.
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    module = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
