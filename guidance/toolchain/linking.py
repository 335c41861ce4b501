"""From a kernel's machine code to a function, with LLVM's linker and three small C modules of numba's.

Importing the rest of numba, and loading through its cache, would add a quarter of a second to every start.
"""

import builtins
import ctypes
import platform
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.metadata import version
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding

NDARRAY = "ascentloop_ndarray"
"""The symbol under which machine code finds NumPy's class."""
_KNOWN_NUMBAS = tuple(f"0.{minor}." for minor in range(61, 69))


class MachineCode(NamedTuple):
    object_file: bytes
    entry: str
    """The symbol of the function that Python calls."""
    environment: str
    """The symbol of the pointer by which it reaches `constants`."""
    constants: list[object]
    """The dtypes and the classes of what it returns."""


@cache
def numba_version() -> str:
    return version("numba")


def is_supported() -> bool:
    """This module and `entry` rely on numba's insides. To admit a new version, pass the tests with it."""
    is_usual = sys.platform == "linux" and platform.machine() in ("x86_64", "aarch64") and sys.maxsize > 2**32
    return is_usual and numba_version().startswith(_KNOWN_NUMBAS)


def linked(function: Callable[..., Any], code: MachineCode) -> Any:
    """Each kernel has a linker of its own, since inner functions of the same name may differ in age."""
    provide_symbols()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    linker = binding.create_mcjit_compiler(nothing := binding.parse_assembly(""), machine)
    linker.remove_module(nothing)  # to compile it would take longer than to link the kernel
    linker.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
    linker.finalize_object()
    functions = _numbas("_dynfunc")
    environment = functions.Environment(function.__globals__)
    environment.consts[:] = code.constants
    ctypes.c_void_p.from_address(linker.get_global_value_address(code.environment)).value = id(environment)
    module, entry = sys.modules[function.__module__], linker.get_function_address(code.entry)
    return functions.make_function(
        module, function.__name__, function.__doc__ or "", entry, environment, (linker,)
    )


@cache
def provide_symbols() -> None:
    """What numba gives its machine code to call. The linker finds Python's and C's functions by itself."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    memory = _numbas("core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()
    helpers = _numbas("_helperlib").c_helpers | _numbas("_dynfunc").c_helpers
    classes = (kind for kind in vars(builtins).values() if isinstance(kind, type))
    symbols = {
        NDARRAY: id(np.ndarray),
        # In Python's own library these name pointers to the classes, but numba takes them for the classes.
        **{f"PyExc_{kind.__name__}": id(kind) for kind in classes if issubclass(kind, BaseException)},
        **{f"numba_{name}": address for name, address in helpers.items()},
        **{name if name[0] == "_" else f"NRT_{name}": address for name, address in memory.c_helpers.items()},
    }
    for name, address in symbols.items():
        binding.add_symbol(name, address)


@cache
def _numbas(name: str) -> Any:
    """One of numba's C modules, without the packages that it is in. If numba is imported later, Python gives
    it a copy that shares this one's state."""
    full_name = f"numba.{name}"
    if "numba" in sys.modules:
        return import_module(full_name)
    package = find_spec("numba")
    assert package and package.origin
    spec = PathFinder.find_spec(full_name, [str(Path(package.origin).parent.joinpath(*name.split(".")[:-1]))])
    assert spec and spec.loader
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(full_name, None)
    return module
