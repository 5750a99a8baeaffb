"""A scenario: a function from a body and parameters to a `Scene`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, get_args

from pydantic import create_model

from simlab.bodies.body import Body
from simlab.errors import InputError, SimlabError, unknown_name
from simlab.simulation.mismatch import ModelMismatch, parse_mismatch
from simlab.simulation.scene import Scene
from simlab.support.aliases import SCENARIO_OPTIONS
from simlab.support.config import Config, validate
from simlab.support.input_file import InputFile
from simlab.support.paths import PathLike, builtin_folder, files_by_name, find_file
from simlab.support.script_imports import SCRIPT_MODULE_PREFIX, importing_from
from simlab.support.scripts import describe_exception, import_file
from simlab.support.seeds import random_stream


class Scenario:
    """Made by the `scenario` decorator."""

    def __init__(
        self,
        function: Callable[..., Scene],
        body: str,
        sized: Callable[..., Body] | None = None,
        joints: Sequence[str] = (),
    ) -> None:
        self.joints = tuple(joints)
        self.function, self.default_body, self.sized = function, body, sized
        self.name = function.__name__.replace("_", "-")
        self.summary = (inspect.getdoc(function) or "").partition("\n")[0]
        self.path = Path(function.__code__.co_filename)
        self.folder = (
            self.path.parent if function.__module__.startswith(SCRIPT_MODULE_PREFIX) else None
        )
        self._arguments = list(inspect.signature(function, eval_str=True).parameters.values())[1:]
        self.random = any(argument.name == "rng" for argument in self._arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self.function, self.default_body, self.sized, self.joints)

    @cached_property
    def _model(self) -> type[Config]:
        fields: dict[str, Any] = {}
        for argument in self._arguments:
            required = argument.default is argument.empty
            inferred = Any if required or argument.default is None else type(argument.default)
            kind = inferred if argument.annotation is argument.empty else argument.annotation
            if argument.name != "rng":
                fields[argument.name] = (kind, ... if required else argument.default)
        return create_model("Parameters", __base__=Config, **fields)

    @cached_property
    def defaults(self) -> dict[str, Any]:
        fields = self._model.model_fields.items()
        return {name: None if field.is_required() else field.default for name, field in fields}

    @cached_property
    def files(self) -> dict[str, type[InputFile]]:
        """The parameters that may be files, and what loads each."""
        return {
            each.name: kind
            for each in self._arguments
            for kind in (each.annotation, *get_args(each.annotation))
            if isinstance(kind, type) and issubclass(kind, InputFile)
        }

    @cached_property
    def needed_files(self) -> list[str]:
        return [name for name in self.files if self._model.model_fields[name].is_required()]

    def parameters(self, given: Mapping[str, Any]) -> tuple[dict[str, Any], ModelMismatch]:
        """The script's own parameters, checked and with their defaults, and the common options."""
        where, valid = f"scenario {self.name}", [*self.defaults, *ModelMismatch.model_fields]
        for key in given:
            if key not in valid and key not in SCENARIO_OPTIONS:
                raise unknown_name("parameter", key, valid, where)
        for key in (each for each in self.needed_files if each not in given):
            raise InputError(f"{where} needs a file: --set {key}=FILE.")
        own = {key: value for key, value in given.items() if key in self.defaults}
        common = {key: value for key, value in given.items() if key not in own}
        return dict(validate(self._model, own, where)), parse_mismatch(common, where)

    def scene(self, body: Body, parameters: Mapping[str, Any], seed: int) -> Scene:
        randomness = {"rng": random_stream(seed, "scenario")} if self.random else {}
        try:
            with importing_from(self.folder):
                scene = self.function(body, **parameters, **randomness)
        except SimlabError:
            raise
        except Exception as error:
            raise InputError(f"scenario {self.name} raised {describe_exception(error)}") from error
        if not isinstance(scene, Scene):
            raise InputError(
                f"scenario {self.name} must return a Scene, not {type(scene).__name__}."
            )
        return scene


ScenarioLike = Scenario | PathLike


def scenario(
    function: Callable[..., Scene] | None = None,
    *,
    body: str = "icub",
    sized: Callable[..., Body] | None = None,
    joints: Sequence[str] = (),
) -> Any:
    """Turn `function(body, parameter=default, ...) -> Scene` into a scenario.

    Args:
        function: Its annotations check the parameters. One called `rng` receives a seeded NumPy
            generator instead.
        body: The default body, as in `@scenario(body="g1")`.
        sized: Makes the default body from the parameters, which it gets by name. `body` then only
            says whether that is a robot or a human.
        joints: Those that it drives. They move even if the body's description locks them.
    """
    make = partial(Scenario, body=body, sized=sized, joints=joints)
    return make(function) if function else make


def builtin_scenarios() -> dict[str, Path]:
    return files_by_name(builtin_folder("scenarios"), ".py")


def load_scenario(name: ScenarioLike) -> Scenario:
    """Load a scenario.

    Args:
        name: A built-in name, or a script that defines exactly one.
    """
    if isinstance(name, Scenario):
        return name
    path = find_file("scenario", name, builtin_scenarios())
    module = import_file(path)
    found = [
        value
        for value in vars(module).values()
        if isinstance(value, Scenario) and value.function.__module__ == module.__name__
    ]
    if len(found) != 1:
        raise InputError(f"{path}: a script must define exactly one @scenario, not {len(found)}.")
    return found[0]
