"""The candidate corrections: units, signs, axis conventions, offsets, delays and swaps.

Each public function yields the candidates of one kind for an excerpt. It only proposes them, and
`simlab.logs.checks.diagnosis` decides whether any of them is advised. A candidate without advice is a
control, as in an experiment: a correction is advised only if it does clearly better than that one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from simlab.formats.units import UNITS, parse_unit
from simlab.lie import angles, so3
from simlab.logs.alignment.angular_rate import AngularRateAlignment, imu_motion_in_base
from simlab.logs.checks.diagnosis import Correction
from simlab.logs.checks.excerpt import MAX_TRUTH_OFFSET_S, Excerpt
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

GYROSCOPE_IN_WORLD = (
    "The gyroscope is in world axes. Rotate it into the IMU's axes before you log it."
)
_MIN_TRUTH_OFFSET_S = 0.007
# The calibration of a motion-capture system accounts for a rotation of this size.
_MIN_ROTATION = np.radians(0.7)
# The next two names are values of `Correction.effect`. On a steady gait, swapping the sides has the
# same effect as a delay of one step.
_TIMING = "timing"
MOUNTING = "mounting"  # Rotating the markers has the same effect as rotating the IMU the other way.
_AXIS_MISTAKES = {
    "the sign of x is reversed": np.diag([-1.0, 1.0, 1.0]),
    "the sign of y is reversed": np.diag([1.0, -1.0, 1.0]),
    "the sign of z is reversed": np.diag([1.0, 1.0, -1.0]),
    "x and y are swapped": np.eye(3)[[1, 0, 2]],
    "x and z are swapped": np.eye(3)[[2, 1, 0]],
    "y and z are swapped": np.eye(3)[[0, 2, 1]],
}
# These are the ratios of metric units, and of feet and inches to metres.
_LENGTH_RATIOS = (1e-3, 1e-2, 0.1, 1 / 0.3048, 10, 1 / 0.0254, 100, 1000)
_NED_TO_Z_UP = np.diag([1.0, -1.0, -1.0])


def change(
    stream: str, fields: str, function: Callable[[Array], Array], advice: str = "", effect: str = ""
) -> Correction:
    """Return the correction that applies a function to the space-separated `fields` of a stream."""

    def apply(excerpt: Excerpt) -> Excerpt:
        record = excerpt[stream]
        arrays = vars(record) | (vars(record.base) if stream == "truth" else {})
        present = [name for name in fields.split() if arrays[name] is not None]
        return excerpt.with_fields(stream, **{name: function(arrays[name]) for name in present})

    return Correction(stream, advice, apply, effect)


def divide(stream: str, fields: str, factor: float, advice: str, effect: str = "") -> Correction:
    """Return the correction of values that are `factor` times what they should be."""
    return change(stream, fields, lambda values: values / factor, advice, effect)


def multiply(stream: str, fields: str, factors: Array, advice: str) -> Correction:
    """Return the correction that multiplies each column by its own factor, such as a sign."""
    return change(stream, fields, lambda values: factors * values, advice)


def transform(stream: str, fields: str, matrix: Array, advice: str, effect: str = "") -> Correction:
    """Return the correction that multiplies row vectors or rotations by a matrix from the right."""
    return change(stream, fields, lambda values: values @ matrix, advice, effect)


def units(
    excerpt: Excerpt, stream: str, fields: str, choices: list[str], name: str = ""
) -> Iterator[Correction]:
    """Yield a correction for each unit in `choices` that the log map does not already state.

    The first choice is the SI unit. Dividing by a large factor reduces any disagreement, so
    discarding the values is the control.
    """
    key = fields.split()[0]
    quantity, sizes = next((each, sizes) for each, sizes in UNITS.items() if choices[0] in sizes)
    channel = excerpt.mapped_channel(stream, "force" if key == "wrench" else key)
    stated_unit = parse_unit(quantity, channel.unit) if channel and channel.unit else None
    stated = sizes[stated_unit or choices[0]]
    for unit in choices:
        if sizes[unit] != stated:
            advice = f'Set unit = "{unit}" for the {name or key} under [{stream}].'
            correction = divide(stream, fields, stated / sizes[unit], advice, unit)
            yield replace(correction, is_unit=True)
    yield replace(change(stream, fields, np.zeros_like), is_unit=True)


def delay(stream: str, late_s: float, decimals: int = 3) -> Correction:
    """Return the correction of a stream whose timestamps are late by `late_s`."""
    late_s, section = round(late_s, decimals), "truth" if stream == "track" else stream
    advice = (
        f"The timestamps of [{section}] are {abs(late_s):g} s {'late' if late_s > 0 else 'early'}. "
        f"Add {-late_s:g} to time_offset_s under [{section}]"
    )
    advice += "." if stream == "odometry" else ", or run `simlab sync`."
    return change(stream, "time", lambda time: time - late_s, advice, _TIMING)


def delays(excerpt: Excerpt, stream: str, late_s: float, decimals: int = 3) -> Iterator[Correction]:
    """Yield the corrections of a stream that is late relative to the IMU, and of an early IMU."""
    yield delay(stream, late_s, decimals)
    # Only a third stream can show which of the two clocks is at fault.
    if sum(bool(excerpt[name]) for name in ("encoders", "feet", "truth")) > 1:
        yield delay("imu", -late_s, decimals)


def format_rpy(rotation: Array) -> str:
    """Return a rotation as a log map writes it: a list of roll, pitch and yaw in degrees."""
    return str((np.degrees(angles.to_rpy(rotation)).round(1) + 0.0).tolist())  # + 0.0 avoids -0.0.


def mapped_rotation(excerpt: Excerpt, section: str, key: str) -> Array:
    """Return the rotation that a key of the log map already applies."""
    return angles.from_rpy(np.radians(excerpt.mapped(section, key, (0, 0, 0))))


def snap_to_axes(rotation: Array, tolerance_deg: float) -> Array:
    """Return the nearest rotation by multiples of 90° if it is within the tolerance."""
    aligned = so3.nearest(np.round(rotation))
    is_near = np.linalg.norm(so3.log(rotation @ aligned.T)) < np.radians(tolerance_deg)
    is_identity = np.trace(aligned) > 2.5  # A small rotation must not be rounded to none at all.
    return aligned if is_near and not is_identity else rotation


def _axis_mistakes(excerpt: Excerpt, sensor: str) -> Iterator[Correction]:
    """Yield the corrections of one reversed axis, of two swapped axes, and of three reversed axes.

    The advice names the log's own axes, which the log map may already reverse and rotate.
    """
    mount = mapped_rotation(excerpt, "imu", "mount_rpy_deg")
    channel = excerpt.mapped_channel("imu", sensor)
    stated_signs = channel.signs if channel and channel.signs else 1
    for name, axes in (_AXIS_MISTAKES | {"all signs are reversed": -np.eye(3)}).items():
        signs = (np.diag(axes) * stated_signs).astype(int).tolist()
        remedy = f"Set signs = {signs} for the {sensor}" if all(signs) else "Check its columns"
        advice = f"In the {sensor}, {name}. {remedy} under [imu]."
        yield transform("imu", sensor, mount @ axes @ mount.T, advice)


def accelerometer_units(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the units that the accelerometer might really have."""
    return units(excerpt, "imu", "accelerometer", ["m/s^2", "g", "mg"])


def accelerometer_axes(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the reversed and swapped axes that the accelerometer might have."""
    return _axis_mistakes(excerpt, "accelerometer")


def gyroscope_mistakes(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the gyroscope's other units and axes, including those of the ground truth's world."""
    yield from units(excerpt, "imu", "gyroscope", ["rad/s", "deg/s"])
    yield from _axis_mistakes(excerpt, "gyroscope")

    def to_imu_axes(excerpt: Excerpt) -> Excerpt:
        imu, truth = excerpt["imu"], excerpt["truth"]
        rotation = so3.interpolate(truth.time, truth.base.rotation, imu.time)
        rotation = rotation @ imu_motion_in_base(excerpt.recording, imu.time).rotation
        return excerpt.with_fields("imu", gyroscope=rotate_inverse(rotation, imu.gyroscope))

    if excerpt["truth"]:
        yield Correction("imu", GYROSCOPE_IN_WORLD, to_imu_axes)


def orientation_mistakes(stream: str, field: str, section: str) -> Iterator[Correction]:
    """Yield the corrections of a wrong quaternion order, and of an inverted orientation."""
    # Each advice has a matrix that rearranges the components x, y, z and w.
    mistakes = {}
    for key, shift in (("quaternion_xyzw", 1), ("quaternion_wxyz", -1)):
        advice = f"The quaternion's order is wrong. Map it as {key} under [{section}]."
        mistakes[advice] = np.roll(np.eye(4), shift, axis=0)
    for name, axes in _AXIS_MISTAKES.items():
        advice = f"In the quaternion under [{section}], {name}. Check its columns."
        mistakes[advice] = block_diag(axes, 1)
    for advice, matrix in mistakes.items():

        def rearrange(rotation: Array, matrix: Array = matrix) -> Array:
            quaternion = angles.to_quaternion_xyzw(rotation.reshape(-1, 3, 3)) @ matrix.T
            return angles.from_quaternion_xyzw(quaternion).reshape(rotation.shape)

        yield change(stream, field, rearrange, advice)
    advice = (
        f"The orientations under [{section}] are inverted. A matrix may be transposed, and must be "
        "listed row by row. For a quaternion, reverse the sign of w."
    )
    yield change(stream, field, transposed, advice)
    if stream not in ("truth", "odometry"):  # These have positions in the same world.
        advice = f"The world frame of [{section}] has z down, as NED does, but it must have z up."
        advice += ' Set world = "ned".' if stream == "suit" else ""
        yield change(stream, field, lambda rotation: _NED_TO_Z_UP @ rotation, advice)


def truth_alignment(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the time offset, axes and scale that best match the gyroscope to the ground truth."""
    yield from orientation_mistakes("truth", "rotation", "truth")
    fit = AngularRateAlignment(excerpt.recording).best_fit(MAX_TRUTH_OFFSET_S)
    period = sampling_period(excerpt["imu"].time)
    # An IMU that reports instantaneous values, and not means, seems half a period early.
    if abs(fit.time_offset) > max(_MIN_TRUTH_OFFSET_S, 0.75 * period):
        yield from delays(excerpt, "truth", fit.time_offset)
    # A small scale error can be trusted only if the fit is almost perfect and misses no impact.
    is_precise = fit.unexplained_variance < 0.01 and period < 0.015
    min_log_scale = 0.05 if is_precise else 0.35
    if min_log_scale < abs(np.log(fit.scale)) < 3:
        advice = f"The gyroscope reads {fit.scale:.2g} times the true rate. Check its range."
        yield divide("imu", "gyroscope", fit.scale, advice)
    if np.linalg.det(fit.axes) < 0 or np.linalg.norm(so3.log(fit.axes)) < _MIN_ROTATION:
        return
    axes = snap_to_axes(fit.axes, 1.0)
    marker = format_rpy(axes @ mapped_rotation(excerpt, "truth", "marker_rpy_deg"))
    advice = (
        f"The markers are rotated on the base. Set marker_rpy_deg = {marker} under [truth], or run "
        "`simlab sync`."
    )
    yield transform("truth", "rotation", axes.T, advice, MOUNTING)
    imu_in_base = imu_motion_in_base(excerpt.recording, excerpt.time[0, :1]).rotation[0]
    yield imu_mounting(excerpt, imu_in_base.T @ axes.T @ imu_in_base)


def imu_mounting(excerpt: Excerpt, mount: Array) -> Correction:
    """Return the correction of an IMU whose axes `mount` rotates to those of the model's IMU."""
    mapped = format_rpy(mount @ mapped_rotation(excerpt, "imu", "mount_rpy_deg"))
    advice = f"The IMU is rotated from the model's. Set mount_rpy_deg = {mapped} under [imu]."
    return transform("imu", "gyroscope accelerometer attitude", mount.T, advice, MOUNTING)


def world_tilt(excerpt: Excerpt, up: Array) -> Iterator[Correction]:
    """Yield the correction of a ground truth in whose world frame `up` is the vertical."""
    if not np.isfinite(up).all() or np.arctan2(np.hypot(*up[:2]), up[2]) < _MIN_ROTATION:
        return
    axis, convention = int(np.argmax(np.abs(up))), "is tilted"
    if abs(up[axis]) > 0.98 * np.linalg.norm(up) and up[2] < 0.5 * np.linalg.norm(up):
        convention = f"is {'-' if up[axis] < 0 else ''}{'xyz'[axis]}-up"
        up = np.sign(up) * np.eye(3)[axis]
    level = angles.levelling(up)
    mapped = format_rpy(level @ mapped_rotation(excerpt, "truth", "world_rpy_deg"))
    advice = (
        f"The ground truth's world {convention}. Set world_rpy_deg = {mapped} under [truth], or run "
        "`simlab sync`."
    )

    def to_level(values: Array) -> Array:
        return level @ values if values.ndim == 3 else rotate(level, values)

    yield change("truth", "position rotation velocity angular_velocity", to_level, advice)


def position_scales(stream: str, fitted: float) -> Iterator[Correction]:
    """Yield the correction of positions that are `fitted` times too large, and its control."""
    fields = "position velocity" if stream == "truth" else "position"
    if fitted > 0 and abs(np.log(fitted)) > np.log(2):
        # The fit is accurate to a few percent, so the ratio of two units is preferred if it is near.
        known = min(_LENGTH_RATIOS, key=lambda ratio: abs(np.log(fitted / ratio)))
        factor = known if abs(np.log(fitted / known)) < 0.25 else float(f"{fitted:.2g}")
        section = "truth" if stream == "track" else stream
        advice = (
            f"The positions under [{section}] are {factor:.4g} times what they should be. Check "
            "their unit."
        )
        yield divide(stream, fields, factor, advice)
        yield change(stream, fields, np.zeros_like)


def joint_units(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the other units of the joints' positions, with and without their velocities."""
    name = "position, and likewise for any velocity,"
    # In degrees, some joint of any body reads more than a turn has radians.
    may_be_degrees = np.abs(excerpt["encoders"].position).max() > 2 * np.pi
    names = ["rad", "deg"] if may_be_degrees else ["rad"]
    yield from units(excerpt, "encoders", "position velocity", names, name)
    yield from units(excerpt, "encoders", "position", names)


def joint_signs_and_order(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the reversals and swaps of the legs' joints."""
    body = excerpt.recording.body
    names, legs = np.array(body.joint_names), body.leg_joint_indices
    already_reversed = np.isin(names, excerpt.mapped("encoders", "reversed", ()))

    def reverse(joints: Sequence[int] | Array) -> Correction:
        is_wrong = np.isin(np.arange(len(names)), joints)
        listed = ", ".join(f'"{name}"' for name in names[is_wrong ^ already_reversed])
        advice = f"Some joints have the opposite sign. Set reversed = [{listed}] under [encoders]."
        return multiply("encoders", "position velocity torque", np.where(is_wrong, -1, 1), advice)

    def swap(one: Array, other: Array, subject: str, effect: str = "") -> Correction:
        order = np.arange(len(names))
        order[one], order[other] = other, one
        advice = f"{subject} are swapped. Check the order of the joints under [encoders]."
        return change(
            "encoders", "position velocity torque", lambda values: values[:, order], advice, effect
        )

    # The control is a wrong zero of the joint that is furthest from the body's usual posture.
    deviation = np.median(excerpt["encoders"].position, axis=0) - body.posture
    offset = np.where(np.abs(deviation) == np.abs(deviation).max(), deviation, 0)
    yield change("encoders", "position", lambda position: position - offset)
    for leg in legs:
        yield from (reverse([joint]) for joint in leg)
        yield reverse(leg)
        yield from (
            swap(a, b, f"The joints {names[a]} and {names[b]}") for a, b in combinations(leg, 2)
        )
    yield reverse(np.concatenate(legs))
    if len(legs[0]) == len(legs[1]):
        yield swap(legs[0], legs[1], "The left and the right leg", _TIMING)
        for a, b in zip(*legs, strict=True):
            yield reverse([a, b])
            yield swap(a, b, f"The joints {names[a]} and {names[b]}")


def foot_force_mistakes(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the other sign, units and order of the feet's forces, and the removal of their offsets."""
    sign = -excerpt.mapped("feet", "sign", 1)
    yield divide("feet", "wrench", -1, f"Set sign = {sign} under [feet].")
    yield from units(excerpt, "feet", "wrench", ["N", "kgf"], "forces")
    advice = "The left and the right foot are swapped. Check their columns under [feet]."
    yield change("feet", "wrench contact", lambda values: values[:, ::-1], advice, _TIMING)
    # A foot is in the air for over a fifth of a walk, so this quantile is its unloaded reading.
    left, right = np.quantile(excerpt["feet"].wrench[..., 2], 0.1, axis=0)
    advice = (
        f"The normal forces have an offset of {left:.0f} N on the left and {right:.0f} N on the right. "
        "Subtract it in the log, and zero the sensors while the feet are in the air."
    )
    offsets = np.outer([left, right], np.eye(6)[2])
    yield change("feet", "wrench", lambda wrench: wrench - offsets, advice)
