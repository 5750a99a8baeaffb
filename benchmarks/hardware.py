"""What `simlab tune` makes of the logs: on all of them, and without each robot's in turn.

It prints the values that it finds on all, and writes each log's figures to the results page.
"""

from dataclasses import replace
from itertools import groupby

import tomli_w
from gaits import policy
from pages import DATA, section, table

import simlab
from simlab.sensors.catalogue import load_sensors
from simlab.studies.opening import open_source

# Round values that suit the iCub, so that the search has not seen the MuJoCo logs.
START = {
    "base": "hardware",
    "noise": {
        "accelerometer": 0.04,
        "gyroscope": 0.004,
        "gyroscope_walk": 1e-4,
        "stance_linear": 0.0015,
        "encoder": 0.005,
        "sole_rotation": 0.01,
    },
    "stance": {
        "turning": 10.0,
        "pivot_m": 0.002,
        "landing": 0.1,
        "sweep": 0.003,
        "flex_linear": 0.002,
        "flex_yaw": 0.05,
    },
    "prior": {"gyroscope_bias": 0.01},
}
KEYS = [f"{table}.{key}" for table in ("noise", "stance", "prior") for key in START[table]]


def logs(with_wrenches: bool = False) -> dict[str, simlab.Recording]:
    found = {
        f"iCub {name}": open_source(DATA / f"icub/{name}.mat", DATA / "icub/map.toml", "icub")
        for name in ("walking", "com-sinusoid")
    }
    feet = load_sensors("icub").feet.model_dump() | {"rate_hz": 500, "enabled": with_wrenches}
    world = {"engine": "mujoco", "sensors": {"base": "proprioceptive", "feet": feet}}
    for name in ("g1", "h1"):
        made = simlab.record("policy-walking", **world, **policy(f"unitree-{name}"))
        found[f"MuJoCo {name.upper()}"] = replace(made, sensors=None)  # as a log, it has no profile
    return found


def gaits() -> list[simlab.Recording]:
    gap, network = {"mismatch": "icub-hardware"}, DATA / "policies/playground-g1/policy.toml"
    return [
        simlab.record("brisk-walking", parameters=gap),
        simlab.record("policy-walking", parameters=gap | {"policy": network}),
    ]


def chosen(sources: list[simlab.Recording]) -> dict:
    return simlab.tune(sources, "invariant-kio", keys=KEYS, by="accuracy", tuning=START).tuning


def errors(log: simlab.Recording, tuning: dict | str) -> str:
    ate = simlab.replay(log, "invariant-kio", tuning=tuning)[0].ate
    return "{rotation_deg:.2f}, {position_m:.4f}, {velocity_mps:.4f}".format(**ate)


@section("results.md")
def left_out() -> str:
    real, simulated = logs(), gaits()
    on_all, rows = chosen([*real.values(), *simulated]), []
    print(tomli_w.dumps(on_all), flush=True)
    for _, own in groupby(real, lambda name: real[name].body.name):
        names = list(own)
        without = chosen([*(log for name, log in real.items() if name not in names), *simulated])
        tunings = "hardware", START, on_all, without
        rows += [[name, *(errors(real[name], each) for each in tunings)] for name in names]
    headings = ["Log", "`hardware`", "The search's start", "Tuned on all", "Without its robot"]
    return table(headings, rows)
