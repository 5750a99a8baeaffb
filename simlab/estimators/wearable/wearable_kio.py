"""wearable-kio, the default estimator for humans."""

from dataclasses import replace

from simlab.estimators.interface import IncrementalEstimator, Samples, Setup, validate_sample_fields
from simlab.estimators.wearable.calibration import SuitCalibration
from simlab.estimators.wearable.suit_filter import SuitFilter
from simlab.estimators.wearable.thesis.pipeline import ThesisFilter
from simlab.records.estimate import Trajectory, concatenate_trajectories

_BATCH = 256  # samples whose matrices are in memory at once


class WearableKio(IncrementalEstimator):
    """Estimates a body's base and joints from a suit that covers the base and both legs.

    It uses the shoes' wrenches where there are some. The tuning's `wearable.filter` chooses between
    a filter that has the suit's slow errors in its state, and the thesis's.

    Args:
        setup: The body, the initial belief and the tuning.
        calibration: The IMUs' mountings and headings, from `simlab.calibrate`.
    """

    needs = ("suit",)

    def __init__(self, setup: Setup, calibration: SuitCalibration | None = None) -> None:
        self._imus, self._calibration = len(setup.body.suit), calibration
        self._filter = (ThesisFilter if setup.tuning.wearable.is_thesis else SuitFilter)(setup)

    def run(self, samples: Samples) -> Trajectory:
        validate_sample_fields(
            samples, "dt", "suit_rotation", "suit_gyroscope", "suit_accelerometer", suit=self._imus
        )
        if samples.wrench is not None:
            validate_sample_fields(samples, "wrench")
        if found := self._calibration:
            samples = replace(
                samples,
                suit_rotation=found.rotations(samples.suit_rotation),
                suit_gyroscope=found.vectors(samples.suit_gyroscope),
                suit_accelerometer=found.vectors(samples.suit_accelerometer),
            )
        batches = (samples[first : first + _BATCH] for first in range(0, len(samples), _BATCH))
        return concatenate_trajectories([self._filter.run(each) for each in batches])
