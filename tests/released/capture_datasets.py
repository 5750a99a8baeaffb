"""Writes the datasets of a release's folder, each beside its specification."""

from contextlib import suppress
from pathlib import Path

import simlab

LOW_RATES = """
[sensor_parameters]
imu.rate_hz = 25
encoders.rate_hz = 25
feet.rate_hz = 25
foot_imus.enabled = false
"""
HEADER = """format_version = 1
episodes = 2
splits = { train = 0.5, validation = 0.5 }
"""
# The dataset in the folder NAME is made from NAME.toml. Every one has two episodes.
SPECIFICATIONS = {
    "dataset": f"""{HEADER}truth = "ideal"
{LOW_RATES}
[[scenarios]]
name = "walking"
parameters.distance = {{ uniform = [0.05, 0.1] }}
parameters.mismatch = "icub-hardware"
parameters.backlash_deg = {{ uniform = [0.1, 1.0] }}
parameters.link_error = {{ uniform = [0.005, 0.02] }}
parameters.imu_mount_deg = 2.0
parameters.ground_sink_mm = 0
""",
    "dataset-compact": f"""{HEADER}truth = "ideal"
compact = true
draws = 3
{LOW_RATES}
[[scenarios]]
name = "standing"
parameters.duration = {{ uniform = [0.4, 0.6] }}
""",
    "dataset-realistic": f"""{HEADER}realistic = true
{LOW_RATES}
[[scenarios]]
name = "standing"
parameters.duration = {{ uniform = [0.4, 0.6] }}
""",
    "dataset-world-file": f"""{HEADER}realistic = "world.toml"
{LOW_RATES}
[parameters]
body_mass_error = 0.05
body_link_error = {{ uniform = [0.005, 0.01] }}
body_imu_mount_deg = 1.0
body_imu_mount_mm = 3.0
body_gain_error = 0.05

[[scenarios]]
name = "standing"
parameters.duration = 0.5
""",
    "dataset-own-files": f"""{HEADER}truth = "ideal"
sensors = "profile.toml"

[[bodies]]
name = "biped.toml"

[[scenarios]]
name = "sway.py"
parameters.angle_deg = {{ uniform = [1.0, 3.0] }}
""",
    "dataset-humans": f"""{HEADER}truth = "ideal"
compact = true
sensor_parameters = {{ suit.rate_hz = 20, feet.rate_hz = 20 }}

[[bodies]]
name = "adult"

[[bodies]]
name = "drawn"
human = {{ height_m = {{ normal = [1.7, 0.1], min = 1.5, max = 1.9 }}, mass_kg = 70 }}

[[scenarios]]
name = "standing"
bodies = ["adult", "drawn"]
parameters.duration = {{ uniform = [0.3, 0.4] }}
""",
    "dataset-policy": f"""{HEADER}compact = true
{LOW_RATES}
[[bodies]]
name = "g1"

[[scenarios]]
name = "policy-walking"
parameters.policy = "policy.toml"
parameters.duration = {{ uniform = [0.2, 0.3] }}
""",
}
# The folder of each interrupted dataset, and the name of its specification.
INTERRUPTED = {"interrupted": "dataset", "interrupted-own-files": "dataset-own-files"}
WORLD = """format_version = 1
leg_length_m = 0.6

[options]
ground_sink_mm = 0.4
sole_play_deg = 0.7
backlash_deg = 0.2

[sensors.imu]
bandwidth_hz = 60
latency_s = 0.008
vibration = 0.3
"""
SCENARIO = '''import numpy as np

import simlab
from simlab.motion import fade, plan, stand


@simlab.scenario
def sway(body: simlab.Body, angle_deg: float = 2.0) -> simlab.Scene:
    """Pitch the pelvis forward and back once."""
    moves = stand(body, duration=1.2)
    moves.pelvis_rpy[:, 1] = np.radians(angle_deg) * fade(moves.time, 0.1, 1.1, ramp=0.5)
    return simlab.Scene(plan(body, moves))
'''


def interrupt_after_one_episode(stage, done=0, total=None):
    if done == 1:
        raise KeyboardInterrupt


def write_datasets():
    """Write every dataset. The biped, the sensor profile and the policy must be there already."""
    Path("world.toml").write_text(WORLD)
    Path("sway.py").write_text(SCENARIO)
    for name, text in SPECIFICATIONS.items():
        Path(f"{name}.toml").write_text(text)
        summary = simlab.dataset(f"{name}.toml", name, jobs=1)
        assert summary["status"] == {"ok": 2}, (name, summary)
    for folder, name in INTERRUPTED.items():
        with suppress(KeyboardInterrupt):
            simlab.dataset(f"{name}.toml", folder, jobs=1, progress=interrupt_after_one_episode)


def write_features():
    """Write the features file that a user would store beside a trained network."""
    inputs = ["sensors/imu/gyroscope", "sensors/encoders/position", "derived/soles/velocity"]
    windows = simlab.open_dataset("dataset-own-files").windows(
        inputs,
        ["derived/imu/velocity"],
        length=5,
        rate_hz=25,
        joints=["left_knee_joint", "right_hip_pitch_joint"],
    )
    windows.features.save("features.json")
