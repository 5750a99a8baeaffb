"""The estimator `wearable-kio`, which is the default for humans."""

from dataclasses import replace

from simlab.estimators.interface import IncrementalEstimator, Samples, Setup, validate_sample_fields
from simlab.estimators.wearable.calibration import SuitCalibration
from simlab.estimators.wearable.suit_filter import SuitFilter
from simlab.estimators.wearable.thesis.pipeline import ThesisFilter
from simlab.records.estimate import Trajectory, concatenate_trajectories

_BATCH_SIZE = 256  # The matrices of this many samples are held in memory at once.


class WearableKio(IncrementalEstimator):
    """Estimates a body's base and joints from an inertial suit that covers the base and both legs.

    It also uses the wrenches of sensorised shoes, if there are any. The tuning key `wearable.filter`
    chooses between the default filter, which estimates the suit's slowly varying errors, and the filter
    of the thesis.

    Args:
        setup: The body, the initial belief and the tuning.
        calibration: The IMUs' mountings and headings, from `simlab.calibrate`.
    """

    needs = ("suit",)

    def __init__(self, setup: Setup, calibration: SuitCalibration | None = None) -> None:
        self._imu_count, self._calibration = len(setup.body.suit), calibration
        filter_class = ThesisFilter if setup.tuning.wearable.is_thesis else SuitFilter
        self._filter = filter_class(setup)

    def run(self, samples: Samples) -> Trajectory:
        """Process the next samples, and return the estimate at each of them.

        Args:
            samples: The samples that follow those of the previous call.
        """
        fields = ("dt", "suit_rotation", "suit_gyroscope", "suit_accelerometer")
        # These calls only check that the fields exist and have the right shapes.
        validate_sample_fields(samples, *fields, suit=self._imu_count)
        if samples.wrench is not None:
            validate_sample_fields(samples, "wrench")
        if self._calibration is not None:
            samples = replace(
                samples,
                suit_rotation=self._calibration.rotations(samples.suit_rotation),
                suit_gyroscope=self._calibration.vectors(samples.suit_gyroscope),
                suit_accelerometer=self._calibration.vectors(samples.suit_accelerometer),
            )
        batches = (
            samples[first : first + _BATCH_SIZE] for first in range(0, len(samples), _BATCH_SIZE)
        )
        return concatenate_trajectories([self._filter.run(batch) for batch in batches])
