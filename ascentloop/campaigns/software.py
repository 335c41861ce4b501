"""Digests of the code that flies a run, so that runs of different code never mix unnoticed."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path

from ascentloop.errors import InputError
from ascentloop.version import __version__
from guidance.client.loading import BUILT_IN, law_name, load_law
from guidance.laws import LawFactory

VERSION_KEY = "ascentloop version"
_PACKAGES = ("ascentloop", "guidance", "interfaces", "simulator")
_INSTALL = Path(__file__).parents[2]
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")


def importable_name(law: str | LawFactory) -> str:
    """Return a name by which workers can import the law. A wrong one is bad input, not a failed campaign."""
    name = law_name(law)
    if name.startswith("__main__:") or "<" in name:
        raise InputError(
            f"{name}: worker processes must import the law. Move it to the top level of a module."
        )
    load_law(name)
    return name


def law_identity(law: str) -> dict[str, str]:
    """Return what a stored campaign records of its law, so that it refuses to resume after an edit."""
    found = {"guidance": law, VERSION_KEY: __version__}
    module = inspect.getmodule(load_law(law)) if ":" in law else None
    if (source := getattr(module, "__file__", None)) and Path(source).is_file():
        found["the law's source file"] = hashlib.sha256(Path(source).read_bytes()).hexdigest()
    helpers = {
        name: digest for name, digest in law_digests(law).items() if name != getattr(module, "__name__", "")
    }
    return found | {f"the law's module {name}": digest for name, digest in helpers.items()}


def package_digest() -> dict[str, str]:
    """Return a digest of our four packages, since two checkouts may state the same version."""
    paths = (path for package in _PACKAGES for path in (_INSTALL / package).rglob("*.py"))
    digests = sorted((path.relative_to(_INSTALL).as_posix(), _digest(path)) for path in paths)
    return {f"ascentloop {__version__}": hashlib.sha256(repr(digests).encode()).hexdigest()}


def law_digests(law: str) -> dict[str, str]:
    """Return a digest for each module of a user's law, and of the user's code that those import."""
    if law in BUILT_IN:
        return {}
    home = inspect.getmodule(load_law(law))
    pending = [law.partition(":")[0], *([home.__name__] if home else [])]
    roots = {root: name for name in pending if (root := _root_of(name))}
    digests: dict[str, str] = {}
    while pending:
        name = pending.pop()
        if name not in digests and (path := _source_of(name, roots)):
            digests[name] = _digest(path)
            pending += _imports(name, path)
    return dict(sorted(digests.items()))


def code_difference(law: str, wanted: Mapping[str, str]) -> str | None:
    """Describe the first code here whose digest is not the `wanted` one, or return None if all agree."""
    here = law_digests(law) | package_digest()
    for name, digest in wanted.items():
        if here.get(name) != digest:
            what = name if name.startswith("ascentloop ") else f"the module {name}, of the law {law},"
            return f"its copy of {what} differs from the one that this campaign was started with"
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
