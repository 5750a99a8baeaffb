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
}
# NAME@TUNING. An @ in the path of file.py:Class is no such thing.
_WITH_TUNING = re.compile(r"(?!.*\.[pP][yY]:\w+$)(.*?:\w+|[\w.-]+)@(.+)")
EstimatorFactory = Callable[[Setup], Any]
EstimatorLike = str | EstimatorFactory
EstimatorsLike = EstimatorLike | Sequence[EstimatorLike] | Mapping[str, EstimatorLike]


@dataclass(frozen=True)
class EstimatorSpec:
    """An estimator under test: what builds it from a `Setup`, and the streams that it needs."""

    name: str
    factory: EstimatorFactory
    needs: tuple[str, ...]
    cli_argument: str | None = None  # as `-e` takes it, if it came as text
    folder: Path | None = None  # of its file, if that was given
    channels: tuple[str, ...] = ()  # optional ones that it needs, by their names in `Sample`
    reads_contact: bool = False  # whether a detector stands in for the feet that it needs
    tuning: TuningLike | None = None  # its own, in place of the common one

    @property
    def tuned_as(self) -> str | None:
        """The name under which a built-in tuning may have values for it alone."""
        return getattr(getattr(self.factory, "func", self.factory), "tuned_as", None)

    def describe_missing_inputs(self, measurements: Measurements) -> str:
        """In words, what it needs and does not find there."""
        streams, channels = map(measurements.lacking, (self.needs, self.channels))
        kind, names = ("stream", streams) if streams else ("channel", channels)
        return f"the {kind} {' and '.join(names)}" if names else ""


def estimator_names() -> list[str]:
    return [
        *BUILTIN_ESTIMATORS,
        *sorted(entry_points(group="simlab.estimators").names - set(BUILTIN_ESTIMATORS)),
    ]


def load_estimators(estimators: EstimatorsLike) -> list[EstimatorSpec]:
    """One estimator or several; a mapping gives them names. Repeated names get a number."""
    if isinstance(estimators, Mapping):
        found = [replace(_candidate(each), name=name) for name, each in estimators.items()]
    elif isinstance(estimators, str) or not isinstance(estimators, Sequence):
        found = [_candidate(estimators)]
    else:
        found = [_candidate(each) for each in estimators]
    if not found:
        raise InputError("give at least one estimator.")
    seen: Counter[str] = Counter()
    for index, candidate in enumerate(found):
        seen[candidate.name] += 1
        if seen[candidate.name] > 1:
            found[index] = replace(candidate, name=f"{candidate.name} ({seen[candidate.name]})")
    return found


def _candidate(estimator: EstimatorLike) -> EstimatorSpec:
    if isinstance(estimator, str) and (parts := _with_tuning(estimator)):
        own, tuning = _candidate(parts[0]), parts[1]
        return replace(
            own, name=f"{own.name}@{Path(tuning).stem}", cli_argument=estimator, tuning=tuning
        )
    if isinstance(estimator, str) and estimator.startswith(PROGRAM_PREFIX):
        estimator = Program(estimator.removeprefix(PROGRAM_PREFIX))
    if isinstance(estimator, Program):
        program = estimator.probe()
        needs, channels = resolve_required_inputs(program, program.name, DEFAULT_NEEDS)
        return EstimatorSpec(program.name, program, needs, repr(program), channels=channels)
    factory = load_class(estimator) if isinstance(estimator, str) else estimator
    declared: Any = factory.func if isinstance(factory, partial) else factory
    named = isinstance(estimator, str) and ":" not in estimator
    name = str(
        estimator if named else getattr(declared, "name", None) or getattr(declared, "__name__", "")
    )
    if not callable(factory):
        raise InputError(f"an estimator is a class, not an object: pass {type(factory).__name__}.")
    if isinstance(declared, type) and not (hasattr(declared, "step") or hasattr(declared, "run")):
        raise InputError(
            f"{name} is not an estimator: it has neither step(sample) nor run(samples)."
        )
    needs, channels = resolve_required_inputs(declared, name, DEFAULT_NEEDS)
    given = estimator if isinstance(estimator, str) else None
    file = Path((given or "").rpartition(":")[0])
    folder = file.resolve().parent if file.suffix.lower() == ".py" else None
    return EstimatorSpec(name or type(factory).__name__, factory, needs, given, folder, channels)


def _with_tuning(text: str) -> tuple[str, ...] | None:
    """A command may have an @ of its own, as in `ssh me@robot ./filter settings.toml`."""
    if not text.startswith(PROGRAM_PREFIX):
        return parts.groups() if (parts := _WITH_TUNING.fullmatch(text)) else None
    command, _, tuning = text.rpartition("@")
    file = tuning.lower().endswith(".toml") and (" " not in tuning or os.path.isfile(tuning))
    return (command, tuning) if command and (file or tuning in builtin_tunings()) else None


def resolve_required_inputs(
    declared: Any, name: str, default: tuple[str, ...]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The streams behind a class's `needs`, and the optional channels among them."""
    listed = getattr(declared, "needs", None) or default
    needs = (listed,) if isinstance(listed, str) else tuple(listed)
    for each in needs:
        if each not in [*STREAMS, *STREAM_OF_FIELD]:
            raise unknown_name(
                "stream or channel", each, [*STREAMS, *STREAM_OF_FIELD], f"{name}.needs"
            )
    streams = tuple(dict.fromkeys(STREAM_OF_FIELD.get(each, each) for each in needs))
    optional = {
        c.sample_field for each in streams for c in STREAMS[each].channels.values() if c.optional
    }
    # Without a log's flags, a detector finds the contact.
    return streams, tuple(each for each in needs if each in optional - {"contact"})


def load_class(name: str) -> Any:
    if name.lower().endswith(".py"):
        raise InputError(f"{name}: name the class too, as in {name}:MyFilter.")
    if name in BUILTIN_ESTIMATORS:
        return load_class(f"simlab.estimators:{BUILTIN_ESTIMATORS[name]}")
    if ":" not in name:
        for point in entry_points(group="simlab.estimators", name=name):
            return load_class(f"{point.module}:{point.attr}")
        raise unknown_name("estimator", name, estimator_names())
    where, _, attribute = name.rpartition(":")
    if where.startswith("simlab.estimators.") and attribute in BUILTIN_ESTIMATORS.values():
        where = "simlab.estimators"  # a report's command may name a module that has since moved
    module = import_file(Path(where)) if where.lower().endswith(".py") else _import_module(where)
    if not hasattr(module, attribute):
        members = vars(module).items()
        classes = [key for key, value in members if {"step", "run", "detect"} & set(dir(value))]
        valid = [key for key in classes if isinstance(getattr(module, key), type)]
        raise unknown_name("estimator class", attribute, valid, where)
    return getattr(module, attribute)


def _import_module(name: str) -> Any:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return importlib.import_module(name)
    except Exception as error:
        raise InputError(
            f"module {name} cannot be imported: {describe_exception(error)}"
        ) from error
