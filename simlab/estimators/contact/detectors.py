"""The interface of a contact detector, and the detectors that read foot sensors.

A detector is a class that is constructed from a `Setup` and has `detect(samples) -> Contacts`. Each
call receives the samples that follow those of the previous call. The attribute `needs` lists the
streams that the detector reads.
"""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import Body
from simlab.estimators.contact.forces import SchmittTrigger
from simlab.estimators.interface import Samples, Setup
from simlab.support.arrays import Array


@dataclass(frozen=True)
class Contacts:
    """The output of a contact detector for a batch of samples.

    Args:
        contact: Whether the left and the right foot are in contact, shape (time, 2).
        wrench: The ground reaction force (N) and torque (N·m) on each sole in its frame, shape
            (time, 2, 6). By default, the stance feet share the body's weight equally, at the centres
            of their soles.
    """

    contact: Array
    wrench: Array | None = None


class ContactFromWrenches:
    """A contact detector that applies the tuning's `contact` thresholds to measured normal forces.

    Args:
        setup: The body and the tuning.
    """

    needs: tuple[str, ...] = ("feet",)

    def __init__(self, setup: Setup) -> None:
        self._trigger = SchmittTrigger(setup.tuning.contact, setup.body.weight)

    def detect(self, samples: Samples) -> Contacts:
        """Detect the contacts in a batch of samples.

        Args:
            samples: The samples that follow those of the previous call.
        """
        contact = self._trigger.follow(samples.time, self._normal_forces(samples))
        return Contacts(contact, samples.wrench)

    def _normal_forces(self, samples: Samples) -> Array:
        return samples.wrench[..., 2]


class ContactFromFlags(ContactFromWrenches):
    """A contact detector that reads a log's contact flags and applies the tuning's hold times."""

    def _normal_forces(self, samples: Samples) -> Array:
        # Infinite forces pass any threshold.
        return np.where(samples.contact, np.inf, -np.inf)


def wrench_at_sole_centre(body: Body, normal_forces: Array) -> Array:
    """Return the wrenches (..., 2, 6) of normal forces (..., 2) that act at the soles' centres."""
    force = np.multiply.outer(normal_forces, [0.0, 0.0, 1.0])
    # The torque about the sole's origin is centre × force.
    return np.concatenate([force, np.cross(body.sole_vertices.mean(axis=1), force)], axis=-1)
