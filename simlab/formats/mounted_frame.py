"""The attribute `frame` of a stream in a recording, which says where its sensor is on the body."""

import json
from dataclasses import asdict

import h5py

from simlab.errors import InputError
from simlab.records.measurements import MountedFrame
from simlab.support.config import Config, validate


class _StoredFrame(Config):
    """The schema of the attribute."""

    link: str
    """The name or role of a frame of the body."""
    xyz: tuple[float, float, float]
    """The translation from that frame (m)."""
    rpy: tuple[float, float, float]
    """The rotation from that frame (rad)."""


def write_mounted_frame(file: h5py.File, group: str, frame: MountedFrame) -> None:
    """Store a frame as JSON in the attribute `frame` of a group."""
    file[group].attrs["frame"] = json.dumps(asdict(frame))


def read_mounted_frame(file: h5py.File, group: str) -> MountedFrame:
    """Read and validate the attribute `frame` of a group."""
    where = f"{file.filename}: the attribute frame of {group}"
    if "frame" not in file[group].attrs:
        raise InputError(f"{where} is missing.")
    try:
        table = dict(json.loads(file[group].attrs["frame"]))
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"{where} is damaged: it must be JSON with link, xyz and rpy.") from None
    stored = validate(_StoredFrame, table, where)
    return MountedFrame(stored.link, stored.xyz, stored.rpy)
