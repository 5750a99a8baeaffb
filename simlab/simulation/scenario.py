"""Scenarios, which are functions that build a `Scene` from a body and parameters."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, get_args

from pydantic import create_model

from simlab.bodies.body import Body
from simlab.errors import InputError, SimlabError, unknown_name
from simlab.simulation.mismatch import ModelMismatch, option_name, parse_mismatch
from simlab.simulation.scene import Scene
from simlab.support.aliases import SCENARIO_OPTIONS
from simlab.support.config import Config, validate
from simlab.support.input_file import InputFile
from simlab.support.paths import PathLike, builtin_folder, files_by_name, find_file
from simlab.support.script_imports import SCRIPT_MODULE_PREFIX, importing_from
from simlab.support.scripts import describe_exception, import_file
from simlab.support.seeds import random_stream


class Scenario:
    """A function that builds a scene, with its typed parameters. `@scenario` creates one.

    Attributes:
        function: The decorated function.
        default_body: The name of the body to use if the user chooses none.
        sized: A function that builds the default body from the parameters, or None.
        joints: The joints to unlock.
        name: The function's name, with hyphens for underscores.
        summary: The first line of the function's docstring.
        path: The file that defines the function.
        folder: The folder from which a script imports its modules, or None if it is not a script.
        random: Whether the function takes a random generator, and so depends on the seed.
    """

    def __init__(
        self,
        function: Callable[..., Scene],
        body: str,
        sized: Callable[..., Body] | None = None,
        joints: Sequence[str] = (),
    ) -> None:
        self.function = function
        self.default_body = body
        self.sized = sized
        self.joints = tuple(joints)
        self.name = function.__name__.replace("_", "-")
        self.summary = (inspect.getdoc(function) or "").partition("\n")[0]
        self.path = Path(function.__code__.co_filename)
        is_script = function.__module__.startswith(SCRIPT_MODULE_PREFIX)
        self.folder = self.path.parent if is_script else None
        # The first argument is the body, and `rng` is not a parameter that the user sets.
        after_body = list(inspect.signature(function, eval_str=True).parameters.values())[1:]
        self._arguments = [argument for argument in after_body if argument.name != "rng"]
        self.random = any(argument.name == "rng" for argument in after_body)

    # Pickling rebuilds the scenario from its arguments, without the cached schema class.
    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self.function, self.default_body, self.sized, self.joints)

    @cached_property
    def _schema(self) -> type[Config]:
        fields: dict[str, Any] = {arg.name: _to_pydantic_field(arg) for arg in self._arguments}
        return create_model("Parameters", __base__=Config, **fields)

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """The default of each parameter, with None for a required one."""
        fields = self._schema.model_fields.items()
        return {name: None if field.is_required() else field.default for name, field in fields}

    @cached_property
    def files(self) -> dict[str, type[InputFile]]:
        """The parameters that accept a file, each with the class that loads it."""
        # The class may be the annotation itself, or a member of a union such as `Clip | None`.
        return {
            argument.name: file_class
            for argument in self._arguments
            for file_class in (argument.annotation, *get_args(argument.annotation))
            if isinstance(file_class, type) and issubclass(file_class, InputFile)
        }

    @cached_property
    def needed_files(self) -> list[str]:
        """The names of the file parameters that have no default."""
        return [name for name in self.files if self._schema.model_fields[name].is_required()]

    def parameters(self, given: Mapping[str, Any]) -> tuple[dict[str, Any], ModelMismatch]:
        """Validate a user's values, and split them into parameters and model mismatch options.

        Returns:
            The function's parameters with their defaults filled in, and the options that every
            scenario takes.
        """
        where = f"scenario {self.name}"
        valid_keys = [*self.defaults, *ModelMismatch.model_fields]
        accepted = {*valid_keys, *SCENARIO_OPTIONS}
        if unknown := [key for key in given if option_name(key) not in accepted]:
            raise unknown_name("parameter", unknown[0], valid_keys, where)
        if missing := [key for key in self.needed_files if key not in given]:
            raise InputError(f"{where} needs a file. Give it with --set {missing[0]}=FILE.")
        parameters = {key: value for key, value in given.items() if key in self.defaults}
        options = {key: value for key, value in given.items() if key not in self.defaults}
        return dict(validate(self._schema, parameters, where)), parse_mismatch(options, where)

    def scene(self, body: Body, parameters: Mapping[str, Any], seed: int) -> Scene:
        """Call the function with validated parameters, and return its scene."""
        generator = {"rng": random_stream(seed, "scenario")} if self.random else {}
        try:
            with importing_from(self.folder):
                scene = self.function(body, **parameters, **generator)
        except SimlabError:
            raise
        except Exception as error:
            raise InputError(f"scenario {self.name} raised {describe_exception(error)}") from error
        if not isinstance(scene, Scene):
            raise InputError(
                f"scenario {self.name} must return a Scene, not {type(scene).__name__}."
            )
        return scene


def _to_pydantic_field(argument: inspect.Parameter) -> tuple[Any, Any]:
    """Return an argument's type and default. Without an annotation, the default gives the type."""
    # Pydantic uses `...` to mark a required field.
    default = ... if argument.default is argument.empty else argument.default
    if argument.annotation is not argument.empty:
        return argument.annotation, default
    if default is ... or default is None:
        return Any, default
    return type(default), default


ScenarioLike = Scenario | PathLike


def scenario(
    function: Callable[..., Scene] | None = None,
    *,
    body: str = "icub",
    sized: Callable[..., Body] | None = None,
    joints: Sequence[str] = (),
) -> Any:
    """Decorate `function(body, parameter=default, ...) -> Scene` to make it a scenario.

    Args:
        function: The function that builds the scene. Its parameters are validated against their
            annotations. A parameter named `rng` receives a seeded NumPy generator instead.
        body: The default body, as in `@scenario(body="g1")`.
        sized: A function that builds the default body from the scenario's parameters, which it
            receives as keywords. `body` then only says whether that is a robot or a human.
        joints: The joints that the scenario drives. They move even if the body's description locks
            them.
    """
    decorate = partial(Scenario, body=body, sized=sized, joints=joints)
    return decorate(function) if function else decorate


def builtin_scenarios() -> dict[str, Path]:
    """Return the script of each built-in scenario, by name."""
    return files_by_name(builtin_folder("scenarios"), ".py")


def load_scenario(name: ScenarioLike) -> Scenario:
    """Load a built-in scenario or a user's script.

    Args:
        name: The name of a built-in scenario, or the path of a script that defines exactly one.
    """
    if isinstance(name, Scenario):
        return name
    path = find_file("scenario", name, builtin_scenarios())
    module = import_file(path)
    # Scenarios that the script only imports from another module do not count.
    defined = [
        value
        for value in vars(module).values()
        if isinstance(value, Scenario) and value.function.__module__ == module.__name__
    ]
    if len(defined) != 1:
        raise InputError(f"{path}: a script must define exactly one @scenario, not {len(defined)}.")
    return defined[0]
