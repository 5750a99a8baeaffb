"""Train the network of learned_velocity.py in simulation, and fine-tune it on real logs.

    python examples/learned_velocity_from_logs.py out/fine-tuned specification.toml

The specification has scenarios and logs, as in learned_velocity_from_logs.toml. The script trains
one network on the simulated episodes, one on the training logs, and one on both in turn. It then
scores their filters on the test logs. It needs the extras `models` and `policies`.

The logs need only a planar position as their ground truth, which gives no label for the velocity in
the IMU's axes. The loss on a log therefore compares displacements. The network's velocities are
rotated into the world frame and integrated over one second, and the horizontal part of the result is
compared with the true displacement.
"""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from learned_velocity import (
    RATE_HZ,
    VELOCITY_SCALE,
    WINDOW_ROWS,
    LearnedVelocity,
    export_onnx,
    forward,
    inflate_variances,
    initialise_layers,
    load_examples,
    optimise,
    train,
)

import simlab
from simlab.lie import so3

# These inputs do not depend on the number of joints, so the simulated body may lack the arms.
INPUTS = ["sensors/imu/gyroscope", "derived/soles/position", "derived/soles/velocity"]
LABELS = ["derived/marker/x", "derived/marker/y"]
SEQUENCE_WINDOWS = RATE_HZ  # A displacement spans this many consecutive windows, which is 1 s.
SEQUENCES_PER_BATCH = 5
STEPS_ON_LOGS = 300  # More steps overfit a minute or two of logs.


class Stretch(NamedTuple):
    """The consecutive windows of a part of a log that has no gap.

    Attributes:
        inputs: The flattened windows, shape (N, columns).
        position: The true horizontal position at the end of each window (m), shape (N, 2).
        to_world: The matrices that map a vector in the IMU's axes to the horizontal axes of the ground
            truth, shape (N, 2, 3).
    """

    inputs: np.ndarray
    position: np.ndarray
    to_world: np.ndarray


class LearnedVelocityWithoutTorques(LearnedVelocity):
    """The filter of learned_velocity.py, for a network that has no joint torques as inputs."""

    needs = ("imu", "encoders")


def load_stretches(logs: simlab.Dataset, features: simlab.Features) -> Iterator[Stretch]:
    """Cut logs into windows, and add the IMU's orientation, which the ground truth lacks.

    The orientation is that of the default filter. It is rotated about the vertical, so that the
    filter's path lies on the true one. The distance between the marker and the IMU is neglected.
    """
    for episode, recording in zip(logs.rows["episode"], logs, strict=True):
        windows = logs.select([episode]).windows(
            INPUTS, LABELS, WINDOW_ROWS, stride=1, rate_hz=RATE_HZ, normalise=features.statistics
        )
        if len(windows) <= SEQUENCE_WINDOWS:
            continue
        inputs, labels = map(np.array, zip(*windows, strict=True))
        start_s = np.array([windows.source(index).start_s for index in range(len(windows))])
        end_s = start_s + (WINDOW_ROWS - 1) / RATE_HZ
        trace = simlab.replay(recording, "invariant-kio")[0].trace
        estimate_rows = np.searchsorted(trace.time, end_s).clip(max=len(trace.time) - 1)
        # The filter may restart with another heading after a gap, so each stretch is aligned alone.
        after_gaps = np.flatnonzero(np.diff(end_s) > 1.5 / RATE_HZ) + 1
        for rows in np.split(np.arange(len(windows)), after_gaps):
            position = labels[rows, -1]
            yaw = fit_yaw(trace.estimate.position[estimate_rows[rows], :2], position)
            rotation = so3.exp(np.array([0, 0, yaw])) @ trace.estimate.rotation[estimate_rows[rows]]
            yield Stretch(
                inputs[rows].reshape(len(rows), -1), position, rotation[:, :2].astype("f4")
            )


def fit_yaw(estimated: np.ndarray, true: np.ndarray) -> float:
    """Return the angle (rad) that best rotates one horizontal path onto another."""
    (xx, xy), (yx, yy) = (estimated - estimated.mean(axis=0)).T @ (true - true.mean(axis=0))
    return float(np.arctan2(xy - yx, xx + yy))


def train_on_logs(
    layers: list[np.ndarray], logs: simlab.Dataset, features: simlab.Features, seed: int
) -> list[np.ndarray]:
    """Train a copy of a network on the true displacements in some logs, and return it."""
    stretches = list(load_stretches(logs, features))
    inputs, position, to_world = map(np.concatenate, zip(*stretches, strict=True))
    # A sequence may start at any window that is followed by enough windows of the same stretch.
    windows_left = np.concatenate([np.arange(len(each.inputs))[::-1] for each in stretches])
    possible_starts = np.flatnonzero(windows_left >= SEQUENCE_WINDOWS)
    rng = np.random.default_rng(seed)

    def compare(layers: list[np.ndarray], starts: np.ndarray) -> tuple:
        """Return each sequence's rows, the network's outputs, and the errors of the mean velocity."""
        rows = starts[:, None] + np.arange(1, SEQUENCE_WINDOWS + 1)
        outputs = forward(layers, inputs[rows.ravel()])
        velocities = outputs[-1][:, :3].reshape(*rows.shape, 3)
        predicted = np.einsum("swij,swj->si", to_world[rows], velocities) / SEQUENCE_WINDOWS
        true = (position[rows[:, -1]] - position[starts]) * RATE_HZ / SEQUENCE_WINDOWS
        return rows, outputs, predicted - true / VELOCITY_SCALE

    def evaluate_batch(layers: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        rows, outputs, errors = compare(layers, rng.choice(possible_starts, SEQUENCES_PER_BATCH))
        # For the gradient, a sequence's error is rotated back into the IMU's axes at each window.
        return outputs, np.einsum("swij,si->swj", to_world[rows], errors).reshape(-1, 3)

    layers = optimise([weights.copy() for weights in layers], evaluate_batch, STEPS_ON_LOGS)
    # Displacements do not show the error of a single window. The variances are therefore set to that
    # of white noise whose mean over a sequence is as large as the remaining errors.
    _, _, errors = compare(layers, possible_starts[::SEQUENCE_WINDOWS])
    layers[-1][:, 3:] = 0
    layers[-1][-1, 3:] = np.log(SEQUENCE_WINDOWS * np.mean(errors**2))
    return layers


def learn(dataset: simlab.Dataset, folder: Path, seed: int = 0, steps: int = 15_000) -> dict:
    """Train the three networks, save each in a subfolder, and return their filters by name."""
    simulated, logs = dataset.simulated(), dataset.logs().split("train")
    x, y, features = load_examples(simulated.split("train"), INPUTS, joints=())
    x_validation, y_validation, _ = load_examples(simulated.split("validation"), INPUTS, joints=())
    pretrained = inflate_variances(train(x, y, seed, steps), x_validation, y_validation)
    untrained = initialise_layers(x.shape[1], np.random.default_rng(seed))
    # A fine-tuned network keeps the normalisation of its first training. A new one uses the logs'.
    log_features = logs.windows(INPUTS, [], WINDOW_ROWS, rate_hz=RATE_HZ).features
    networks = {
        "simulation": (pretrained, features),
        "logs": (train_on_logs(untrained, logs, log_features, seed), log_features),
        "fine-tuned": (train_on_logs(pretrained, logs, features, seed), features),
    }
    for name, (layers, network_features) in networks.items():
        network_features.save(folder / name / "features.json")
        export_onnx(layers, folder / name / "velocity.onnx")
    return {name: partial(LearnedVelocityWithoutTorques, folder=folder / name) for name in networks}


def score_on_test_logs(dataset: simlab.Dataset, estimators: dict) -> dict[str, float]:
    """Return each estimator's median position error (m) on the logs of the test split."""
    results = simlab.replay(dataset.logs().split("test").files, estimators, jobs=1)
    return {name: results.medians(name)["ate"]["position_m"] for name in estimators}


def main(out: str, specification: str, steps: int = 15_000) -> None:
    """Generate the dataset, train the networks, and compare their filters with the default one."""
    folder = Path(out)
    simlab.dataset(specification, folder / "data")
    dataset = simlab.open_dataset(folder / "data")
    estimators = learn(dataset, folder, steps=steps) | {"default": "invariant-kio"}
    for name, error in score_on_test_logs(dataset, estimators).items():
        print(f"{name}: {error:.3f} m")


if __name__ == "__main__":
    main(*sys.argv[1:])
