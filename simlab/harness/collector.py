"""Checking and storing the estimates that an estimator returns during one run."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import DivergenceError, InputError, unknown_name
from simlab.estimators.interface import Samples
from simlab.harness.signals import SignalCollector
from simlab.records.conventions import Convention
from simlab.records.estimate import (
    COVARIANCE_SHAPES,
    COVARIANCES_PREFIX,
    ESTIMATE_SHAPES,
    Estimate,
    Trajectory,
    estimate_fields,
)
from simlab.records.quantities import BASE_STATE, BIASES, CENTROIDAL_QUANTITIES, QUANTITIES
from simlab.support.arrays import Array, rotate_inverse
from simlab.support.messages import warn
from simlab.support.scripts import describe_exception

Shape = tuple[int, ...]
# The fields of an estimate that a step without a measurement update leaves out.
_INNOVATION_FIELDS = ("nis", "nis_dimension", "innovation_log_det")
# Unlike NumPy's scalars, these have no attribute `shape`.
_PYTHON_SCALARS = frozenset({float, int})


@dataclass(slots=True)
class StreamedTrajectory(Trajectory):
    """The estimates that an external program has returned while it was sent a batch of samples.

    Attributes:
        returned_time: The timestamp of the sample after which each estimate was returned (s).
    """

    returned_time: Any = None


class EstimateCollector:
    """The storage for a run's estimates, with one row for each estimate.

    It copies each estimate on arrival, because estimators often change their arrays in place. The
    first estimate decides the frame, the convention and which fields are stored. Every later
    estimate is checked against it.

    Args:
        body: The body, whose frames an estimate may name.
        sample_times: The timestamps of all samples of the run (s).
        provides: The quantities that every estimate must contain.

    Attributes:
        count: The number of estimates that are stored.
    """

    def __init__(self, body: Body, sample_times: Array, provides: tuple[str, ...]) -> None:
        self._body = body
        self._sample_times = sample_times
        self._provides = provides
        self.count = 0
        self._samples_done = 0
        self._arrays: dict[str, Array] = {}
        self._signals = SignalCollector(len(sample_times))
        self._frame = "imu"
        self._convention: Convention | None = None
        # The name, the shape in one estimate and the storage of each field that every step must
        # have, and likewise of each entry of `covariances`.
        self._required_fields: list[tuple[str, Shape, Array]] = []
        self._required_covariances: list[tuple[str, Shape, Array]] = []
        # These are the time that each estimate describes, and that of the sample after which it was
        # returned. They are allocated only if an estimator gives times or skips samples.
        self._described_times: Array | None = None
        self._returned_times = sample_times
        self._has_own_times = False
        self._first_skipped_time: float | None = None

    @property
    def _current_time(self) -> float:
        return float(self._sample_times[min(self._samples_done, len(self._sample_times) - 1)])

    def step_through(self, estimator: Any, samples: Samples) -> None:
        """Call the estimator's `step` on each sample, and check and store each estimate."""
        # This loop runs for every sample, so it calls the checking methods only if a quick
        # comparison fails. They then raise an error that names the field.
        for sample in samples:
            estimate = estimator.step(sample)
            if estimate is None:
                self._skip_sample()
                continue
            row = self.count
            if (
                row == 0
                or not isinstance(estimate, Estimate)
                or estimate.frame != self._frame
                or (self._convention is not None and estimate.convention != self._convention)
            ):
                self._check_declarations(estimate, "Estimate")
            for name, shape, array in self._required_fields:
                value = getattr(estimate, name)
                if getattr(value, "shape", None) == shape:
                    array[row] = value
                elif type(value) is not list or not _store_list(value, shape, array, row):
                    array[row] = self._check_shape(name, value, shape)
            if self._required_covariances:
                self._add_covariances(estimate, row, ())
            if estimate.nis is not None:
                self._add_innovations(estimate, row, ())
            if estimate.time is not None or self._first_skipped_time is not None:
                self._add_times(row, estimate.time, (), self._current_time)
            if estimate.signals is not None:
                self._signals.add(estimate.signals, row, self._current_time)
            self.count += 1
            self._samples_done += 1

    def add_trajectory(self, trajectory: Trajectory, sample_count: int) -> None:
        """Check and store the estimates that `run` returned for a batch of samples.

        A trajectory that has its own times may have fewer rows than there were samples.
        """
        self._check_declarations(trajectory, "Trajectory")
        count = sample_count if trajectory.time is None else np.size(trajectory.time)
        if count > sample_count:
            reason = f"it returned {count} estimates for only {sample_count} samples"
            raise DivergenceError(reason, self._current_time)
        rows = slice(self.count, self.count + count)
        if count:
            for name, shape, array in self._required_fields:
                array[rows] = self._check_shape(name, getattr(trajectory, name), (count, *shape))
            self._add_covariances(trajectory, rows, (count,))
        if trajectory.nis is not None:
            self._add_innovations(trajectory, rows, (count,))
        if trajectory.time is not None or self._described_times is not None:
            # With fewer rows than samples, only a program tells after which sample each was computed.
            batch_times = self._sample_times[self._samples_done :][:sample_count]
            returned = batch_times if count == sample_count else np.nan
            if isinstance(trajectory, StreamedTrajectory):
                returned = trajectory.returned_time
            self._add_times(rows, trajectory.time, (count,), returned)
        if count and trajectory.signals is not None:
            self._signals.add(trajectory.signals, rows, self._current_time)
        self.count += count
        self._samples_done += sample_count

    def trajectory(self) -> Trajectory:
        """Return the estimates that have been stored so far."""
        arrays = {name: array[: self.count] for name, array in self._arrays.items()}
        if "body_velocity" in self._provides and "body_velocity" not in arrays and self.count:
            # Without a rotation, an estimator knows no world axes, so its velocity is in its own.
            rotation = arrays.get("rotation", np.eye(3))
            arrays["body_velocity"] = rotate_inverse(rotation, arrays["velocity"])
        fields = estimate_fields(arrays)
        fields["signals"] = self._signals.first_rows(self.count)
        return Trajectory(convention=self._convention, frame=self._frame, **fields)

    def times(self) -> tuple[Array, Array | None]:
        """Return the time that each estimate describes, and the time at which it was returned (s).

        The second array is None if no estimate had its own time, and NaN where it is not known.
        """
        if self._described_times is None:
            return self._sample_times[: self.count], None
        return self._described_times[: self.count], self._returned_times[: self.count]

    def check_skipped_samples(self) -> None:
        """Raise `DivergenceError` if `step` returned None although no estimate had its own time."""
        if self._first_skipped_time is not None and not self._has_own_times:
            reason = (
                "returned NoneType, not a simlab.Estimate. Only an estimator that gives its "
                "estimates a `time` may skip samples"
            )
            raise DivergenceError(reason, self._first_skipped_time)

    @contextmanager
    def detect_divergence(self) -> Iterator[None]:
        """Raise `DivergenceError` if the block raises or stores an estimate that is not finite."""
        first_row = self.count
        try:
            yield
        except InputError:
            raise
        except DivergenceError:
            self._check_finite(first_row)  # The earliest failure is the one to report.
            raise
        except (Exception, SystemExit) as error:
            self._check_finite(first_row)  # An earlier NaN is the likelier cause.
            raise DivergenceError(describe_exception(error), self._current_time) from error
        self._check_finite(first_row)

    def _skip_sample(self) -> None:
        """Record that `step` returned no estimate for the current sample."""
        if self._first_skipped_time is None:
            self._first_skipped_time = self._current_time
        self._samples_done += 1

    def _check_finite(self, first_row: int) -> None:
        """Raise for the field that is the earliest to have a non-finite value from `first_row` on."""
        first_bad_row = {}
        for name, array in self._arrays.items():
            is_finite = np.isfinite(array[first_row : self.count])
            if not is_finite.all():
                row_is_finite = is_finite.reshape(len(is_finite), -1).all(axis=1)
                # `argmin` of a boolean array finds its first false entry.
                first_bad_row[name] = first_row + int(np.argmin(row_is_finite))
        if first_bad_row:
            name = min(first_bad_row, key=first_bad_row.__getitem__)
            time = self.times()[0][first_bad_row[name]]
            raise DivergenceError(f"its {name} is NaN, infinite or missing", time)

    def _add_times(self, rows: int | slice, given: Any, shape: Shape, returned: Any) -> None:
        """Store the times that estimates describe, and the times at which they were `returned`.

        `given` is the estimates' field `time`. If it is None, the two times are equal.
        """
        if self._described_times is None:
            self._described_times = self._sample_times.copy()
            self._returned_times = self._sample_times.copy()
        self._returned_times[rows] = returned
        if given is None:
            self._described_times[rows] = returned
            return
        self._has_own_times = True
        self._described_times[rows] = self._check_shape("time", given, shape)
        if not np.isfinite(self._described_times[rows]).all():
            raise DivergenceError("its time is NaN or infinite", self._current_time)

    def _add_covariances(self, result: Estimate, rows: int | slice, leading_shape: Shape) -> None:
        """Store the entries of a result's `covariances` that the first result had.

        `leading_shape` is () for the `Estimate` of one step, and (count,) for a `Trajectory`.
        """
        given = result.covariances or {}
        for name, shape, array in self._required_covariances:
            value, full_shape = given.get(name), leading_shape + shape
            if getattr(value, "shape", None) != full_shape:
                value = self._check_shape(f"{COVARIANCES_PREFIX}{name}", value, full_shape)
            array[rows] = value

    def _add_innovations(self, result: Estimate, rows: int | slice, shape: Shape) -> None:
        """Store a result's innovation statistics. Steps without a measurement update keep zeros.

        `shape` is () for the `Estimate` of one step, and (count,) for a `Trajectory`.
        """
        if result.nis_dimension is None:
            raise InputError(
                "an estimate with `nis` needs `nis_dimension`, the innovation's length. The "
                f"estimate at t = {self._current_time:.2f} s has none."
            )
        for name in _INNOVATION_FIELDS:
            value = getattr(result, name)
            if value is None:
                continue
            is_python_scalar = not shape and type(value) in _PYTHON_SCALARS
            if not is_python_scalar and getattr(value, "shape", None) != shape:
                value = self._check_shape(name, value, shape)
            if name not in self._arrays:
                self._arrays[name] = np.zeros(len(self._sample_times))
            self._arrays[name][rows] = value

    def _check_declarations(self, result: Any, expected_type: str) -> None:
        """Check a result's type, and that its frame and convention are those of the first result."""
        if not isinstance(result, Estimate):
            reason = f"returned {type(result).__name__}, not a simlab.{expected_type}"
            raise DivergenceError(reason, self._current_time)
        if self.count == 0:
            self._allocate(result)
        expected = {"frame": self._frame}
        # The convention describes the covariances, so it does not matter without them.
        if self._convention is not None and (result.covariance is not None or result.covariances):
            expected["convention"] = self._convention
        for name, first_value in expected.items():
            value = getattr(result, name)
            if value != first_value:
                reason = (
                    f"its {name} changed from '{first_value}' to '{value}', but it must be the same "
                    "in every estimate"
                )
                raise DivergenceError(reason, self._current_time)

    def _check_shape(self, name: str, value: Any, shape: Shape) -> Array:
        """Return a field's value as an array, or raise `DivergenceError` if it has another shape.

        Without this check, NumPy would silently broadcast a scalar or a row into the stored array.
        """
        if value is None:
            reason = f"its {name} is missing"
            if self.count:
                reason += ", although its first estimate had one"
            elif self._provides == BASE_STATE:
                reason += ". List the quantities that it estimates in the attribute `provides`"
            raise DivergenceError(reason, self._current_time)
        try:
            array = np.asarray(value)
        except ValueError:
            reason = f"its {name} has elements of different lengths, but must have shape {shape}"
            raise DivergenceError(reason, self._current_time) from None
        if array.shape != shape:
            reason = f"its {name} has shape {array.shape}, not {shape}"
            raise DivergenceError(reason, self._current_time)
        return array

    def _check_joint_covariance(self, result: Estimate) -> None:
        """Raise an input error that says what to do if `covariance` lacks its `convention`."""
        if result.convention is None:
            raise InputError(
                "`covariance` is the 9×9 matrix of position, rotation and velocity, and needs a "
                f"`convention`, which is one of {', '.join(Convention)}. Put the covariance of a "
                'single quantity in `covariances`, as in covariances={"rotation": matrix}.'
            )

    def _allocate(self, first_result: Estimate) -> None:
        """Take the frame and the convention from the first result, and allocate its fields."""
        self._body.frame(first_result.frame)  # This raises if the frame is unknown.
        self._frame = first_result.frame
        fields = _fields_to_store(first_result, self._provides)
        covariances = _covariances_to_store(first_result, self._provides)
        if "covariance" in fields:
            self._check_joint_covariance(first_result)
        if "covariance" in fields or (covariances and first_result.convention is not None):
            self._convention = Convention.named(first_result.convention)
        is_coupled = self._convention is Convention.RIGHT_INVARIANT
        if is_coupled and "rotation" not in fields and {"position", "velocity"} & set(fields):
            raise InputError(
                "a right-invariant error of position or velocity depends on the rotation, so "
                "`provides` must list `rotation` or `tilt`."
            )
        row_count = len(self._sample_times)
        self._required_fields, self._required_covariances = [], []
        for name in fields:
            # In ESTIMATE_SHAPES, a size of None stands for the number of joints.
            shape = tuple(size or len(self._body.joints) for size in ESTIMATE_SHAPES[name])
            dtype = bool if name.endswith(("contact", "slipping")) else float
            self._arrays[name] = np.empty((row_count, *shape), dtype)
            self._required_fields.append((name, shape, self._arrays[name]))
        for name in covariances:
            array = np.empty((row_count, *COVARIANCE_SHAPES[name]))
            self._arrays[f"{COVARIANCES_PREFIX}{name}"] = array
            self._required_covariances.append((name, COVARIANCE_SHAPES[name], array))


def _store_list(values: list[Any], shape: Shape, array: Array, row: int) -> bool:
    """Copy a vector or a matrix that is a list into an array's row, and return whether it fitted.

    This is faster than converting the list first. NumPy would broadcast a list that is too short or too
    flat, so those cases are checked here. It raises an error for any other wrong shape.
    """
    try:
        if ((len(values),) if len(shape) == 1 else (len(values), len(values[0]))) != shape:
            return False
        array[row] = values
    except (TypeError, ValueError, IndexError):
        return False
    return True


def _fields_to_store(estimate: Estimate, provides: tuple[str, ...]) -> list[str]:
    """Return the fields of the provided quantities, and the optional fields that an estimate has.

    The field of a quantity that is not provided may hold a placeholder, and is left out.
    """
    required = [QUANTITIES[name].field for name in provides]
    if "body_velocity" in provides and estimate.body_velocity is None:
        # It will be computed from the velocity, and from the rotation if there is one.
        sources = [name for name in ("rotation", "velocity") if getattr(estimate, name) is not None]
        if "rotation" in sources or "velocity" not in provides:
            required.remove("body_velocity")
            required += [*sources, "velocity"]
    present = [name for name in ESTIMATE_SHAPES if getattr(estimate, name) is not None]
    if provides == BASE_STATE:  # The user may have forgotten the attribute.
        for name in CENTROIDAL_QUANTITIES:
            if name in present:
                warn(f"an estimate's {name} is not scored, because `provides` does not list it.")
    left_out = {QUANTITIES[name].field for name in QUANTITIES if name not in BIASES}
    left_out |= {"time", *_INNOVATION_FIELDS}  # These may be missing in any step.
    if not set(BASE_STATE) & set(required):
        left_out.add("covariance")
    return list(dict.fromkeys([*required, *(name for name in present if name not in left_out)]))


def _covariances_to_store(estimate: Estimate, provides: tuple[str, ...]) -> list[str]:
    """Return the names in an estimate's `covariances` that belong to scored quantities."""
    given = {} if estimate.covariances is None else estimate.covariances
    if not isinstance(given, Mapping):
        raise InputError(
            "`covariances` must be a dictionary from the name of a quantity to its covariance, not "
            f"{type(given).__name__}."
        )
    for name in given:
        if name not in QUANTITIES:
            raise unknown_name("quantity", name, QUANTITIES, "`covariances`")
    scored = {*provides, *(name for name in BIASES if getattr(estimate, name) is not None)}
    if "tilt" in provides:
        scored.add("rotation")  # The tilt's covariance can be taken from the rotation's.
    return [name for name, value in given.items() if name in scored and value is not None]
