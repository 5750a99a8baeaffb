"""Choosing the contact detector, and running it."""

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
# Best first: each one's class, and what it reads.
BUILTIN_DETECTORS = {
    "flags": ("ContactFromFlags", "contact flags"),
    "wrenches": ("ContactFromWrenches", "the feet's forces"),
    "torques": ("ContactFromTorques", "an IMU, encoders and joint torques"),
    "kinematics": ("ContactFromKinematics", "an IMU and encoders"),
}


@dataclass(frozen=True)
class DetectorSpec:
    name: str
    factory: Callable[[Setup], Any]
    needs: tuple[str, ...]
    channels: tuple[str, ...]


def usable_detector_names(measurements: Measurements) -> list[str]:
    feet, encoders = measurements.feet, measurements.imu and measurements.encoders
    possible = {
        "flags": feet and feet.contact is not None,
        "wrenches": feet,
        "torques": encoders and encoders.torque is not None,
        "kinematics": encoders,
    }
    return [name for name, can in possible.items() if can]


def load_detector(given: DetectorLike) -> DetectorSpec:
    if isinstance(given, str) and given not in BUILTIN_DETECTORS and ":" not in given:
        raise unknown_name("contact detector", given, BUILTIN_DETECTORS)
    if isinstance(given, str):
        builtin = given in BUILTIN_DETECTORS
        factory = load_class(
            f"simlab.estimators:{BUILTIN_DETECTORS[given][0]}" if builtin else given
        )
    else:
        builtin, factory = False, given
    declared = getattr(factory, "func", factory)
    name = str(given) if builtin else getattr(declared, "__name__", type(declared).__name__)
    if not callable(factory) or (isinstance(declared, type) and not hasattr(declared, "detect")):
        raise InputError(f"{name} is not a contact detector: that is a class with detect(samples).")
    return DetectorSpec(
        name, factory, *resolve_required_inputs(declared, name, ("imu", "encoders"))
    )


def select_detector(
    given: DetectorSpec | None, measurements: Measurements, source: str
) -> DetectorSpec | None:
    """The one that was given, if the streams allow it; by default the best that they do."""
    possible = usable_detector_names(measurements)
    if given is None:
        return load_detector(possible[0]) if possible else None
    lacking = " and ".join(measurements.lacking([*given.needs, *given.channels]))
    if given.name in BUILTIN_DETECTORS and given.name not in possible:
        lacking = BUILTIN_DETECTORS[given.name][1]
    if lacking:
        raise InputError(
            f"contact from {given.name} takes {lacking}, which {source} does not have. It allows: "
            f"{', '.join(possible) or 'none'}."
        )
    return given


class DetectorRunner:
    """One run's contacts, each found once however many estimators read it."""

    def __init__(self, detector: DetectorSpec, setup: Setup, count: int) -> None:
        self._name, self._body, self._done = detector.name, setup.body, 0
        self._detector = self._guarded(detector.factory, setup)
        self.contact, self._wrench = np.zeros((count, 2), bool), np.zeros((count, 2, 6))

    def fill(self, samples: Samples, first: int) -> None:
        """Set the contacts and wrenches of samples that begin at row `first`."""
        rows = slice(first, first + len(samples))
        if rows.stop > self._done:
            new = slice(max(self._done, first), rows.stop)
            self.contact[new], self._wrench[new] = self._detect(samples[new.start - first :])
            self._done = rows.stop
        samples.contact, samples.wrench = self.contact[rows], self._wrench[rows]

    def _detect(self, samples: Samples) -> tuple[Array, Array]:
        found, count = self._guarded(self._detector.detect, samples), len(samples)
        if not isinstance(found, Contacts) or np.shape(found.contact) != (count, 2):
            raise InputError(
                f"the contact detector {self._name} must return simlab.Contacts, whose contact has "
                f"the shape {(count, 2)}."
            )
        contact = np.asarray(found.contact)
        if contact.dtype != bool and not np.isin(contact, (0, 1)).all():
            raise InputError(f"the contact detector {self._name}'s contact must be true or false.")
        if found.wrench is None:
            shares = contact / np.maximum(contact.sum(axis=1, keepdims=True), 1)
            return contact, wrench_at_sole_centre(self._body, self._body.weight * shares)
        if np.shape(found.wrench) != (count, 2, 6) or not np.isfinite(found.wrench).all():
            raise InputError(
                f"the contact detector {self._name}'s wrench must be finite, of shape {(count, 2, 6)}."
            )
        return contact, found.wrench

    def _guarded(self, function: Callable[[Any], Any], argument: Any) -> Any:
        try:
            return function(argument)
        except SimlabError:
            raise
        except Exception as error:
            raise InputError(
                f"the contact detector {self._name} raised {describe_exception(error)}"
            ) from error
