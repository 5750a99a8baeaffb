"""From a dataset's specification to a verdict: learn the IMU's velocity, and fuse it in a filter.

python examples/learned_velocity.py out/learned [specification.toml]

It trains in PyBullet's realistic world, and validates in MuJoCo. It needs the extras robots, models and
policies.
"""

import sys
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

import simlab
from simlab.lie import sek3, so3

INPUTS = [f"sensors/imu/{name}" for name in ("gyroscope", "accelerometer")]
INPUTS += [f"sensors/encoders/{name}" for name in ("position", "velocity", "torque")]
INPUTS += ["derived/soles/position", "derived/soles/velocity"]
LEG = ("hip_pitch", "hip_roll", "hip_yaw", "knee", "ankle_pitch", "ankle_roll")
JOINTS = [f"{side}_{name}_joint" for side in ("left", "right") for name in LEG]
P, R, V, BA, BG = (slice(i, i + 3) for i in range(0, 15, 3))
G = np.array([0, 0, -simlab.GRAVITY])
SPECIFICATION = Path(__file__).with_suffix(".toml")
UNIT = 0.1  # m/s, in which the network counts


def examples(split: simlab.Dataset) -> tuple[np.ndarray, np.ndarray, simlab.Features]:
    """Windows of 0.2 s, and the velocity at the end of each."""
    windows = split.windows(
        INPUTS, ["derived/imu/velocity"], 10, stride=1, rate_hz=50, joints=JOINTS
    )
    inputs, labels = map(np.array, zip(*windows, strict=True))
    return inputs.reshape(len(inputs), -1), labels[:, -1] / UNIT, windows.features


def forward(layers: list[np.ndarray], x: np.ndarray) -> list[np.ndarray]:
    """Each layer's output. The last has the velocity, and the logarithms of its variances."""
    outputs = [x]
    for weights in layers:
        z = outputs[-1] @ weights[:-1] + weights[-1]
        outputs.append(z if weights is layers[-1] else np.maximum(z, 0))
    return outputs


def train(x: np.ndarray, y: np.ndarray, seed: int, steps: int) -> list[np.ndarray]:
    """Adam, on the squared error for the velocity and on the likelihood for the variances."""
    rng, sizes = np.random.default_rng(seed), [x.shape[1], 128, 128, 6]
    layers = [rng.normal(0, a**-0.5, (a + 1, b)).astype("f4") for a, b in pairwise(sizes)]
    moments = [np.zeros((2, *each.shape), "f4") for each in layers]
    for step in range(1, steps + 1):
        rows, rate = rng.integers(len(x), size=128), 1e-3 * (1 - step / steps)
        outputs = forward(layers, x[rows])
        miss, log_variance = outputs[-1][:, :3] - y[rows], outputs[-1][:, 3:]
        surprise = np.minimum(miss**2 * np.exp(-log_variance), 20)
        slope = np.hstack([miss, 0.02 * (1 - surprise)]) / len(rows)
        for weights, (mean, square), fed in zip(
            layers[::-1], moments[::-1], outputs[-2::-1], strict=True
        ):
            gradient = np.vstack([fed.T @ slope, slope.sum(axis=0)])
            slope = None if weights is layers[0] else slope @ weights[:-1].T * (fed > 0)
            mean += 0.1 * (gradient - mean)
            square += max(0.001, 1 / step) * (gradient**2 - square)
            weights -= rate * (mean / (np.sqrt(square) + 1e-8) + 0.1 * weights)
    return layers


def widened(layers: list[np.ndarray], x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """With variances that a filter may take for white: those of the errors' means over a second."""
    output = forward(layers, x)[-1]
    whitened = (output[:, :3] - y) * np.exp(-output[:, 3:] / 2)
    sums = whitened[: len(y) // 50 * 50].reshape(-1, 50, 3).sum(axis=1)
    layers[-1][-1, 3:] += np.log(np.mean(sums**2, axis=0) / 50)
    return layers


def export(layers: list[np.ndarray], path: Path) -> None:
    nodes, tensors = [], []
    for i, weights in enumerate(layers):
        tensors += map(numpy_helper.from_array, (weights[:-1], weights[-1]), (f"W{i}", f"b{i}"))
        nodes.append(helper.make_node("Gemm", [f"x{i}", f"W{i}", f"b{i}"], [f"z{i}"]))
        nodes += [helper.make_node("Relu", [f"z{i}"], [f"x{i + 1}"])] * (weights is not layers[-1])
    ports = ([helper.make_tensor_value_info(n, 1, [1, None])] for n in ("x0", nodes[-1].output[0]))
    graph = helper.make_graph(nodes, "velocity", *ports, tensors)
    onnx.save(
        helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]), path
    )


def learn(dataset: simlab.Dataset, folder: Path, seed: int = 0, steps: int = 15_000) -> None:
    x, y, features = examples(dataset.split("train"))
    layers = widened(train(x, y, seed, steps), *examples(dataset.split("validation"))[:2])
    features.save(folder / "features.json")
    export(layers, folder / "velocity.onnx")


class LearnedVelocity:
    """A right-invariant EKF on the IMU, whose one measurement is the network's."""

    needs = ("imu", "joint_torques")

    def __init__(self, setup: simlab.Setup, folder: Path) -> None:
        self.window = simlab.Features.load(folder / "features.json").start(setup.body)
        self.network = onnxruntime.InferenceSession(folder / "velocity.onnx")
        start, prior, noise = setup.initial, setup.tuning.prior, setup.tuning.noise
        self.X, self.bias = (
            sek3.element(start.rotation, start.position, start.velocity),
            np.zeros(6),
        )
        self.P = np.diag(
            np.repeat([0, 0, 0, prior.accelerometer_bias, prior.gyroscope_bias], 3) ** 2
        )
        self.P[:9, :9] = start.covariance("right-invariant")
        self.densities = np.repeat([noise.accelerometer, noise.gyroscope], 3)

    def step(self, s: simlab.Sample) -> simlab.Estimate:
        rotation, p, v = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4]
        A = np.zeros((15, 15))
        A[P, V], A[V, R], A[V, BA] = np.eye(3), so3.hat(G), -rotation
        A[:9, BG] = -sek3.adjoint(self.X)[:, R]
        F, B = np.eye(15) + A * s.dt, A[:, 9:] * self.densities
        self.P = F @ self.P @ F.T + B @ B.T * s.dt
        a = rotation @ (s.accelerometer - self.bias[:3]) + G
        rotation = rotation @ so3.exp((s.gyroscope - self.bias[3:]) * s.dt)
        self.X = sek3.element(rotation, p + (v + a * s.dt / 2) * s.dt, v + a * s.dt)

        if (window := self.window(s)) is not None:
            (output,) = self.network.run(None, {"x0": window.reshape(1, -1)})[0]
            noise = UNIT**2 * rotation * np.exp(output[3:]) @ rotation.T
            K = self.P[:, V] @ np.linalg.inv(self.P[V, V] + noise)
            correction = K @ (UNIT * rotation @ output[:3] - self.X[:3, 4])
            self.X, self.bias = sek3.exp(correction[:9]) @ self.X, self.bias + correction[9:]
            self.P -= K @ self.P[V]
            self.P = (self.P + self.P.T) / 2
        X = self.X
        return simlab.Estimate(X[:3, 3], X[:3, :3], X[:3, 4], self.P[:9, :9], "right-invariant")


def main(
    out: str, specification: Path = SPECIFICATION, steps: int = 15_000, runs: int = 20
) -> None:
    simlab.dataset(specification, (folder := Path(out)) / "data")
    learn(simlab.open_dataset(folder / "data"), folder, steps=steps)
    estimators = {"learned": partial(LearnedVelocity, folder=folder), "default": "invariant-kio"}
    options = {"body": "g1", "sensors": "proprioceptive", "parameters": {"distance": 3}}
    for score in simlab.run("brisk-walking", estimators, engine="mujoco", runs=runs, **options):
        print(f"{score.estimator}: {score.ate['velocity_mps']:.4f} m/s, {score.verdict}")


if __name__ == "__main__":
    main(*sys.argv[1:])
