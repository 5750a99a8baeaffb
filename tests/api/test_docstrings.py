"""Check that the docstring of every public function describes all of its arguments."""

import enum
import importlib
import inspect
import re

import pytest

from simlab.support.aliases import ARGUMENTS

MODULES = ["simlab", "simlab.testing", "simlab.estimators", "simlab.motion", "simlab.lie.averaging"]
MODULES += [f"simlab.lie.{name}" for name in ("so3", "se3", "sek3")]


def public():
    for module in map(importlib.import_module, MODULES):
        for name in getattr(module, "__all__", vars(module)):
            value = getattr(module, name)
            home = getattr(value, "__module__", "")
            listed = hasattr(module, "__all__") or home == module.__name__
            if listed and not name.startswith("_") and home.startswith("simlab"):
                yield value
                for member in dir(value) if inspect.isclass(value) else ():
                    method = getattr(value, member, None)
                    ours = (
                        inspect.isroutine(method)
                        and callable(method)
                        and "simlab" in str(inspect.getmodule(method))
                    )
                    if ours and not member.startswith("_"):
                        yield method


def undescribed(value):
    if inspect.isclass(value) and (issubclass(value, enum.Enum) or "__init__" not in _own(value)):
        return []
    texts = [inspect.getdoc(each) or "" for each in getattr(value, "__mro__", [value])]
    described = set(re.findall(r"^    \**(\w+): \S", "\n".join(texts), re.M))
    exempt = {"self", *ARGUMENTS.get(value.__name__, ())}  # Deprecated aliases need no description.
    return sorted(inspect.signature(value).parameters.keys() - described - exempt)


def _own(kind):
    return {name for each in kind.__mro__ if "simlab" in each.__module__ for name in vars(each)}


def test_every_argument_is_described():
    lacking = {value.__qualname__: undescribed(value) for value in public()}
    assert len(lacking) > 100
    if lacking := {name: arguments for name, arguments in lacking.items() if arguments}:
        pytest.fail("\n".join(f"{name}: {arguments}" for name, arguments in lacking.items()))
