"""The decorator of every compiled kernel, and the cache of their machine code."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from simlab.errors import InputError
from simlab.support.files import write_file
from simlab.support.messages import warn
from simlab.support.paths import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}


def kernel(function: Function) -> Function:
    """Compile `function` with numba on first use and keep the result on disk.

    Kernels run without numba's runtime, so they cannot allocate: callers pass the output arrays.
    They do not check indices either, so a caller checks the shape of whatever it was handed.
    """
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    # Left alone, numba compiles a kernel again for every constant that another passes to it.
    typed_call, unliteral = dispatcher.get_call_template, numba.types.unliteral
    dispatcher.get_call_template = lambda args, kws: typed_call(tuple(map(unliteral, args)), kws)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """A part of a kernel: plain Python when called from Python, and compiled inside kernels.

    It needs no entry from Python, which for arguments with many arrays takes longest to compile.
    """
    return cast(Function, numba.extending.register_jitable(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A routine that is small, or is called from one place."""
    return cast(Function, numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function))


def specialise_kernel(function: Function, *arguments: Any) -> Function:
    """A kernel for arguments of just these types. Finding them at each call can outlast the call."""
    compile_ = getattr(function, "compile", None)
    return compile_(tuple(map(numba.typeof, arguments))) if compile_ else function


def needs_compilation(function: Callable[..., Any]) -> bool:
    """Whether a kernel has no machine code yet, and another process could store it for this one."""
    store = getattr(function, "_cache", None)
    return bool(store and not vars(function)["overloads"] and store.is_empty_and_writable())


class _Cache(NullCache):
    """A file per signature, which starts with its checksum. A missing or damaged one costs only time.

    numba's own cache fails on a folder that it cannot write, runs damaged machine code, and does
    not notice a change in a kernel that is called from another file.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._folder = cache_folder("kernels") / _source_fingerprint(function.__module__)
        self._name, self._module = function.__name__, function.__module__

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            stored = self._file(signature, context).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():
                return CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        code = numba.core.serialize.dumps(compiled._reduce())
        try:
            path = self._file(signature, compiled.target_context)
            write_file(path, hashlib.sha256(code).digest() + code)
        except (InputError, OSError):
            _warn_unwritable(self._folder.parent)

    def is_empty_and_writable(self) -> bool:
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
        return os.access(self._folder, os.W_OK) and not any(self._folder.glob(f"{self._stem()}-*"))

    def _stem(self) -> str:
        # The constants are read on first use, because a module may define some below its kernels.
        return f"{self._name}-{_constants_fingerprint(self._module)}"

    def _file(self, signature: Any, context: Any) -> Path:
        key = repr((signature, context.codegen().magic_tuple(), numba.__version__, sys.version))
        return self._folder / f"{self._stem()}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


@cache
def _warn_unwritable(folder: Path) -> None:
    remedy = "Set SIMLAB_CACHE to a folder that can be written."
    message = f"{folder} cannot be written, so every process compiles the filters anew. {remedy}"
    warn(message)


@cache
def _source_fingerprint(name: str) -> str:
    """Return a checksum of the source of a module and of the simlab modules that it imports."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for other in _imported_modules(name):
        digest.update(_source_fingerprint(other).encode())
    return digest.hexdigest()[:16]


@cache
def _constants_fingerprint(name: str) -> str:
    """Return a checksum of the global constants of a module and of the modules that it imports.

    numba compiles the value of a global into the machine code. An imported number or array does not
    tell which module defined it, so the checksum of the source cannot cover it.
    """
    digest = hashlib.sha256()
    for key, value in vars(sys.modules[name]).items():
        if not key.startswith("__"):
            digest.update(_constant_bytes(value))
    for other in _imported_modules(name):
        digest.update(_constants_fingerprint(other).encode())
    return digest.hexdigest()[:16]


def _constant_bytes(value: object) -> bytes:
    """Serialise a value that numba treats as a constant. Any other value gives no bytes."""
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.tolist())).encode()
    if isinstance(value, tuple):
        return b"(" + b"".join(map(_constant_bytes, value)) + b")"
    if value is None or isinstance(value, int | float | complex | str | slice | np.generic):
        return f"{value!r},".encode()
    return b""


def _imported_modules(name: str) -> list[str]:
    """Return the simlab modules that a module imports, or takes a function or a class from."""
    origins = {
        value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))
        for value in vars(sys.modules[name]).values()
    }
    return sorted(
        origin
        for origin in origins - {name}
        if origin.startswith("simlab.") and not hasattr(sys.modules[origin], "__path__")
    )
