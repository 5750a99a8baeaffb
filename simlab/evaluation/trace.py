"""One run in full, for figures, files and diagnoses."""

from dataclasses import dataclass
from typing import NamedTuple

from simlab.records.estimate import Trajectory
from simlab.records.measurements import FootWrenchStream
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.support.arrays import Array


class AssociatedTrajectories(NamedTuple):
    time: Array
    estimate: Motion
    truth: Motion


@dataclass(frozen=True)
class Trace:
    """`errors` and `sigmas` are in the declared coordinates.

    `tracked` is what was scored against a partial truth, whose other parts are the estimate's own.
    """

    time: Array
    estimate: Trajectory
    base: Motion
    joints: Array  # estimated, or else measured
    feet: FootWrenchStream | None = None
    truth: Truth | None = None
    errors: Array | None = None
    sigmas: Array | None = None
    tracked: AssociatedTrajectories | None = None
    contact: Array | None = None  # as the detector found it

    @property
    def scored(self) -> AssociatedTrajectories | None:
        return (
            AssociatedTrajectories(self.time, self.base, self.truth.base)
            if self.truth
            else self.tracked
        )
