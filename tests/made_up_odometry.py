"""Odometry that is made up from ground truth, for logs that have none. A benchmark uses it too."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w
from scipy.io import loadmat, savemat
from scipy.spatial.transform import Rotation


class MadeUpOdometry(NamedTuple):
    """Poses with their timestamps and arrival times (s)."""

    time: np.ndarray
    arrival: np.ndarray
    position: np.ndarray
    quaternion_xyzw: np.ndarray


def make_odometry(
    time, position, rotation, *, seed=0, rate_hz=10, noise_m=0.01, delay_s=0.1, jump_m=0.5
):
    """Return noisy, late poses in a rotated and shifted world, with one permanent jump halfway.

    `rotation` is a SciPy `Rotation` for each timestamp. The orientations get 0.002 rad of noise.
    """
    rng = np.random.default_rng(seed)
    rows = np.arange(0, len(time), round(1 / (rate_hz * np.median(np.diff(time)))))
    world = Rotation.from_euler("z", 70, degrees=True)
    measured = world.apply(position[rows]) + np.array([3.0, -2.0, 0.4])
    measured += rng.normal(0, noise_m, measured.shape)
    measured[len(rows) // 2 :] += jump_m * np.array([0.6, 0.8, 0.0])
    rotation_noise = Rotation.from_rotvec(rng.normal(0, 0.002, (len(rows), 3)))
    quaternion = (rotation_noise * world * rotation[rows]).as_quat()
    return MadeUpOdometry(time[rows], time[rows] + delay_s, measured, quaternion)


def copy_agile_log_with_odometry(log: Path, folder: Path, **options):
    """Copy one of the agile logs and its log map into a folder, and add made-up odometry to both.

    Returns the paths of the copies. The options are those of `make_odometry`.
    """
    variables = {key: value for key, value in loadmat(log).items() if not key.startswith("__")}
    rotation = Rotation.from_quat(np.roll(variables["quaternion_wxyz"], -1, axis=1))
    odometry = make_odometry(variables["time"].ravel(), variables["position"], rotation, **options)
    savemat(folder / log.name, variables | {"odometry": odometry._asdict()})
    section = {
        "time": {"field": "odometry.time", "unit": "s"},
        "arrival": {"field": "odometry.arrival", "unit": "s"},
        "position": {"field": "odometry.position", "unit": "m"},
        "quaternion_xyzw": {"field": "odometry.quaternion_xyzw"},
    }
    log_map = (log.parent / "map.toml").read_text() + "\n" + tomli_w.dumps({"odometry": section})
    (folder / "map.toml").write_text(log_map)
    return folder / log.name, folder / "map.toml"
