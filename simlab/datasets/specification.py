"""A dataset's specification, with everything that it names loaded."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from simlab.bodies.body import Body
from simlab.bodies.loading import description_text, load_body
from simlab.datasets.distributions import Distribution, distributions
from simlab.errors import InputError, unknown_name
from simlab.records.specification import SensorSpec
from simlab.sensors.catalogue import default_profile, load_sensors
from simlab.simulation.engine import check_engine
from simlab.simulation.scenario import Scenario, builtin_scenarios, load_scenario
from simlab.studies.realism import load_realism
from simlab.support.config import Config, check_version, read_toml, validate
from simlab.support.places import PathLike

SPECIFICATION_VERSION = 1
CONTENTS = "contents_of_the_files_it_names"
SPLITS = ("train", "validation", "test")


class _ScenarioTable(Config):
    name: str
    """A built-in scenario, or a script beside this file."""
    weight: PositiveFloat = 1.0
    """How likely it is, against the others."""
    bodies: tuple[str, ...] = ()
    """Those that it runs on. By default all of the kind that it is for."""
    parameters: dict[str, Any] = {}  # noqa: RUF012
    """Its own, each as a value or a distribution."""


class _BodyTable(Config):
    name: str
    """A built-in body, or its file. With `human`, only a label."""
    weight: PositiveFloat = 1.0
    """How likely it is, against the others."""
    human: dict[str, Any] | None = None
    """The keys of a subject, each as a value or a distribution."""
    sensors: str | None = None
    """Its own sensor profile."""
    split: Literal["train", "validation", "test"] | None = None
    """The split that all its episodes go to."""


class Splits(Config):
    train: NonNegativeFloat = 0.0
    """The training split's share of the episodes."""
    validation: NonNegativeFloat = 0.0
    """The validation split's share."""
    test: NonNegativeFloat = 0.0
    """The test split's share. The three sum to 1."""
    by: Literal["episode", "clip", "body"] = "episode"
    """With `body`, each body stays in one split. The other two are alike."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if abs(self.train + self.validation + self.test - 1) > 1e-6:
            raise ValueError("train, validation and test must sum to 1")
        return self


class _File(Config):
    seed: NonNegativeInt = 0
    """It decides everything that is drawn."""
    episodes: Annotated[int, Field(ge=1, le=10_000_000)]
    """How many motions to simulate."""
    draws: Annotated[int, Field(ge=1, le=100)] = 1
    """How often the sensors' noise is drawn for each."""
    truth: Literal["physics", "ideal"] = "physics"
    """Simulated, or played back."""
    sensors: str | None = None
    """The sensor profile, by name or file."""
    realistic: bool | str = False
    """Whether to add what hardware does, or a file with your own values."""
    engine: Literal["pybullet", "mujoco"] = "pybullet"
    """What simulates the physics."""
    compact: bool = False
    """Whether to store compressed float32, and each episode's truth once."""
    splits: Splits = Splits(train=0.8, validation=0.1, test=0.1)
    """By default 0.8, 0.1 and 0.1."""
    scenarios: Annotated[tuple[_ScenarioTable, ...], Field(min_length=1)]
    """What the bodies do."""
    bodies: Annotated[tuple[_BodyTable, ...], Field(min_length=1)] = (_BodyTable(name="icub"),)
    """Who does it. By default the iCub."""
    parameters: dict[str, Any] = {}  # noqa: RUF012
    """Those of every scenario, each as a value or a distribution."""
    sensor_parameters: dict[str, Any] = {}  # noqa: RUF012
    """Keys of the sensor profile, each as a value or a distribution."""


@dataclass(frozen=True)
class BodyEntry:
    """`body` is None for humans that are drawn. `drawn` has names that start with `body.`."""

    name: str
    weight: float
    body: Body | None
    sensors: SensorSpec
    split: str | None
    drawn: dict[str, Distribution]

    @property
    def kind(self) -> str:
        return self.body.kind if self.body else "human"


@dataclass(frozen=True)
class ScenarioEntry:
    scenario: Scenario
    weight: float
    bodies: list[int]
    drawn: dict[str, Distribution]


@dataclass(frozen=True)
class Specification:
    """`identity` is everything that decides what episode k is: all but the number of episodes."""

    source: str
    seed: int
    episodes: int
    draws: int
    truth: str
    splits: Splits
    scenarios: list[ScenarioEntry]
    bodies: list[BodyEntry]
    sensors: dict[str, Distribution]
    identity: dict[str, Any]
    contents: list[str]  # of its scripts, profiles and bodies, whose digest is in `identity`
    realistic: dict[str, Any] | bool
    engine: str
    digests: dict[str, str]  # of each file that a scenario takes
    compact: bool


def digest_of(contents: list[str]) -> str:
    return hashlib.sha256(json.dumps(contents).encode()).hexdigest()


def _script(scenario: Scenario) -> str:
    """A built-in one counts as a part of simlab, which may be upgraded: its name stands for it."""
    if builtin_scenarios().get(scenario.name) == scenario.path:
        return scenario.name
    return scenario.path.read_text(errors="replace")


def read_specification(path: Path) -> Specification:
    table, where = read_toml(path), str(path)
    check_version(table.pop("format_version", 1), SPECIFICATION_VERSION, where)
    file = validate(_File, table, where)
    try:
        bodies = [_body(each, file, path) for each in file.bodies]
        scenarios = [_scenario(each, file, bodies, path) for each in file.scenarios]
    except InputError as error:
        raise InputError(
            str(error) if str(error).startswith(where) else f"{where}: {error}"
        ) from error
    if len({each.name for each in bodies}) < len(bodies):
        raise InputError(f"{where}: two bodies have the same name.")
    if unused := set(range(len(bodies))) - {i for each in scenarios for i in each.bodies}:
        raise InputError(
            f"{where}: no scenario is for the body {bodies[unused.pop()].name}; see `bodies`."
        )
    contents = [_script(each.scenario) for each in scenarios]
    for each in bodies:
        contents += [each.sensors.model_dump_json(exclude_defaults=True)]
        contents += [each.body.urdf, description_text(each.body)] if each.body else []
    digests: dict[str, str] = {}
    for entry in scenarios:
        for name, load in entry.scenario.files.items():
            choice = entry.drawn[name].choice if name in entry.drawn else None
            for chosen in (each for each in choice or () if isinstance(each, str)):
                contents.append(digests.setdefault(chosen, load(chosen).digest))
    given = file.realistic
    realism = load_realism(path.parent / given if isinstance(given, str) else given)
    contents += [realism.values.model_dump_json()] if realism else []
    check_engine(file.engine)
    usual = {
        key
        for key in ("realistic", "engine", "compact")
        if getattr(file, key) in (False, "pybullet")
    }
    identity = json.loads(file.model_dump_json(exclude={"episodes", *usual}))
    identity[CONTENTS] = digest_of(contents)
    sensors = distributions(file.sensor_parameters, where, "sensors.")
    return Specification(
        where,
        file.seed,
        file.episodes,
        file.draws,
        file.truth,
        file.splits,
        scenarios,
        bodies,
        sensors,
        identity,
        contents,
        realism.values.model_dump() if realism else False,
        file.engine,
        digests,
        file.compact,
    )


def _located(name: str, path: Path) -> PathLike:
    """A name with a suffix is a file beside the specification."""
    return path.parent / name if Path(name).suffix else name


def _body(table: _BodyTable, file: _File, path: Path) -> BodyEntry:
    body = None if table.human is not None else load_body(_located(table.name, path))
    default = default_profile(body.kind if body else "human")
    sensors = load_sensors(_located(table.sensors or file.sensors or default, path))
    drawn = distributions(table.human or {}, f"{path}: body {table.name}", "body.")
    return BodyEntry(
        body.name if body else table.name, table.weight, body, sensors, table.split, drawn
    )


def _scenario(
    table: _ScenarioTable, file: _File, bodies: list[BodyEntry], path: Path
) -> ScenarioEntry:
    scenario, names = load_scenario(_located(table.name, path)), [each.name for each in bodies]
    for name in table.bodies:
        if name not in names:
            raise unknown_name("body", name, names, f"scenario {scenario.name}")
    chosen = [names.index(name) for name in table.bodies]
    if not chosen:
        kind = load_body(scenario.default_body).kind
        chosen = [i for i, each in enumerate(bodies) if each.kind == kind]
        if not chosen:
            raise InputError(
                f"scenario {scenario.name} is for a {kind}. Add one, or set its `bodies`."
            )
    drawn = distributions(file.parameters | table.parameters, f"{path}: scenario {scenario.name}")
    for name in scenario.files:
        if name in drawn and (choice := drawn[name].choice):
            files = tuple(str(path.parent / c) if isinstance(c, str) else c for c in choice)
            drawn[name] = drawn[name].model_copy(update={"choice": files})
        elif name in scenario.needed_files:
            raise InputError(
                f"scenario {scenario.name}: give `{name}` a file, or a choice of files."
            )
    return ScenarioEntry(scenario, table.weight, chosen, drawn)
