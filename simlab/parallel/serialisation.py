"""A task as bytes, with the user's code that a worker could not import."""

import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import lru_cache
from typing import Any

import cloudpickle

from simlab.errors import InputError
from simlab.support.script_imports import SCRIPT_MODULE_PREFIX, folder_of, importing_from, put_away


def pack(task: Callable[[Any], Any], users_code: Iterable[Any], remote: bool) -> bytes:
    """The files of `users_code` and those beside them travel whole; if `remote`, packages too."""
    homes = {folder: modules for folder, modules in put_away.items() if modules}
    names = {getattr(getattr(each, "func", each), "__module__", "") for each in users_code}
    folders, tables = {*map(folder_of, names), *homes} - {None}, [{**sys.modules}, *homes.values()]
    with ExitStack() as stack:
        for folder in homes:
            stack.enter_context(importing_from(folder))
        # A name that several modules have would not find the right one.
        names = {n for table in tables for n in table if sys.modules.get(n) is not table[n]}
        for name, module in list(sys.modules.items()):
            own = getattr(module, "__dict__", {})
            plain = str(own.get("__file__") or ".py").endswith(".py")
            loose = plain and (remote or not own.get("__package__")) and folder_of(name) in folders
            if (loose or name in names or name.startswith(SCRIPT_MODULE_PREFIX)) and own[
                "__name__"
            ] == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        spare = dict.fromkeys(homes, b"")  # for imports inside functions, which no pickle follows
        for folder in homes if remote else ():
            with suppress(Exception):
                spare[folder] = cloudpickle.dumps(homes[folder])
        try:
            return bytes(cloudpickle.dumps((spare, cloudpickle.dumps(task))))
        except Exception as error:
            raise InputError(
                f"the work cannot be sent to other processes ({error}). Use one job."
            ) from error


@lru_cache(maxsize=1)
def unpack(packed: bytes) -> Any:
    spare, task = cloudpickle.loads(packed)
    with ExitStack() as stack:
        for folder, modules in spare.items():
            with suppress(Exception):
                put_away[folder] = cloudpickle.loads(modules)
            stack.enter_context(importing_from(folder))
        try:
            return cloudpickle.loads(task)
        except Exception as error:
            raise InputError(
                f"a worker cannot load the work: {type(error).__name__}: {error}. "
                "Install the same packages there as here."
            ) from None
