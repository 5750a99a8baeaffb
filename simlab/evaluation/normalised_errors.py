"""Compare one run's errors with the covariances that the estimator reports for them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from simlab.evaluation.covariances import (
    base_state_columns,
    complete_base_state,
    error_convention,
    reported_covariances,
    select_blocks,
)
from simlab.evaluation.nees import nees, normalised_axis_errors
from simlab.evaluation.trace import ErrorSeries
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.records.quantities import BASE_STATE, QUANTITIES
from simlab.support.arrays import Array

TOTAL = "total"
"""The name of the ANEES test of all quantities together."""
JOINT_TEST = "base_state"
"""The name of the ANEES test of the 9×9 covariance, if further quantities are tested beside it."""
BASE_STATE_DIMENSIONS = {TOTAL: 9} | dict.fromkeys(BASE_STATE, 3)


@dataclass(frozen=True)
class NormalisedErrors:
    """The errors of one run, normalised by their covariances.

    Attributes:
        dimensions: The degrees of freedom of each ANEES test, starting with the `total`.
        nees: The NEES per dimension, of shape (time, test).
        axes: The error along each axis divided by the claimed σ, of shape (time, axis). The axes are
            those of `list_axes(dimensions)`.
    """

    dimensions: dict[str, int]
    nees: Array
    axes: Array


def list_axes(tests: Iterable[str]) -> tuple[str, ...]:
    """Return the axes of those tests that are of a single quantity, with each axis listed once."""
    axes = (axis for name in tests if name in QUANTITIES for axis in QUANTITIES[name].axes)
    return tuple(dict.fromkeys(axes))


def normalise_errors(
    estimate: Trajectory, truth: Trajectory, names: Sequence[str]
) -> tuple[NormalisedErrors | None, dict[str, ErrorSeries]]:
    """Normalise the errors of those named quantities that have a covariance.

    The total NEES is the mean of the NEES of each covariance matrix, weighted by its size. The
    correlation between two matrices is unknown, and their errors could be fully correlated. So the
    total has only the degrees of freedom of the smallest matrix.

    Returns:
        The normalised errors, or None if there is no covariance. Then the error and the σ of each
        quantity that has one, in the estimator's own convention.
    """
    covariances = reported_covariances(estimate, names)
    if not covariances:
        return None, {}
    sizes = [covariance.shape[-1] for covariance in covariances.values()]
    dimensions = {TOTAL: min(sizes)}
    tests: dict[str, Array] = {TOTAL: np.zeros(len(truth.position))}
    axes: dict[str, Array] = {}
    series = {}
    for group, covariance in covariances.items():
        errors, to_axes = _errors_of_group(estimate, truth, group)
        group_nees = nees(errors, covariance)
        tests[TOTAL] += group_nees * (errors.shape[1] / sum(sizes))
        if len(group) > 1 and len(covariances) > 1:
            tests[JOINT_TEST], dimensions[JOINT_TEST] = group_nees, errors.shape[1]
        along_axes = normalised_axis_errors(errors, covariance, to_axes)
        axes = dict(zip(list_axes(group), along_axes.T, strict=True)) | axes
        with np.errstate(all="ignore"):  # An invalid covariance is reported through the NEES.
            sigmas = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        for index, name in enumerate(group):
            # The quantities that share a matrix all have the same size.
            size = dimensions[name] = QUANTITIES[name].degrees_of_freedom
            block = slice(index * size, (index + 1) * size)
            tests[name] = nees(errors[:, block], covariance[:, block, block])
            series[name] = ErrorSeries(errors[:, block], sigmas[:, block])
    axis_columns = np.column_stack([axes[axis] for axis in list_axes(dimensions)])
    return NormalisedErrors(dimensions, np.column_stack([*tests.values()]), axis_columns), series


def _errors_of_group(
    estimate: Trajectory, truth: Trajectory, group: tuple[str, ...]
) -> tuple[Array, Array | None]:
    """Return the errors that one covariance matrix describes, and their map to the world's axes.

    The map is None for a quantity that the error convention does not apply to.
    """
    if group[0] not in BASE_STATE:
        quantity = QUANTITIES[group[0]]
        estimated, true = getattr(estimate, quantity.field), getattr(truth, quantity.field)
        return quantity.error(estimated, true), None
    convention = error_convention(estimate)
    unused_angular_velocity = np.zeros_like(truth.velocity)
    true_state = Motion(truth.position, truth.rotation, truth.velocity, unused_angular_velocity)
    errors = convention.error(complete_base_state(estimate, true_state), true_state)
    # The map is evaluated at the ground truth. If it were evaluated at the estimate, a large but
    # consistent yaw error would appear as a bias in position.
    to_world = select_blocks(convention.to_world(true_state), group)
    return errors[:, base_state_columns(group)], to_world
