"""The logs of the public test data that have ground truth."""

import tempfile
from functools import cache
from pathlib import Path

from gaits import load_robot
from pages import DATA

import simlab
from simlab.experiments.sources import open_source
from simlab.logs.map_writer import write_updated_log_map


@cache
def by_robot(contact: str = "torques") -> dict[str, dict[str, simlab.Recording]]:
    """Return the recordings by robot and then by name.

    Args:
        contact: The source of contact for the MuJoCo logs, which is `torques` or `wrenches`.
    """
    icub_map, t1_map = DATA / "icub/map.toml", DATA / "t1/map-truth.toml"
    icub3 = simlab.robot(DATA / "icub3/model.urdf", base="chest", imu="chest_imu_acc_1x1").body
    unitree = {"g1": simlab.robot(DATA / "robots/g1/g1_12dof.urdf").body, "h1": load_robot("h1")}
    recordings = {
        "iCub": {
            f"iCub {name}": open_source(DATA / f"icub/{name}.mat", icub_map, "icub")
            for name in ("walking", "com-sinusoid")
        },
        "T1": {
            path.stem: open_source(path, t1_map, None) for path in sorted(DATA.glob("t1/*.csv"))
        },
        "iCub 3": {"Gazebo iCub 3": open_source(DATA / "icub3/walking.mat", icub_map, icub3)},
    }
    for name, body in unitree.items():
        log = open_source(DATA / f"mujoco/{name}.mat", DATA / f"mujoco/{name}-{contact}.toml", body)
        recordings[name.upper()] = {f"MuJoCo {name.upper()}": log}
    return recordings


@cache
def load_as_in_thesis(name: str) -> simlab.Recording:
    """Return a real iCub log whose true velocity is derived and scored by the thesis's method."""
    changes = {
        "truth.derivative_window_s": (0.5, "This is 51 samples."),
        "truth.filter_estimated_velocity": (False, "The thesis filters only the ground truth."),
    }
    with tempfile.TemporaryDirectory() as folder:
        log_map = Path(folder, "map.toml")
        write_updated_log_map(DATA / "icub/map.toml", changes, log_map)
        return open_source(DATA / f"icub/{name}.mat", log_map, "icub")


def by_table_row(contact: str = "torques") -> dict[str, list[simlab.Recording]]:
    """Return the recordings by table row. Each has its own row, but the T1's share one."""
    recordings = {}
    for robot, logs in by_robot(contact).items():
        if robot == "T1":
            recordings[robot] = list(logs.values())
        else:
            recordings |= {name: [log] for name, log in logs.items()}
    return recordings
