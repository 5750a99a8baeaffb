"""Serialisation of a task for a worker, including the user's code that the worker cannot import."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from simlab.errors import InputError
from simlab.support.script_imports import (
    SCRIPT_MODULE_PREFIX,
    folder_modules,
    importing_from,
    module_folder,
)


def serialise_task(task: Callable[[Any], Any], user_code: Iterable[Any], remote: bool) -> bytes:
    """Serialise a task so that `deserialise_task` can load it in another process.

    Args:
        task: The function that the workers will call.
        user_code: The user's classes and functions that it needs. Their modules, and the modules in
            the same folders, are serialised by value instead of by name.
        remote: Whether the workers are on other machines. If so, the packages in those folders are
            serialised by value too.
    """
    # These are the folders of loaded scripts, with the sibling modules that each script imported.
    script_folders = {folder: modules for folder, modules in folder_modules.items() if modules}
    # A `functools.partial` keeps the function that it wraps in `func`.
    module_names = {getattr(getattr(code, "func", code), "__module__", "") for code in user_code}
    # Modules in these folders are the user's own, so a worker may be unable to import them by name.
    user_folders = {*map(module_folder, module_names), *script_folders} - {None}
    module_tables = [dict(sys.modules), *script_folders.values()]
    with ExitStack() as stack:
        for folder in script_folders:
            stack.enter_context(importing_from(folder))
        for module in _modules_to_send_by_value(module_tables, user_folders, remote):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)

        # Pickling does not follow an import inside a function, so a remote worker also receives all
        # modules of each script's folder. A local worker imports them itself, and gets empty bytes.
        # A folder that cannot be pickled is left out, since the task may not need its modules.
        serialised_folders = dict.fromkeys(script_folders, b"")
        if remote:
            for folder, modules in script_folders.items():
                with suppress(Exception):
                    serialised_folders[folder] = cloudpickle.dumps(modules)
        try:
            # The task is pickled separately, so that a worker can set up the folders before it
            # loads the task.
            return bytes(cloudpickle.dumps((serialised_folders, cloudpickle.dumps(task))))
        except Exception as error:
            raise InputError(
                f"the work cannot be sent to other processes ({error}). Use one job."
            ) from error


def _modules_to_send_by_value(
    module_tables: list[dict[str, ModuleType]], user_folders: set[Path | None], remote: bool
) -> Iterator[ModuleType]:
    """Yield the loaded modules that a worker could not reliably import by name.

    These are the user's scripts, the Python files in the user's folders, and modules whose name is
    ambiguous.

    Args:
        module_tables: `sys.modules` and the modules of each script's folder, each by name.
        user_folders: The folders that hold the user's own code.
        remote: Whether the workers are on other machines. If not, they can import the user's
            packages themselves, so modules within a package are left out.
    """
    # If several modules have the same name, importing that name could find the wrong one.
    ambiguous_names = {
        name
        for table in module_tables
        for name, module in table.items()
        if sys.modules.get(name) is not module
    }
    for name, module in list(sys.modules.items()):
        attributes = getattr(module, "__dict__", {})
        is_python_source = str(attributes.get("__file__") or ".py").endswith(".py")
        is_user_module = (
            is_python_source
            and (remote or not attributes.get("__package__"))
            and module_folder(name) in user_folders
        )
        is_script = name.startswith(SCRIPT_MODULE_PREFIX)
        # The last test skips an entry of `sys.modules` that is only an alias of another module.
        if (is_user_module or is_script or name in ambiguous_names) and module.__name__ == name:
            yield module


@lru_cache(maxsize=1)
def deserialise_task(serialised: bytes) -> Any:
    """Load a task on a worker. The latest task is cached, so it is loaded once for all its items."""
    serialised_folders, serialised_task = cloudpickle.loads(serialised)
    with ExitStack() as stack:
        for folder, modules in serialised_folders.items():
            # A local worker gets empty bytes here, and imports the folder's modules itself.
            with suppress(Exception):
                folder_modules[folder] = cloudpickle.loads(modules)
            stack.enter_context(importing_from(folder))
        try:
            return cloudpickle.loads(serialised_task)
        except Exception as error:
            raise InputError(
                f"a worker cannot load the work: {type(error).__name__}: {error}. "
                "Install the same packages there as here."
            ) from None
