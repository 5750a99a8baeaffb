"""Decorators that compile numerical code with numba, and the disk cache of the machine code."""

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
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OPTIONS = {
    "_nrt": False,  # Without reference counting, passing an array costs nothing.
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}


def kernel(function: Function) -> Function:
    """Compile a function with numba on its first use, and cache the machine code on disk.

    A kernel runs without numba's runtime, so it cannot allocate memory, and its caller passes the
    output arrays. It does not check indices either, so the caller must check all shapes.
    """
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    # By default, numba compiles a kernel again for every literal value that another passes to it.
    typed_call = dispatcher.get_call_template
    unliteral = numba.types.unliteral
    dispatcher.get_call_template = lambda args, kws: typed_call(tuple(map(unliteral, args)), kws)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Mark a function that is compiled when a kernel calls it, and is plain Python otherwise.

    Unlike a kernel, it gets no compiled entry point for Python. Such an entry point is slow to
    compile if the arguments contain many arrays.
    """
    return cast(Function, numba.extending.register_jitable(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Mark a routine that should be inlined, because it is small or has only one caller."""
    return cast(Function, numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function))


def specialise_kernel(function: Function, *arguments: Any) -> Function:
    """Return a kernel's compiled version for the types of these arguments.

    Calling it skips numba's type dispatch, which can take longer than the kernel itself.
    """
    # If compilation is disabled, a kernel is a plain function and is returned unchanged.
    compile_ = getattr(function, "compile", None)
    return compile_(tuple(map(numba.typeof, arguments))) if compile_ else function


def needs_compilation(function: Callable[..., Any]) -> bool:
    """Return whether a kernel is uncompiled, and another process could put it into the cache."""
    disk_cache = getattr(function, "_cache", None)
    # numba keeps the versions of a kernel that this process has compiled or loaded in `overloads`.
    is_loaded = bool(getattr(function, "overloads", None))
    return bool(disk_cache and not is_loaded and disk_cache.is_empty_and_writable())


class _KernelCache(NullCache):
    """A disk cache with one file for each signature of a kernel.

    Each file starts with its checksum, and a missing or damaged one is simply compiled again. numba's
    own cache is not used, because it fails on a read-only folder, runs damaged machine code, and does
    not notice changes to a called function or a constant in another file.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        # A change to the source selects another folder, so stale code is never loaded.
        self._folder = cache_folder("kernels") / _source_fingerprint(function.__module__)
        self._name, self._module = function.__name__, function.__module__

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached machine code for a signature, or None. numba calls this."""
        context.refresh()
        with suppress(Exception):
            stored = self._file(signature, context).read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(code).digest():
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store newly compiled machine code, or warn if that fails. numba calls this."""
        code = numba.core.serialize.dumps(compiled._reduce())
        try:
            path = self._file(signature, compiled.target_context)
            write_file(path, hashlib.sha256(code).digest() + code)
        except (InputError, OSError):
            _warn_unwritable(self._folder.parent)

    def is_empty_and_writable(self) -> bool:
        """Return whether the cache's folder can be written, and has no file for this kernel yet."""
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
        return os.access(self._folder, os.W_OK) and not any(self._folder.glob(f"{self._stem()}-*"))

    def _stem(self) -> str:
        # The constants are read on first use, because a module may define some below its kernels.
        return f"{self._name}-{_constants_fingerprint(self._module)}"

    def _file(self, signature: Any, context: Any) -> Path:
        """Return the cache file for these argument types, this processor, and this numba and Python."""
        key = repr((signature, context.codegen().magic_tuple(), numba.__version__, sys.version))
        return self._folder / f"{self._stem()}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


@cache
def _warn_unwritable(folder: Path) -> None:
    warn(
        f"{folder} cannot be written, so every process has to compile the filters again. "
        "Set SIMLAB_CACHE to a folder that can be written."
    )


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
    # Packages, which have a `__path__`, are left out.
    return sorted(
        origin
        for origin in origins - {name}
        if origin.startswith("simlab.") and not hasattr(sys.modules[origin], "__path__")
    )
