"""The time series of one run, which figures, exported files and diagnoses use."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simlab.records.estimate import Trajectory
from simlab.records.measurements import FootWrenchStream
from simlab.records.motion import Motion
from simlab.records.quantities import BASE_STATE
from simlab.records.truth import Truth
from simlab.support.arrays import Array


class AssociatedTrajectories(NamedTuple):
    """An estimated and a true motion at the same timestamps."""

    time: Array
    estimate: Motion
    truth: Motion


class ErrorSeries(NamedTuple):
    """The errors of one quantity and their claimed σ, if any, each of shape (time, axis)."""

    errors: Array
    sigmas: Array | None = None


@dataclass(frozen=True)
class Trace:
    """The time series of one run of one estimator.

    Attributes:
        time: The timestamps (s).
        estimate: The estimator's output.
        base: The estimated motion of the base frame. It is None unless the estimator provides the
            position and the rotation. Its velocity is zero if none is estimated.
        joints: The estimated joint angles, or the measured ones if there are none (rad).
        feet: The measured foot wrenches.
        truth: The ground truth at `time`.
        contact: The contact flags that the contact detector produced.
        scored: The estimated and the true motion from which the absolute errors were computed, if
            any. Whatever one of them lacks is copied from the other.
        true_values: The true value of each quantity that the ground truth has, in the same fields
            and for the same frame as in `estimate`.
        quantities: The `errors` and the claimed `sigmas` of each scored quantity, in SI units. The
            errors of a quantity with a covariance are in the estimator's own frame and convention.
        restarts: The times at which the estimator was restarted after a gap in the log (s). With
            ground truth, `scored` continues across each restart, and `estimate` starts anew.
    """

    time: Array
    estimate: Trajectory
    base: Motion | None
    joints: Array
    feet: FootWrenchStream | None = None
    truth: Truth | None = None
    contact: Array | None = None
    scored: AssociatedTrajectories | None = None
    true_values: Trajectory | None = None
    quantities: dict[str, ErrorSeries] = field(default_factory=dict)
    restarts: tuple[float, ...] = ()

    @property
    def tracked(self) -> AssociatedTrajectories | None:
        """The motions that were compared, if the ground truth is partial."""
        return None if self.truth else self.scored

    @property
    def errors(self) -> Array | None:
        """The (time, 9) errors of position, rotation and velocity in the estimator's convention.

        Only the quantities that have a covariance are included.
        """
        blocks = [series.errors for series in self._base_state_with_covariance()]
        return np.hstack(blocks) if blocks else None

    @property
    def sigmas(self) -> Array | None:
        """The standard deviations that the estimator claims for `errors`."""
        blocks = [np.asarray(series.sigmas) for series in self._base_state_with_covariance()]
        return np.hstack(blocks) if blocks else None

    def _base_state_with_covariance(self) -> list[ErrorSeries]:
        scored = [self.quantities[name] for name in BASE_STATE if name in self.quantities]
        return [series for series in scored if series.sigmas is not None]
