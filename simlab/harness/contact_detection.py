"""Choosing a run's contact detector, running it, and checking what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.errors import InputError, SimlabError, unknown_name
from simlab.estimators.contact.detectors import Contacts, wrench_at_sole_centre
from simlab.estimators.interface import Samples, Setup
from simlab.harness.registry import load_class, resolve_required_inputs
from simlab.records.measurements import Measurements
from simlab.support.arrays import Array
from simlab.support.scripts import describe_exception

DetectorLike = str | Callable[[Setup], Any]
# The class of each built-in detector and a description of its inputs, in order of preference.
BUILTIN_DETECTORS = {
    "flags": ("ContactFromFlags", "contact flags"),
    "wrenches": ("ContactFromWrenches", "the feet's forces"),
    "torques": ("ContactFromTorques", "an IMU, encoders and joint torques"),
    "kinematics": ("ContactFromKinematics", "an IMU and encoders"),
}
_DEFAULT_DETECTOR_NEEDS = ("imu", "encoders")


@dataclass(frozen=True)
class DetectorSpec:
    """A contact detector that has been loaded but not yet constructed.

    Attributes:
        name: Its name in messages and results.
        factory: The class or function that constructs it from a `Setup`.
        needs: The streams that it reads.
        channels: The optional channels that it needs, by their names in `Sample`.
    """

    name: str
    factory: Callable[[Setup], Any]
    needs: tuple[str, ...]
    channels: tuple[str, ...]


def usable_detector_names(measurements: Measurements) -> list[str]:
    """Return the built-in detectors whose inputs the measurements have, in order of preference."""
    feet = measurements.feet
    # Both detectors that read the encoders also need the IMU.
    encoders = measurements.encoders if measurements.imu else None
    is_usable = {
        "flags": feet and feet.contact is not None,
        "wrenches": feet,
        "torques": encoders and encoders.torque is not None,
        "kinematics": encoders,
    }
    return [name for name in BUILTIN_DETECTORS if is_usable[name]]


def load_detector(detector: DetectorLike) -> DetectorSpec:
    """Load a detector from a built-in name, `file.py:Class`, `module:Class` or a class."""
    builtin_name = None
    if not isinstance(detector, str):
        factory = detector
    elif detector in BUILTIN_DETECTORS:
        builtin_name = detector
        class_name, _ = BUILTIN_DETECTORS[detector]
        factory = load_class(f"simlab.estimators:{class_name}")
    elif ":" in detector:
        factory = load_class(detector)
    else:
        raise unknown_name("contact detector", detector, BUILTIN_DETECTORS)
    unwrapped = getattr(factory, "func", factory)  # the class inside a `functools.partial`
    name = builtin_name or str(getattr(unwrapped, "__name__", type(unwrapped).__name__))
    if not callable(factory) or (isinstance(unwrapped, type) and not hasattr(unwrapped, "detect")):
        raise InputError(
            f"{name} is not a contact detector, which is a class with detect(samples)."
        )
    needs, channels = resolve_required_inputs(unwrapped, name, _DEFAULT_DETECTOR_NEEDS)
    return DetectorSpec(name, factory, needs, channels)


def select_detector(
    requested: DetectorSpec | None, measurements: Measurements, source: str
) -> DetectorSpec | None:
    """Return the requested detector, or by default the best one that the measurements allow.

    The result is None if no detector was requested and none is usable.

    Raises:
        InputError: If the measurements lack an input of the requested detector. The message calls
            them `source`.
    """
    usable = usable_detector_names(measurements)
    if requested is None:
        return load_detector(usable[0]) if usable else None
    missing = " and ".join(measurements.lacking([*requested.needs, *requested.channels]))
    if requested.name in BUILTIN_DETECTORS and requested.name not in usable:
        _, missing = BUILTIN_DETECTORS[requested.name]
    if missing:
        raise InputError(
            f"contact detection from {requested.name} needs {missing}, which {source} does not "
            f"have. The detectors that it allows are: {', '.join(usable) or 'none'}."
        )
    return requested


class DetectorRunner:
    """A detector and its output for one run, which is computed once for all estimators.

    Attributes:
        contact: The detected contacts, shape (count, 2). Rows that are not reached yet are false.
    """

    def __init__(self, detector: DetectorSpec, setup: Setup, count: int) -> None:
        self._label = f"the contact detector {detector.name}"
        self._body = setup.body
        self._detector = self._call_detector(detector.factory, setup)
        self._rows_done = 0
        self._wrench = np.zeros((count, 2, 6))
        self.contact = np.zeros((count, 2), bool)

    def add_contacts(self, samples: Samples, first: int) -> None:
        """Set the contacts and the wrenches of a batch that begins at row `first` of the run."""
        rows = slice(first, first + len(samples))
        if rows.stop > self._rows_done:
            # The detector has a state, so it receives only the rows that it has not processed
            # before.
            new_rows = slice(max(self._rows_done, first), rows.stop)
            new_samples = samples[new_rows.start - first :]
            self.contact[new_rows], self._wrench[new_rows] = self._detect(new_samples)
            self._rows_done = rows.stop
        samples.contact = self.contact[rows]
        samples.wrench = self._wrench[rows]

    def _detect(self, samples: Samples) -> tuple[Array, Array]:
        """Return the validated contacts and wrenches of a batch."""
        count = len(samples)
        result = self._call_detector(self._detector.detect, samples)
        if not isinstance(result, Contacts) or np.shape(result.contact) != (count, 2):
            raise InputError(
                f"{self._label} must return simlab.Contacts, whose contact has the shape {(count, 2)}."
            )
        contact = np.asarray(result.contact)
        if contact.dtype != bool and not np.isin(contact, (0, 1)).all():
            raise InputError(f"{self._label}'s contact must be true or false.")
        if result.wrench is None:
            # Without wrenches from the detector, the feet in contact share the weight equally.
            load_fractions = contact / np.maximum(contact.sum(axis=1, keepdims=True), 1)
            return contact, wrench_at_sole_centre(self._body, self._body.weight * load_fractions)
        if np.shape(result.wrench) != (count, 2, 6) or not np.isfinite(result.wrench).all():
            raise InputError(
                f"{self._label}'s wrench must be finite and have the shape {(count, 2, 6)}."
            )
        return contact, result.wrench

    def _call_detector(self, function: Callable[[Any], Any], argument: Any) -> Any:
        """Call the detector's code, and report any exception in it as an `InputError`."""
        try:
            return function(argument)
        except SimlabError:
            raise
        except Exception as error:
            raise InputError(f"{self._label} raised {describe_exception(error)}") from error
