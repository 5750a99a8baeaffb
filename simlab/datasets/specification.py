"""Read a dataset specification, and load everything that it refers to."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from simlab.bodies.body import Body
from simlab.bodies.loader import builtin_bodies, load_body
from simlab.datasets.distributions import Distribution, distributions
from simlab.datasets.input_files import UserFile, body_files, parameter_files, user_file
from simlab.datasets.log_entries import LogEntry, LogTable, find_logs
from simlab.errors import InputError, unknown_name
from simlab.experiments.realism import RealismPreset, load_realism, load_sensors_in_world
from simlab.experiments.unused_settings import (
    warn_of_unused_world_options,
    warn_of_unused_world_sensors,
)
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.profile_loader import (
    builtin_profiles,
    default_profile,
    read_user_keys,
)
from simlab.simulation.engine import check_engine
from simlab.simulation.scenario import Scenario, builtin_scenarios, load_scenario
from simlab.support.config import Config, check_version, read_toml, validate
from simlab.support.messages import warn_of_no_effect
from simlab.support.paths import PathLike

SPECIFICATION_VERSION = 1
SPLITS = ("train", "validation", "test")
MAX_EPISODES = 10_000_000
# The other keys of a specification apply only to scenarios.
_KEYS_FOR_LOGS = {"logs", "splits", "compact", "scenarios"}


class _ScenarioTable(Config):
    """The schema of one table [[scenarios]]."""

    name: str
    """A built-in scenario, or a script beside this file."""
    weight: PositiveFloat = 1.0
    """The relative probability with which it is drawn."""
    bodies: tuple[str, ...] = ()
    """The names of the bodies that perform it. The default is all bodies of a suitable kind."""
    parameters: dict[str, Any] = {}  # noqa: RUF012
    """The scenario's parameters, each as a value or a distribution."""


class _BodyTable(Config):
    """The schema of one table [[bodies]]."""

    name: str
    """A built-in body, or its file. With `human`, only a label."""
    weight: PositiveFloat = 1.0
    """The relative probability with which it is drawn."""
    human: dict[str, Any] | None = None
    """The keys of a subject, each as a value or a distribution."""
    sensors: str | None = None
    """The sensor profile for this body."""
    split: Literal["train", "validation", "test"] | None = None
    """The split that all its episodes go to."""


class Splits(Config):
    """The proportions of the training, validation and test splits."""

    train: NonNegativeFloat = 0.0
    """The training split's share of the episodes."""
    validation: NonNegativeFloat = 0.0
    """The validation split's share."""
    test: NonNegativeFloat = 0.0
    """The test split's share. The three sum to 1."""
    by: Literal["episode", "clip", "body"] = "episode"
    """With `body`, each body stays in one split. `episode` and `clip` mean the same."""

    @model_validator(mode="after")
    def _check_sum(self) -> Self:
        if abs(self.train + self.validation + self.test - 1) > 1e-6:
            raise ValueError("train, validation and test must sum to 1")
        return self


class _SpecificationFile(Config):
    """The schema of a specification file."""

    seed: NonNegativeInt = 0
    """The seed of all random choices."""
    episodes: Annotated[int, Field(ge=1, le=MAX_EPISODES)] | None = None
    """The number of motions to simulate, which excludes the logs. It is required with `scenarios`."""
    draws: Annotated[int, Field(ge=1, le=100)] = 1
    """The number of recordings of each episode, each with other sensor noise."""
    truth: Literal["physics", "ideal"] = "physics"
    """The source of ground truth: physics, or kinematic playback."""
    sensors: str | None = None
    """The sensor profile, by name or file."""
    realistic: bool | str = False
    """Whether to apply the sim-to-real preset, or a file with your own preset."""
    engine: Literal["pybullet", "mujoco"] = "pybullet"
    """The physics engine."""
    compact: bool = False
    """Whether to store compressed float32, and each episode's truth once."""
    splits: Splits = Splits(train=0.8, validation=0.1, test=0.1)
    """The proportions of the splits, by default 0.8, 0.1 and 0.1."""
    scenarios: tuple[_ScenarioTable, ...] = ()
    """The scenarios from which episodes are drawn. A specification needs these, `logs`, or both."""
    logs: tuple[LogTable, ...] = ()
    """The real logs and recordings to include. Each becomes one episode."""
    bodies: Annotated[tuple[_BodyTable, ...], Field(min_length=1)] = (_BodyTable(name="icub"),)
    """The bodies from which episodes are drawn. The default is the iCub."""
    parameters: dict[str, Any] = {}  # noqa: RUF012
    """Parameters for all scenarios, each as a value or a distribution."""
    sensor_parameters: dict[str, Any] = {}  # noqa: RUF012
    """Keys of the sensor profile, each as a value or a distribution."""


@dataclass(frozen=True)
class BodyEntry:
    """A loaded table [[bodies]].

    `body` is None for a human whose dimensions are drawn from the distributions in `drawn`.
    """

    name: str
    weight: float
    body: Body | None
    sensors: SensorSpec
    split: str | None
    drawn: dict[str, Distribution]
    file_names: tuple[str, ...]  # These are the keys of its files in `Specification.user_files`

    @property
    def kind(self) -> str:
        """Either `robot` or `human`."""
        return self.body.kind if self.body else "human"


@dataclass(frozen=True)
class ScenarioEntry:
    """A loaded table [[scenarios]], with its bodies' indices and its parameter distributions."""

    scenario: Scenario
    weight: float
    bodies: list[int]
    drawn: dict[str, Distribution]
    file_names: tuple[str, ...]  # These are the keys of its files in `Specification.user_files`

    def file_choices(self) -> Iterator[tuple[str, str]]:
        """Yield (parameter, path) for each file that an episode of this scenario may be given."""
        for name in self.scenario.files:
            choices = self.drawn[name].choice if name in self.drawn else None
            yield from ((name, path) for path in choices or () if isinstance(path, str))


@dataclass(frozen=True)
class Specification:
    """A dataset specification, with everything that it refers to loaded.

    Attributes:
        keys: The keys of the file other than `episodes` and `logs`, as JSON values with their
            defaults.
        user_files: The user's files that it refers to, by the name under which it does so.
            Together with `keys`, they determine the content of every simulated episode.
        digests: The checksum of each file that a scenario takes as a parameter, by path.
        logs: The logs, each with the files that determine its episode.
    """

    source: str
    seed: int
    episodes: int
    draws: int
    truth: str
    splits: Splits
    scenarios: list[ScenarioEntry]
    bodies: list[BodyEntry]
    sensors: dict[str, Distribution]
    keys: dict[str, Any]
    user_files: dict[str, UserFile]
    realism: RealismPreset | None
    engine: str
    digests: dict[str, str]
    compact: bool
    logs: list[LogEntry]

    @property
    def realistic(self) -> RealismPreset | bool:
        """The realistic world of an episode.

        The sensor keys of the user's file are already in each body's profile, where the drawn
        `sensor_parameters` replace them. They must not be applied again.
        """
        return RealismPreset("realistic", self.realism.values) if self.realism else False


def normalised_keys(table: dict[str, Any], where: str) -> dict[str, Any]:
    """Fill in the defaults of a stored specification, so that it compares with `Specification.keys`."""
    return _keys_of(validate(_SpecificationFile, table, where))


def _keys_of(file: _SpecificationFile) -> dict[str, Any]:
    return file.model_dump(mode="json", exclude={"episodes", "logs"})


def _check_sources(file: _SpecificationFile, where: str) -> None:
    """Check that a specification has scenarios or logs, and the keys that each of them needs."""
    if not file.scenarios and not file.logs:
        raise InputError(f"{where}: scenarios: this key is missing. Add [[scenarios]] or [[logs]].")
    if file.scenarios and not file.episodes:
        raise InputError(f"{where}: episodes: this key is missing.")
    if file.splits.by == "body" and not all(table.split for table in file.logs):
        raise InputError(
            f'{where}: with splits.by = "body", every table [[logs]] must name its `split`.'
        )
    if not file.scenarios:
        for key in sorted(file.model_fields_set - _KEYS_FOR_LOGS):
            warn_of_no_effect(f"{where}: {key}", "the specification has no scenarios")


def read_specification(path: Path, legacy: bool = False) -> Specification:
    """Read and check a specification, and load the scenarios, bodies and profiles that it names.

    `legacy` is for a dataset that simlab 0.3 or older began. There, the keys of a built-in sensor
    profile take precedence over the realistic-world file, and new episodes must match the old ones.
    """
    table, where = read_toml(path), str(path)
    check_version(table.pop("format_version", 1), SPECIFICATION_VERSION, where)
    file = validate(_SpecificationFile, table, where)
    _check_sources(file, where)
    loader = _Loader(file, path)
    body_tables = file.bodies if file.scenarios else ()
    realism = loader.realism()
    try:
        bodies = [loader.body(body_table, realism, legacy) for body_table in body_tables]
        scenarios = [loader.scenario(scenario_table, bodies) for scenario_table in file.scenarios]
        logs = find_logs(file.logs, path.parent)
    except InputError as error:
        prefix = "" if str(error).startswith(where) else f"{where}: "
        raise InputError(f"{prefix}{error}") from error
    if len({entry.name for entry in bodies}) < len(bodies):
        raise InputError(f"{where}: two bodies have the same name.")
    if unused := set(range(len(bodies))) - {i for entry in scenarios for i in entry.bodies}:
        raise InputError(
            f"{where}: no scenario is for the body {bodies[unused.pop()].name}; see `bodies`."
        )
    check_engine(file.engine)
    if file.truth == "ideal" and file.engine != "pybullet":
        warn_of_no_effect(f"{where}: engine", 'truth is "ideal"')
    return Specification(
        source=where,
        seed=file.seed,
        episodes=file.episodes if file.episodes and scenarios else 0,
        draws=file.draws,
        truth=file.truth,
        splits=file.splits,
        scenarios=scenarios,
        bodies=bodies,
        sensors=distributions(file.sensor_parameters, where, "sensors."),
        keys=_keys_of(file),
        user_files=loader.user_files,
        realism=realism,
        engine=file.engine,
        digests=loader.digests,
        compact=file.compact,
        logs=logs,
    )


class _Loader:
    """Loads what a specification refers to, and keeps a fingerprint of each of the user's files."""

    def __init__(self, file: _SpecificationFile, path: Path) -> None:
        self._file, self._path = file, path
        self.user_files: dict[str, UserFile] = {}
        self.digests: dict[str, str] = {}

    def body(self, table: _BodyTable, realism: RealismPreset | None, legacy: bool) -> BodyEntry:
        """Load the body and sensor profile of a table [[bodies]], and fingerprint their files."""
        body = None
        files: dict[str, UserFile] = {}
        if table.human is None:
            location = self._locate(table.name)
            body = load_body(location)
            if table.name not in builtin_bodies("robots") | builtin_bodies("humans"):
                files |= body_files(table.name, Path(location), body)
        default = default_profile(body.kind if body else "human")
        profile = table.sensors or self._file.sensors or default
        profile_location = self._locate(profile)
        sensors = load_sensors_in_world(profile_location, None if legacy else realism)
        if realism:
            prevailing = (
                sensors.model_dump(exclude_unset=True)
                if legacy
                else read_user_keys(profile_location)
            )
            warn_of_unused_world_sensors(realism, sensors, prevailing)
            if body:
                warn_of_unused_world_options(realism, body, self._file.truth == "ideal")
        if profile not in builtin_profiles():
            files[profile] = user_file("profile", Path(profile_location))
        self.user_files |= files
        drawn = distributions(table.human or {}, f"{self._path}: body {table.name}", "body.")
        name = body.name if body else table.name
        return BodyEntry(name, table.weight, body, sensors, table.split, drawn, tuple(files))

    def scenario(self, table: _ScenarioTable, bodies: list[BodyEntry]) -> ScenarioEntry:
        """Load a table [[scenarios]], and fingerprint its script and its parameter files."""
        scenario, files = load_scenario(self._locate(table.name)), {}
        if builtin_scenarios().get(scenario.name) != scenario.path:
            files[table.name] = user_file("script", scenario.path)
        body_indices = _bodies_for(scenario, table, bodies)
        parameters = self._file.parameters | table.parameters
        drawn = distributions(parameters, f"{self._path}: scenario {scenario.name}")
        # A file parameter is relative to the specification, so each choice is replaced by its path
        # from here. Loading the file also validates it.
        for name, load in scenario.files.items():
            choices = list(drawn[name].choice or ()) if name in drawn else []
            if not choices and name in scenario.needed_files:
                raise InputError(
                    f"scenario {scenario.name}: give `{name}` a file, or a choice of files."
                )
            for index, choice in enumerate(choices):
                if isinstance(choice, str):
                    path = choices[index] = str(self._path.parent / choice)
                    loaded = load(path)
                    self.digests[path] = loaded.digest
                    files |= parameter_files(choice, loaded)
            if choices:
                drawn[name] = drawn[name].model_copy(update={"choice": tuple(choices)})
        self.user_files |= files
        return ScenarioEntry(scenario, table.weight, body_indices, drawn, tuple(files))

    def realism(self) -> RealismPreset | None:
        """Load the sim-to-real preset, and fingerprint it if it is a file of the user's."""
        given = self._file.realistic
        if not isinstance(given, str):
            return load_realism(given)
        realism = load_realism(self._path.parent / given)
        self.user_files[given] = user_file("realistic", self._path.parent / given)
        return realism

    def _locate(self, name: str) -> PathLike:
        """Return a built-in name unchanged. A name with a suffix is a file beside the specification."""
        return self._path.parent / name if Path(name).suffix else name


def _bodies_for(scenario: Scenario, table: _ScenarioTable, bodies: list[BodyEntry]) -> list[int]:
    """Return the indices of the bodies that a scenario runs on.

    These are the bodies that its table names or, by default, all of the same kind (robot or human)
    as the scenario's default body.
    """
    names = [entry.name for entry in bodies]
    for name in table.bodies:
        if name not in names:
            raise unknown_name("body", name, names, f"scenario {scenario.name}")
    if table.bodies:
        return [names.index(name) for name in table.bodies]
    kind = load_body(scenario.default_body).kind
    indices = [index for index, entry in enumerate(bodies) if entry.kind == kind]
    if not indices:
        raise InputError(f"scenario {scenario.name} is for a {kind}. Add one, or set its `bodies`.")
    return indices
