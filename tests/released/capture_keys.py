"""Writes the folder `every-key/` of a release, whose files together set every documented key.

The keys are checked against the release's reference pages, so a key that a later release adds
stops the capture until it has been given a value here.
"""

import json
import re
import tomllib
from collections import defaultdict
from itertools import count
from pathlib import Path

import contents
import tomli_w

FOLDER = Path("every-key")
# The scenario options that work with kinematic playback, and those that need physics.
KINEMATIC_OPTIONS = {
    "mismatch": "icub-hardware",
    "backlash_deg": 0.3,
    "compliance_deg": 0.5,
    "sole_play_deg": 0.6,
    "link_error": 0.01,
    "imu_mount_deg": 0.8,
    "imu_mount_mm": 4.0,
    "ground_sink_mm": 0.0,
    "random_phase": True,
}
PHYSICS_OPTIONS = {
    "ground_sink_mm": 2.0,
    "friction": 0.002,
    "body_mass_error": 0.1,
    "body_link_error": 0.01,
    "body_imu_mount_deg": 2.0,
    "body_imu_mount_mm": 10.0,
    "body_gain_error": 0.1,
}
DATASET = """format_version = 1
seed = 3
episodes = 4
draws = 2
truth = "physics"
sensors = "icub"
realistic = true
engine = "pybullet"
compact = true
splits = { train = 0.5, validation = 0.25, test = 0.25, by = "body" }

[parameters]
backlash_deg = { log_uniform = [0.1, 1.0] }
imu_mount_mm = { integers = [1, 5] }
link_error = { normal = [0.01, 0.005], min = 0.0, max = 0.02 }

[sensor_parameters]
feet.rate_hz = { choice = [50, 100], weights = [1, 3] }

[[bodies]]
name = "person"
weight = 2.0
human = { height_m = 1.7, mass_kg = 70 }
sensors = "suit"
split = "train"

[[scenarios]]
name = "standing"
weight = 2.0
bodies = ["person"]
parameters.duration = { uniform = [0.2, 0.3] }
"""


def tuning():
    """Return a tuning in which every number differs from its default and from all the others."""
    offsets = count(1)

    def changed(value):
        if isinstance(value, dict):
            return {key: changed(each) for key, each in value.items()}
        if isinstance(value, bool):
            return not value
        if isinstance(value, float):
            return round(1.1 * value + 1e-6 * next(offsets), 9)
        return value

    table = changed(contents.setup_of("robot.h5", tuning="hardware").tuning.model_dump())
    # The threshold keys now count in newtons.
    for thresholds in (table["contact"], table["torques"]["contact"], table["wearable"]["contact"]):
        for key in ("make", "release"):
            thresholds[key] = round(250 * thresholds[key], 6)
    table["wearable"] |= {
        "filter": "thesis",
        "ik": "pseudo-inverse",
        "terrain_form": "left-invariant",
    }
    table["swa"]["attitude"] = "mahony"
    return table | {"name": "every-key", "notes": ["A note."], "options": {"foot_noise": 0.004}}


def profile():
    """Return a sensor profile that sets every key of every sensor."""
    numbers = count(1)

    def small(*keys):
        return {key: round(0.001 + 1e-5 * next(numbers), 6) for key in keys}

    def stream(channel=None):
        faults = [{"kind": "dropout", "start_s": 0.3, "duration_s": 0.03}]
        faults += [{"kind": "stuck", "start_s": 0.4, "duration_s": 0.05}]
        if channel:
            faults += [{"kind": "bias-jump", "start_s": 0.2, "channel": channel, "size": 0.01}]
        chances = {"drop_probability": 0.02, "repeat_probability": 0.05, "stall_probability": 0.01}
        timing = {"enabled": True, "rate_hz": 50, "stall_s": 0.04} | small("latency_s", "jitter_s")
        return timing | chances | {"faults": faults}

    def triad():
        table = small("noise_density", "random_walk", "bias_instability", "markov_bias")
        table |= small("quantisation", "turn_on_bias", "scale_error", "misalignment")
        return table | {"markov_time_s": 30.0, "saturation": 40.0}

    def inertial():
        triads = {"gyroscope": triad(), "accelerometer": triad()}
        return stream("gyroscope") | triads | {"bandwidth_hz": 20.0}

    def imu():
        attitude = {"enabled": True, "time_constant_s": 3.0, "heading_deg": 2.0}
        return inertial() | small("vibration") | {"attitude": attitude}

    encoders = stream("position") | small("position_noise", "velocity_noise", "offset")
    encoders |= small("resolution") | {"velocity_by_differencing": True}
    encoders["torque"] = small("noise", "friction", "offset", "gain_error")
    feet = stream("wrench") | small("force_noise", "torque_noise", "force_bias", "torque_bias")
    feet |= small("force_drift", "torque_drift", "cross_talk")
    landmarks = stream() | small("position_noise", "rotation_noise")
    landmarks |= {"range_m": 2.5, "field_of_view_deg": 100.0, "most_in_view": 3}
    suit = inertial() | small("orientation_deg", "heading_deg", "heading_drift_deg")
    suit |= small("mounting_deg", "wobble_deg") | {"correlation_s": 1.5, "wobble_s": 0.4}
    suit["imus"] = ["pelvis", "left_ankle_roll", "right_ankle_roll"]
    return {
        "name": "every-key",
        "source": "Made up.",
        "imu": imu(),
        "encoders": encoders,
        "feet": feet,
        "foot_imus": imu(),
        "landmarks": landmarks,
        "suit": suit,
        "commands": stream(),
        "initial": small("position_m", "tilt_deg", "yaw_deg", "velocity_mps"),
    }


def description():
    """Return the biped's description with a turned IMU, a suit, and a ball for its left foot."""
    table = tomllib.loads(Path("biped.toml").read_text())
    table |= {"name": "every-key", "kind": "robot", "urdf": "../biped.urdf"}
    table |= {"joints": ["left_knee_joint"], "suit": {"hips": "pelvis", "shin": "left_knee"}}
    table["imu"] |= {"xyz": [0.01, 0.02, 0.03], "rpy": [0.1, 0.2, 0.3]}
    table["feet"]["left"] |= {"x": [0.01, 0.01], "y": [0.0, 0.0], "radius": 0.02}
    return table


def policy():
    """Return the stored policy's file with every key. The network still gets 48 numbers."""
    table = tomllib.loads(Path("policy.toml").read_text())
    table |= {"network": "../net.onnx", "history_order": "frames", "history_fill": "zeros"}
    table |= {"start_angles": [-0.3, 0.2, -0.3], "torque_limits": 30.0, "observation_clip": 0.9}
    table |= {"action_delay_s": 0.02, "scripted": False}
    table["observations"] = [
        {"term": "euler", "frame": "imu", "scale": 0.5, "lags": [0, 1]},
        {"term": "command", "order": ["turn", "forward", "left"]},
        {"term": "joint_positions", "joints": table["joints"][:2], "offsets": [0.1, 0.2]},
        {"term": "joint_velocities"},
        {"term": "last_action"},
        {"term": "phase_sin", "period_s": 0.8, "offsets": [0.0, 0.5]},
        {"term": "constant", "values": [0.1, 0.2, 0.3, 0.4]},
        {"term": "progress", "duration_s": 2.0},
    ]
    return table


def log_maps():
    """Return log maps by name. Several are needed, because some keys exclude each other.

    Each names a body file that does not exist, which simlab reports once it has accepted the map.
    """
    clock = {"field": "stamp", "unit": "s"}
    channel = {"columns": [1, 2, 3], "unit": "1"}
    detailed = {"field": "a", "unit": "1", "file": "a.csv", "topic": "/a", "signs": [1, -1, 1]}
    detailed["time"] = {"column": "tick", "rate_hz": 100}
    angles = [1.0, 2.0, 3.0]

    def section(*channels, **keys):
        common = {"file": "log.csv", "time": clock, "time_offset_s": 0.01}
        return common | dict.fromkeys(channels, channel) | keys

    def sections(orientation):
        imu = section("accelerometer", *orientation, gyroscope=detailed, mount_rpy_deg=angles)
        form = orientation[-1]
        truth = section("position", "velocity", "angular_velocity", form)
        truth |= {"frame": "base", "world_frame": "map", "world_rpy_deg": angles}
        truth |= {"marker_xyz_m": [0.1, 0.0, 0.0], "marker_rpy_deg": angles}
        table = {"imu": imu, "foot_imus": imu, "truth": truth, "imu_truth": truth}
        table["estimate"] = truth
        if form != "yaw":
            readings = ("gyroscope", "accelerometer", "free_acceleration", form)
            pelvis = {"file": "pelvis.csv", "prefix": "p_"} | dict.fromkeys(readings, channel)
            table["suit"] = section(*readings, imus={"NAME": pelvis}, mount_rpy_deg=angles)
            table["suit"] |= {"world": "ned", "calibration": "calibration.toml"}
            table["segments"] = {"NAME": section(form, marker_rpy_deg=angles)}
        return table

    forms = ("rpy", "rotation_vector", "quaternion_xyzw", "quaternion_wxyz", "matrix")
    maps = {form: sections([form]) for form in forms} | {"gravity": sections(["gravity", "yaw"])}
    parts = ("normal_force", "force", "torque", "contact")
    encoders = section("position", "velocity", "torque", "target", joints=["a"], reversed=["b"])
    maps["streams"] = {
        "time": {"columns": ["sec", "nanosec"], "unit": "s"},
        "imu": section("accelerometer", "gyroscope", attitude={"rpy": channel}),
        "encoders": encoders | {"rename": {"a": "b"}},
        "feet": section(*(f"{side}_{p}" for side in ("left", "right") for p in parts), sign=-1),
        "commands": section("command"),
    }
    names = ("imu", "encoders", "feet", "foot_imus", "suit", "commands", "truth", "imu_truth")
    for key, value in (("topic", "/a"), ("topics", ["/a", "/b"])):
        maps[key] = {name: {key: value} for name in (*names, "estimate")}
        maps[key]["segments"] = {"NAME": {key: value}}
    maps["streams"]["imu"]["time"] = {"columns": ["sec", "nanosec"], "unit": "s"}
    maps["streams"]["imu"]["gyroscope"] = {"column": "a", "unit": "1"}
    maps["topic"]["imu"]["time"] = detailed["time"]
    maps["topics"]["imu"] |= {"gyroscope": channel, "accelerometer": channel}
    header = {"format_version": 1, "body": "absent-body.toml", "sensors": "icub"}
    return {name: header | table for name, table in maps.items()}


def dotted_keys(value, prefix=""):
    """Yield the dotted name of every key in nested tables and lists of tables."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield prefix + key
            yield from dotted_keys(each, f"{prefix}{key}.")
    elif isinstance(value, list):
        for each in value:
            yield from dotted_keys(each, prefix)


def documented_keys(reference):
    """Return the keys that the reference pages list under each heading."""
    found, heading = defaultdict(set), None
    for page in ("files.md", "scenarios.md"):
        for line in (reference / page).read_text().splitlines():
            if line.startswith("## "):
                heading = line.removeprefix("## ")
            elif match := re.match(r"\| `([\w.]+)` \|", line):
                found[heading].add(match[1])
    return found


def write_every_key(reference):
    """Write the files, and stop if they lack a key that the pages in `reference` list."""
    sensors = profile()
    streams = {name: table for name, table in sensors.items() if isinstance(table, dict)}
    options = KINEMATIC_OPTIONS | PHYSICS_OPTIONS
    human = {"height_m": 1.7, "mass_kg": 65.0, "dofs": 66, "lengths_m": {"UpperLeg": 0.43}}
    tables = {
        "tuning": tuning(),
        "profile": sensors,
        "description": description(),
        "subject": {"human": human},
        "policy": policy(),
        "world": {"leg_length_m": 0.7, "options": options, "sensors": streams},
        "dataset": tomllib.loads(DATASET),
        "pose": {"base_rpy_deg": [0.0, 1.0, 0.0], "joints_deg": {"jLeftKnee_roty": 2.0}},
    }
    maps = {f"map-{name}": table for name, table in log_maps().items()}
    FOLDER.mkdir()
    for name, table in (tables | maps).items():
        (FOLDER / f"{name}.toml").write_text(tomli_w.dumps(table))
    groups = {"kinematic": KINEMATIC_OPTIONS, "physics": PHYSICS_OPTIONS}
    (FOLDER / "options.json").write_text(json.dumps(groups, indent=1) + "\n")

    dataset = tables["dataset"]
    distributions = [
        *dataset["parameters"].values(),
        *dataset["sensor_parameters"]["feet"].values(),
    ]
    distributions += dataset["scenarios"][0]["parameters"].values()
    calibration = tomllib.loads(Path("calibration.toml").read_text())
    written = {
        "A tuning": tables["tuning"],
        "A sensor profile": sensors,
        "A description": tables["description"],
        "A subject": tables["subject"],
        "A map": list(maps.values()),
        "A policy file": tables["policy"],
        "A dataset's specification": dataset,
        "A distribution": distributions,
        "A file of features": json.loads(Path("features.json").read_text()),
        "A realistic world": tables["world"],
        "A suit's calibration": {"imus": {"NAME": calibration["imus"]["Pelvis"]}},
        "A pose": tables["pose"],
        "Options of every scenario": options,
    }
    documented = documented_keys(reference)
    for heading, table in written.items():
        assert documented[heading], f"The reference has no keys under '{heading}'."
        missing = documented[heading] - set(dotted_keys(table))
        assert not missing, f"{heading}: give a value to {sorted(missing)}."
