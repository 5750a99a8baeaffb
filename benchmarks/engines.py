"""The same estimators and policies in both engines, for docs/engines.md."""

from unittest.mock import patch

import gaits
import numpy as np
from pages import ate, section, table, verdict

import simlab

ENGINES = ("pybullet", "mujoco")
LEGGED = ["invariant-kio", "invekf", "ocekf", "diligent-kio", "swa", "legged-odometry"]


@section("results-simulation.md", minutes=2)
def both_engines() -> str:
    policy = gaits.policy("unitree-g1")
    cases = [(name, LEGGED, {}) for name in ("walking", "perturbed-stance", "slippery-walking")]
    cases += [("brisk-walking", LEGGED, {}), ("policy-walking", LEGGED, policy)]
    cases += [(name, ["wearable-kio"], {}) for name in ("human-walk", "human-squat")]
    rows = []
    for name, estimators, options in cases:
        results = [simlab.run(name, estimators, engine=each, **options) for each in ENGINES]
        for scores in zip(*results, strict=True):
            cells, own = [f"{ate(each)}<br>{verdict(each)}" for each in scores], scores[0].estimator
            if scores[0].verdict != scores[1].verdict:
                with patch("simlab.simulation.mujoco.world.CONTACT_TIME", 0.004):
                    (stiff,) = simlab.run(name, own, engine="mujoco", cache=False, **options)
                cells.append(f"{ate(stiff)}<br>{verdict(stiff)}")
            rows.append([f"`{name}`", f"`{own}`", *[*cells, ""][:3]])
    return table(
        ["Scenario", "Estimator", "PyBullet", "MuJoCo", "MuJoCo with stiff contacts"], rows
    )


@section("results-simulation.md", minutes=1)
def policy_speeds() -> str:
    rows = []
    for name in gaits.POLICIES:
        options, speeds, shaking = gaits.policy(name) | {"sensors": gaits.checks.EVERY_TICK}, [], []
        for engine in ENGINES:
            recording = simlab.record("policy-walking", engine=engine, **options)
            steps = np.diff(recording.truth.base.position[::1000, :2], axis=0)
            speeds.append(np.linalg.norm(steps, axis=1).mean())
            force = recording.measurements.imu.accelerometer
            spectrum = (
                np.fft.rfft(force, axis=0) * (np.fft.rfftfreq(len(force), 1e-3) > 50)[:, None]
            )
            shaking.append(np.fft.irfft(spectrum, axis=0).std())
        assert abs(speeds[1] / speeds[0] - 1) < 0.2
        rows.append([f"`{name}`", *("{:.2f}, {:.2f}".format(*each) for each in (speeds, shaking))])
    return table(["Policy", "Speed, m/s", "Accelerometer's RMS above 50 Hz, m/s²"], rows)
