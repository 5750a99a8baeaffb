"""Finding estimators by name, file, module, entry point or command."""

import importlib
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from simlab.errors import InputError, unknown_name
from simlab.estimators.builtin_tunings import TuningLike, builtin_tunings
from simlab.estimators.interface import DEFAULT_NEEDS, STREAM_OF_FIELD, Setup
from simlab.harness.program import PROGRAM_PREFIX, Program
from simlab.records.measurements import STREAMS, Measurements
from simlab.records.quantities import BASE_STATE, resolve_provided_quantities
from simlab.support.scripts import describe_exception, import_file

BUILTIN_ESTIMATORS = {
    "invariant-kio": "InvariantKio",
    "diligent-kio": "DiligentKio",
    "diligent-kio-rie": "DiligentKioRie",
    "codiligent-kio": "CodiligentKio",
    "codiligent-kio-rie": "CodiligentKioRie",
    "ocekf": "Ocekf",
    "invekf": "Invekf",
    "linear-kf": "LinearKf",
    "legged-odometry": "LeggedOdometry",
    "dead-reckoning": "DeadReckoning",
    "swa": "Swa",
    "swa-feet-imu": "SwaFeetImu",
    "swa-euler": "SwaEuler",
    "wearable-kio": "WearableKio",
    "invariant-kio-landmarks": "InvariantKioLandmarks",
    "diligent-kio-landmarks": "DiligentKioLandmarks",
    "landmark-averaging": "LandmarkAveraging",
    "centroidal-kf": "CentroidalKf",
    "tilt-kf": "TiltKf",
    "whole-body-kio": "WholeBodyKio",
    "invariant-kio-odometry": "InvariantKioOdometry",
}
_ENTRY_POINT_GROUP = "simlab.estimators"
# This matches ESTIMATOR@TUNING. The lookahead excludes an @ in the path of file.py:Class.
_ESTIMATOR_AT_TUNING = re.compile(r"(?!.*\.[pP][yY]:\w+$)(.*?:\w+|[\w.-]+)@(.+)")

EstimatorFactory = Callable[[Setup], Any]
EstimatorLike = str | EstimatorFactory
EstimatorsLike = EstimatorLike | Sequence[EstimatorLike] | Mapping[str, EstimatorLike]


@dataclass(frozen=True)
class EstimatorSpec:
    """An estimator that has been loaded but not yet constructed.

    Attributes:
        name: Its name in messages and results.
        factory: The class or function that constructs it from a `Setup`.
        needs: The streams that it reads.
        cli_argument: The text that selects it with `-e`, if it was given as text.
        folder: The folder of its source file, if it was given as `file.py:Class`.
        channels: The optional channels that it needs, by their names in `Sample`.
        reads_contact: Whether it needs the stream `feet`, which a contact detector then provides.
        tuning: Its own tuning, which replaces the one that the other estimators share.
        provides: The quantities that it estimates.
        causal: Whether each estimate depends only on the samples up to the one that it answers.
    """

    name: str
    factory: EstimatorFactory
    needs: tuple[str, ...]
    cli_argument: str | None = None
    folder: Path | None = None
    channels: tuple[str, ...] = ()
    reads_contact: bool = False
    tuning: TuningLike | None = None
    provides: tuple[str, ...] = BASE_STATE
    causal: bool = True

    @property
    def tuned_as(self) -> str | None:
        """The name under which a built-in tuning may have values for this estimator alone."""
        # A `functools.partial` keeps its class in `func`.
        unwrapped = getattr(self.factory, "func", self.factory)
        return getattr(unwrapped, "tuned_as", None)

    def describe_missing_inputs(self, measurements: Measurements) -> str:
        """Return a phrase that names the needed inputs that are missing, or "" if there are none."""
        if streams := measurements.lacking(self.needs):
            return f"the {'stream' if len(streams) == 1 else 'streams'} {' and '.join(streams)}"
        if channels := measurements.lacking(self.channels):
            return f"the channel {' and '.join(channels)}"
        return ""


def estimator_names() -> list[str]:
    """Return the names of the built-in estimators, followed by those of installed plug-ins."""
    plugins = entry_points(group=_ENTRY_POINT_GROUP).names - set(BUILTIN_ESTIMATORS)
    return [*BUILTIN_ESTIMATORS, *sorted(plugins)]


def load_estimators(estimators: EstimatorsLike) -> list[EstimatorSpec]:
    """Load one estimator, a sequence of them, or a mapping from names to estimators.

    If several have the same name, the later ones get a number, as in `ocekf (2)`.
    """
    if isinstance(estimators, Mapping):
        specs = [replace(_load_estimator(value), name=name) for name, value in estimators.items()]
    elif isinstance(estimators, str) or not isinstance(estimators, Sequence):
        specs = [_load_estimator(estimators)]
    else:
        specs = [_load_estimator(estimator) for estimator in estimators]
    if not specs:
        raise InputError("give at least one estimator.")
    name_counts: Counter[str] = Counter()
    for index, spec in enumerate(specs):
        name_counts[spec.name] += 1
        if name_counts[spec.name] > 1:
            specs[index] = replace(spec, name=f"{spec.name} ({name_counts[spec.name]})")
    return specs


def _load_estimator(estimator: EstimatorLike) -> EstimatorSpec:
    """Load one estimator from a class, a `Program`, or text as the option `-e` takes it."""
    if isinstance(estimator, Program):
        return _load_program(estimator)
    if not isinstance(estimator, str):
        return _inspect_factory(estimator)
    if parts := _split_off_tuning(estimator):
        untuned, tuning = parts
        spec = _load_estimator(untuned)
        name = f"{spec.name}@{Path(tuning).stem}"
        return replace(spec, name=name, cli_argument=estimator, tuning=tuning)
    if estimator.startswith(PROGRAM_PREFIX):
        return _load_program(Program(estimator.removeprefix(PROGRAM_PREFIX)))
    # A built-in estimator keeps its short name. One given as `source:Class` is named by its class.
    spec = _inspect_factory(load_class(estimator), name=None if ":" in estimator else estimator)
    source = Path(estimator.rpartition(":")[0])
    folder = source.resolve().parent if source.suffix.lower() == ".py" else None
    return replace(spec, cli_argument=estimator, folder=folder)


def _load_program(program: Program) -> EstimatorSpec:
    """Start an external program to learn its name and what it declares."""
    program = program.probe()
    return replace(_read_declarations(program, program, program.name), cli_argument=repr(program))


def _inspect_factory(factory: Any, name: str | None = None) -> EstimatorSpec:
    """Check that a class or function constructs an estimator, and read what it declares."""
    unwrapped: Any = factory.func if isinstance(factory, partial) else factory
    name = str(name or getattr(unwrapped, "name", None) or getattr(unwrapped, "__name__", ""))
    if not callable(factory):
        raise InputError(f"an estimator is a class, not an object: pass {type(factory).__name__}.")
    has_method = hasattr(unwrapped, "step") or hasattr(unwrapped, "run")
    if isinstance(unwrapped, type) and not has_method:
        raise InputError(
            f"{name} is not an estimator: it has neither step(sample) nor run(samples)."
        )
    return _read_declarations(factory, unwrapped, name or type(factory).__name__)


def _read_declarations(factory: EstimatorFactory, owner: Any, name: str) -> EstimatorSpec:
    """Describe an estimator by the attributes `needs`, `provides` and `causal` of `owner`."""
    needs, channels = resolve_required_inputs(owner, name, DEFAULT_NEEDS)
    provides = resolve_provided_quantities(getattr(owner, "provides", None), name)
    causal = getattr(owner, "causal", True)
    if not isinstance(causal, bool):
        raise InputError(f"{name}.causal must be True or False, not {causal!r}.")
    return EstimatorSpec(name, factory, needs, channels=channels, provides=provides, causal=causal)


def _split_off_tuning(text: str) -> tuple[str, ...] | None:
    """Split ESTIMATOR@TUNING into its two parts, or return None if the text names no tuning.

    A command may contain an @ of its own, as in `ssh me@robot ./filter settings.toml`. It is
    therefore split only before the name of a built-in tuning or a TOML file.
    """
    if not text.startswith(PROGRAM_PREFIX):
        match = _ESTIMATOR_AT_TUNING.fullmatch(text)
        return match.groups() if match else None
    command, _, tuning = text.rpartition("@")
    is_file = tuning.lower().endswith(".toml") and (" " not in tuning or os.path.isfile(tuning))
    return (command, tuning) if command and (is_file or tuning in builtin_tunings()) else None


def resolve_required_inputs(
    owner: Any, name: str, default: tuple[str, ...]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Resolve the attribute `needs` of an estimator or a detector, which may mix streams and fields.

    Args:
        owner: The class or program that may have the attribute.
        name: Its name in an error message.
        default: The needs to assume if it declares none.

    Returns:
        The streams that it reads, and the optional channels that it names.
    """
    declared = getattr(owner, "needs", None) or default
    needs = (declared,) if isinstance(declared, str) else tuple(declared)
    valid = [*STREAMS, *STREAM_OF_FIELD]
    if unknown := [need for need in needs if need not in valid]:
        raise unknown_name("stream or channel", unknown[0], valid, f"{name}.needs")
    # Each field is replaced by its stream. `dict.fromkeys` removes repeats and keeps the order.
    streams = tuple(dict.fromkeys(STREAM_OF_FIELD.get(need, need) for need in needs))
    channels = [channel for stream in streams for channel in STREAMS[stream].channels.values()]
    optional = {channel.sample_field for channel in channels if channel.optional}
    optional.discard("contact")  # If a log has no contact flags, a detector provides them.
    return streams, tuple(need for need in needs if need in optional)


def load_class(name: str) -> Any:
    """Import a class by its built-in name, its entry point, `file.py:Class` or `module:Class`."""
    if name.lower().endswith(".py"):
        raise InputError(f"{name}: name the class too, as in {name}:MyFilter.")
    if name in BUILTIN_ESTIMATORS:
        return load_class(f"simlab.estimators:{BUILTIN_ESTIMATORS[name]}")
    if ":" not in name:
        plugin = next(iter(entry_points(group=_ENTRY_POINT_GROUP, name=name)), None)
        if plugin is None:
            raise unknown_name("estimator", name, estimator_names())
        return load_class(f"{plugin.module}:{plugin.attr}")
    source, _, class_name = name.rpartition(":")
    if source.startswith("simlab.estimators.") and class_name in BUILTIN_ESTIMATORS.values():
        source = "simlab.estimators"  # An old report's command may name a module that has moved.
    module = import_file(Path(source)) if source.lower().endswith(".py") else _import_module(source)
    if not hasattr(module, class_name):
        valid = [key for key, value in vars(module).items() if _is_estimator_or_detector(value)]
        raise unknown_name("estimator class", class_name, valid, source)
    return getattr(module, class_name)


def _is_estimator_or_detector(value: Any) -> bool:
    return isinstance(value, type) and bool({"step", "run", "detect"} & set(dir(value)))


def _import_module(name: str) -> Any:
    """Import an installed module, or one in the working directory."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return importlib.import_module(name)
    except Exception as error:
        raise InputError(
            f"module {name} cannot be imported: {describe_exception(error)}"
        ) from error
