"""Conversion of the section `[odometry]` of a log into an `OdometryStream`."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from simlab.bodies.body import Body
from simlab.bodies.mounted_frames import attach_to_moving_link
from simlab.errors import InputError
from simlab.formats.raw_stream import RawStream
from simlab.lie import angles
from simlab.logs.map_sections import OdometryMap
from simlab.logs.readers import bags
from simlab.logs.readers.sections import resolve_path
from simlab.records.measurements import MountedFrame, OdometryStream
from simlab.support.arrays import Array, rotate
from simlab.support.messages import format_count, warn

_LARGEST_VARIANCE = 1e9  # This replaces an infinite variance, which marks an axis as not measured.


def build_odometry_stream(
    raw: RawStream, time: Array, section: OdometryMap, frame: MountedFrame
) -> OdometryStream:
    """Return the poses and their covariance, rotated into the world that the section describes."""
    log_to_world = angles.from_rpy(np.radians(section.world_rpy_deg))
    position = rotate(log_to_world, raw.values["position"])
    rotation = log_to_world @ raw.rotations()[:, 0]
    covariance = _build_covariance(raw)
    if covariance is not None:
        both_to_world = block_diag(log_to_world, log_to_world)
        covariance = both_to_world @ covariance @ both_to_world.T
    return OdometryStream(time, position, rotation, covariance, frame)


def _build_covariance(raw: RawStream) -> Array | None:
    """Return the covariances, of shape (N, 6, 6), or None if no pose has one.

    A covariance is unknown if it is all zeros, is empty, or has a negative variance such as ROS's −1.
    If only some are unknown, those become zeros.
    """
    if "covariance" not in raw.values:
        return None
    values = raw.values["covariance"].clip(-_LARGEST_VARIANCE, _LARGEST_VARIANCE)
    matrices = values[:, None] * np.eye(6) if values.shape[1] == 6 else values.reshape(-1, 6, 6)
    is_negative = (np.diagonal(matrices, axis1=1, axis2=2) < 0).any(axis=1)
    is_empty = np.isnan(values)
    is_incomplete = is_empty.any(axis=1) & ~is_empty.all(axis=1)
    if is_incomplete.any():
        warn(
            f"{raw.locate_row(int(np.argmax(is_incomplete)))}: the covariance of [odometry] lacks a "
            f"value, so it counts as unknown in {format_count(is_incomplete.sum(), 'row')}."
        )
    matrices[is_negative | is_empty.any(axis=1)] = 0.0
    return matrices if matrices.any() else None


def find_odometry_frame(log: Path, section: OdometryMap, body: Body, where: str) -> MountedFrame:
    """Return the place on the body of the frame whose pose the odometry reports.

    Args:
        log: The log's file or folder.
        section: The section `[odometry]` of the log map.
        body: The robot or human.
        where: The section's place in the log map, for messages.
    """
    link = section.link or _choose_default_link(log, section, body, where)
    rpy = tuple(np.radians(section.marker_rpy_deg).tolist())
    try:
        return attach_to_moving_link(body, MountedFrame(link, section.marker_xyz_m, rpy))
    except InputError as error:
        raise InputError(f"{where}.{'link' if section.link else 'frame'}: {error}") from None


def frame_to_map_keys(frame: MountedFrame) -> dict[str, Any]:
    """Return the keys under `[odometry]` from which `find_odometry_frame` gives this frame."""
    keys: dict[str, Any] = {"link": frame.link}
    if any(frame.xyz + frame.rpy):
        keys |= {"marker_xyz_m": list(frame.xyz), "marker_rpy_deg": np.degrees(frame.rpy).tolist()}
    return keys


def _choose_default_link(log: Path, section: OdometryMap, body: Body, where: str) -> str:
    """Return the link that the section's `frame` or the messages name, or else the base."""
    if not section.all_topics:
        return section.frame or "base"
    if any(section.marker_xyz_m + section.marker_rpy_deg):
        # The offset leads from the base to the frame that is named, as under [truth].
        return "base"
    reported = section.frame or _read_child_frame(resolve_path(log, section.file), section)
    reported = reported.strip("/")
    if not reported:
        return "base"
    try:
        body.mount(reported)
    except InputError:
        warn(
            f"{where}: the poses are those of the frame {reported}, which {body.name} does not have. "
            'simlab takes it to be the base. Confirm that with link = "base", or give the right '
            "link, and the frame's pose on it as marker_xyz_m and marker_rpy_deg."
        )
        return "base"
    return reported


def _read_child_frame(bag: Path, section: OdometryMap) -> str:
    """Return the moving frame that the topic's first message names, or "" if it names none."""
    message, _ = next(bags.iter_messages(bag, section.all_topics[0]))
    if transforms := getattr(message, "transforms", None):
        message = transforms[0]
    return str(getattr(message, "child_frame_id", ""))
