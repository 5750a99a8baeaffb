"""The contact stage: what tells estimators which feet stand, and with what wrench.

A detector is a class that is built from a `Setup` and has `detect(samples) -> Contacts`. Each call gets
the samples that follow the last call's. Its attribute `needs` lists the streams that it reads.
"""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import Body
from simlab.estimators.contact.forces import SchmittTrigger
from simlab.estimators.interface import Samples, Setup
from simlab.support.arrays import Array


@dataclass(frozen=True)
class Contacts:
    """What a contact detector finds in some samples.

    Args:
        contact: Whether the left and the right foot stand, of shape (time, 2).
        wrench: The ground's force (N) and torque (N·m) on each sole in its frame, of shape (time, 2,
            6). By default the standing feet share the weight, in the middle of their soles.
    """

    contact: Array
    wrench: Array | None = None


class ContactFromWrenches:
    """A foot stands while its measured normal force passes the tuning's `contact` thresholds.

    Args:
        setup: The body and the tuning.
    """

    needs: tuple[str, ...] = ("feet",)

    def __init__(self, setup: Setup) -> None:
        self._trigger = SchmittTrigger(setup.tuning.contact, setup.body.weight)

    def detect(self, samples: Samples) -> Contacts:
        """Find the contacts in some samples.

        Args:
            samples: Those that follow the last call's, or the first ones.
        """
        return Contacts(self._trigger.follow(samples.time, self._forces(samples)), samples.wrench)

    def _forces(self, samples: Samples) -> Array:
        return samples.wrench[..., 2]


class ContactFromFlags(ContactFromWrenches):
    """A log's own flags replace the thresholds, and keep the tuning's hold times."""

    def _forces(self, samples: Samples) -> Array:
        return np.where(samples.contact, np.inf, -np.inf)


def wrench_at_sole_centre(body: Body, normal_forces: Array) -> Array:
    """Of normal forces (..., foot) that act in the middle of the soles."""
    force = np.multiply.outer(normal_forces, [0.0, 0.0, 1.0])
    return np.concatenate([force, np.cross(body.sole_vertices.mean(axis=1), force)], axis=-1)
