"""Compare the results in PyBullet and in MuJoCo, for docs/results-simulation.md."""

from unittest.mock import patch

import gaits
import numpy as np
from pages import ate, section, table, verdict

import simlab

ENGINES = ("pybullet", "mujoco")
LEGGED = ["invariant-kio", "invekf", "ocekf", "diligent-kio", "swa", "legged-odometry"]
STIFF_CONTACT_TIME_S = 0.004


@section("results-simulation.md", minutes=2)
def both_engines() -> str:
    """Tabulate each estimator's errors and verdict in both engines.

    Where the verdicts differ, the MuJoCo run is repeated with stiffer contacts.
    """
    policy = gaits.policy_options("unitree-g1")
    cases = [(name, LEGGED, {}) for name in ("walking", "perturbed-stance", "slippery-walking")]
    cases += [("brisk-walking", LEGGED, {}), ("policy-walking", LEGGED, policy)]
    cases += [(name, ["wearable-kio"], {}) for name in ("human-walk", "human-squat")]
    rows = []
    for name, estimators, options in cases:
        results = [simlab.run(name, estimators, engine=each, **options) for each in ENGINES]
        for scores in zip(*results, strict=True):
            cells = [f"{ate(each)}<br>{verdict(each)}" for each in scores]
            estimator = scores[0].estimator
            if scores[0].verdict != scores[1].verdict:
                with patch("simlab.simulation.mujoco.world.CONTACT_TIME", STIFF_CONTACT_TIME_S):
                    (stiff,) = simlab.run(name, estimator, engine="mujoco", cache=False, **options)
                cells.append(f"{ate(stiff)}<br>{verdict(stiff)}")
            else:
                cells.append("")
            rows.append([f"`{name}`", f"`{estimator}`", *cells])
    return table(
        ["Scenario", "Estimator", "PyBullet", "MuJoCo", "MuJoCo with stiff contacts"], rows
    )


@section("results-simulation.md", minutes=1)
def policy_speeds() -> str:
    """Tabulate each policy's walking speed and the IMU's vibration in both engines."""
    rows = []
    for name in gaits.POLICIES:
        options = gaits.policy_options(name) | {"sensors": gaits.checks.EVERY_TICK}
        speeds, vibration = [], []
        for engine in ENGINES:
            recording = simlab.record("policy-walking", engine=engine, **options)
            steps = np.diff(recording.truth.base.position[::1000, :2], axis=0)
            speeds.append(np.linalg.norm(steps, axis=1).mean())
            force = recording.measurements.imu.accelerometer
            above_50_hz = np.fft.rfftfreq(len(force), 1e-3) > 50
            spectrum = np.fft.rfft(force, axis=0) * above_50_hz[:, None]
            vibration.append(np.fft.irfft(spectrum, axis=0).std())
        assert abs(speeds[1] / speeds[0] - 1) < 0.2
        rows.append(
            [f"`{name}`", *("{:.2f}, {:.2f}".format(*each) for each in (speeds, vibration))]
        )
    return table(["Policy", "Speed, m/s", "Accelerometer's RMS above 50 Hz, m/s²"], rows)
