"""Optional dependencies, imported when they are first needed."""

import importlib
from typing import Any

from simlab.errors import InputError


def extra(module: str, name: str) -> Any:
    """`module`, which comes with simlab's extra `name`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"this needs simlab's extra `{name}`: pip install {package} ({error})."
        ) from error
