"""The logs with a truth, by robot."""

from functools import cache

from gaits import body_of
from pages import DATA

import simlab
from simlab.experiments.sources import open_source


@cache
def robots(contact: str = "torques") -> dict[str, dict[str, simlab.Recording]]:
    """`contact` is what the MuJoCo logs are read with: `torques` or `wrenches`."""
    icub, t1 = DATA / "icub/map.toml", DATA / "t1/map-truth.toml"
    third = simlab.robot(DATA / "icub3/model.urdf", base="chest", imu="chest_imu_acc_1x1").body
    unitree = {"g1": simlab.robot(DATA / "robots/g1/g1_12dof.urdf").body, "h1": body_of("h1")}
    found = {
        "iCub": {
            f"iCub {name}": open_source(DATA / f"icub/{name}.mat", icub, "icub")
            for name in ("walking", "com-sinusoid")
        },
        "T1": {path.stem: open_source(path, t1, None) for path in sorted(DATA.glob("t1/*.csv"))},
        "iCub 3": {"Gazebo iCub 3": open_source(DATA / "icub3/walking.mat", icub, third)},
    }
    for name, body in unitree.items():
        log = open_source(DATA / f"mujoco/{name}.mat", DATA / f"mujoco/{name}-{contact}.toml", body)
        found[name.upper()] = {f"MuJoCo {name.upper()}": log}
    return found


def rows(contact: str = "torques") -> dict[str, list[simlab.Recording]]:
    """For a table: each log alone, but the T1's stretches together."""
    found = {}
    for robot, logs in robots(contact).items():
        found |= {"T1": [*logs.values()]} if robot == "T1" else {k: [v] for k, v in logs.items()}
    return found
