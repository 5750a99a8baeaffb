"""The time series of one run, which figures, exported files and diagnoses use."""

from dataclasses import dataclass
from typing import NamedTuple

from simlab.records.estimate import Trajectory
from simlab.records.measurements import FootWrenchStream
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.support.arrays import Array


class AssociatedTrajectories(NamedTuple):
    """An estimated and a true motion at the same timestamps."""

    time: Array
    estimate: Motion
    truth: Motion


@dataclass(frozen=True)
class Trace:
    """The time series of one run of one estimator.

    Attributes:
        time: The timestamps (s).
        estimate: The estimator's output.
        base: The estimated motion of the base frame.
        joints: The estimated joint angles, or the measured ones if there are none (rad).
        feet: The measured foot wrenches.
        truth: The ground truth at `time`.
        errors: The (time, 9) errors of position, rotation and velocity in the estimator's convention.
        sigmas: The standard deviations that the estimator claims for those errors.
        tracked: The motions that were compared if the ground truth is partial. Whatever
            the ground truth lacks is copied from the estimate.
        contact: The contact flags that the contact detector produced.
    """

    time: Array
    estimate: Trajectory
    base: Motion
    joints: Array
    feet: FootWrenchStream | None = None
    truth: Truth | None = None
    errors: Array | None = None
    sigmas: Array | None = None
    tracked: AssociatedTrajectories | None = None
    contact: Array | None = None

    @property
    def scored(self) -> AssociatedTrajectories | None:
        """The estimated and the true motion from which the errors were computed, if any."""
        if self.truth:
            return AssociatedTrajectories(self.time, self.base, self.truth.base)
        return self.tracked
