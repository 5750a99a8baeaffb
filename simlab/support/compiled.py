"""The decorator of every compiled kernel."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

from simlab.support.places import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` with numba on first use and keep the result on disk.

    Kernels run without numba's runtime, so they cannot allocate: callers pass the output arrays.
    numba would not notice a change in a kernel that is called from another file, so the cache
    folder is named after the source of the module and of the simlab modules that it imports.
    """
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder("kernels") / _fingerprint(function.__module__))
    try:
        compile_ = numba.njit(cache=True, _nrt=False, error_model="numpy", fastmath={"contract"})
        dispatcher = compile_(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    # Left alone, numba compiles a kernel again for every constant that another passes to it.
    typed_call, unliteral = dispatcher.get_call_template, numba.types.unliteral
    dispatcher.get_call_template = lambda args, kws: typed_call(tuple(map(unliteral, args)), kws)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A small helper that is plain Python when called from Python and compiled inside kernels."""
    options = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "forceinline": True}
    return cast(Function, numba.extending.register_jitable(**options)(function))


@cache
def _fingerprint(name: str) -> str:
    module = sys.modules[name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    imported = {
        value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        for value in vars(module).values()
    }
    for other in sorted(str(each) for each in imported - {name}):
        if other.startswith("simlab.") and not hasattr(sys.modules[other], "__path__"):
            digest.update(_fingerprint(other).encode())
    return digest.hexdigest()[:16]
