"""Train a network that predicts the IMU's velocity, and fuse its output in a Kalman filter.

    python examples/learned_velocity.py out/learned [specification.toml]

The script generates a dataset in PyBullet with the `realistic` preset, trains the network, and
evaluates the filter in MuJoCo. It needs the extras `robots`, `models` and `policies`.
"""

import sys
from collections.abc import Callable, Sequence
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
# The error state has five blocks: position, rotation, velocity, accelerometer bias, gyroscope bias.
POS, ROT, VEL, ACC_BIAS, GYRO_BIAS = (slice(i, i + 3) for i in range(0, 15, 3))
GRAVITY = np.array([0, 0, -simlab.GRAVITY])  # m/s², in the world frame
SPECIFICATION = Path(__file__).with_suffix(".toml")
VELOCITY_SCALE = 0.1  # The network's output is in multiples of this velocity (m/s).
RATE_HZ = 50  # The network runs at this rate.
WINDOW_ROWS = 10


def load_examples(
    split: simlab.Dataset, channels: Sequence[str] = INPUTS, joints: Sequence[str] = JOINTS
) -> tuple[np.ndarray, np.ndarray, simlab.Features]:
    """Cut a dataset split into windows of 0.2 s.

    Returns:
        The flattened windows, the velocity at the end of each in units of `VELOCITY_SCALE`, and the
        description of the features, which the filter needs to compute the same inputs.
    """
    windows = split.windows(
        channels, ["derived/imu/velocity"], WINDOW_ROWS, stride=1, rate_hz=RATE_HZ, joints=joints
    )
    inputs, labels = map(np.array, zip(*windows, strict=True))
    return inputs.reshape(len(inputs), -1), labels[:, -1] / VELOCITY_SCALE, windows.features


def forward(layers: list[np.ndarray], x: np.ndarray) -> list[np.ndarray]:
    """Evaluate the network, and return its input followed by the output of every layer.

    Each layer is a matrix of weights whose last row is the bias. The final output has six columns:
    the velocity and the logarithms of its three variances.
    """
    outputs = [x]
    for weights in layers:
        z = outputs[-1] @ weights[:-1] + weights[-1]
        outputs.append(z if weights is layers[-1] else np.maximum(z, 0))
    return outputs


def initialise_layers(input_size: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Return the random layers of an untrained network."""
    sizes = [input_size, 128, 128, 6]
    return [rng.normal(0, a**-0.5, (a + 1, b)).astype("f4") for a, b in pairwise(sizes)]


def train(x: np.ndarray, y: np.ndarray, seed: int, steps: int) -> list[np.ndarray]:
    """Train a new network on inputs `x` and true velocities `y`, and return its layers."""
    rng = np.random.default_rng(seed)

    def evaluate_batch(layers: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        rows = rng.integers(len(x), size=128)
        outputs = forward(layers, x[rows])
        return outputs, outputs[-1][:, :3] - y[rows]

    return optimise(initialise_layers(x.shape[1], rng), evaluate_batch, steps)


def optimise(layers: list[np.ndarray], evaluate_batch: Callable, steps: int) -> list[np.ndarray]:
    """Improve the layers in place with Adam, and return them.

    `evaluate_batch(layers)` draws a batch, and returns the result of `forward` and the velocity errors.
    The loss is the squared error for the velocity and the negative log-likelihood for the variances.
    """
    moments = [np.zeros((2, *each.shape), "f4") for each in layers]
    for step in range(1, steps + 1):
        learning_rate = 1e-3 * (1 - step / steps)
        outputs, error = evaluate_batch(layers)
        log_variance = outputs[-1][:, 3:]
        normalised_square = np.minimum(error**2 * np.exp(-log_variance), 20)
        delta = np.hstack([error, 0.02 * (1 - normalised_square)]) / len(error)
        # Backpropagate from the last layer to the first, and apply Adam with weight decay.
        for weights, (mean, square), inputs in zip(
            layers[::-1], moments[::-1], outputs[-2::-1], strict=True
        ):
            gradient = np.vstack([inputs.T @ delta, delta.sum(axis=0)])
            delta = None if weights is layers[0] else delta @ weights[:-1].T * (inputs > 0)
            mean += 0.1 * (gradient - mean)
            square += max(0.001, 1 / step) * (gradient**2 - square)
            weights -= learning_rate * (mean / (np.sqrt(square) + 1e-8) + 0.1 * weights)
    return layers


def inflate_variances(layers: list[np.ndarray], x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Scale the predicted variances in place, so that a filter can treat the errors as white.

    The network's errors are correlated in time. After the scaling, white noise with the predicted
    variances has the same variance as those errors when both are averaged over one second.
    """
    output = forward(layers, x)[-1]
    whitened = (output[:, :3] - y) * np.exp(-output[:, 3:] / 2)
    sums = whitened[: len(y) // RATE_HZ * RATE_HZ].reshape(-1, RATE_HZ, 3).sum(axis=1)
    layers[-1][-1, 3:] += np.log(np.mean(sums**2, axis=0) / RATE_HZ)
    return layers


def export_onnx(layers: list[np.ndarray], path: Path) -> None:
    """Save the network as an ONNX model whose input is named `x0`."""
    nodes, tensors = [], []
    for i, weights in enumerate(layers):
        tensors += map(numpy_helper.from_array, (weights[:-1], weights[-1]), (f"W{i}", f"b{i}"))
        nodes.append(helper.make_node("Gemm", [f"x{i}", f"W{i}", f"b{i}"], [f"z{i}"]))
        if weights is not layers[-1]:
            nodes.append(helper.make_node("Relu", [f"z{i}"], [f"x{i + 1}"]))
    ports = ([helper.make_tensor_value_info(n, 1, [1, None])] for n in ("x0", nodes[-1].output[0]))
    graph = helper.make_graph(nodes, "velocity", *ports, tensors)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    onnx.save(model, path)


def learn(dataset: simlab.Dataset, folder: Path, seed: int = 0, steps: int = 15_000) -> None:
    """Train on a dataset, and write `features.json` and `velocity.onnx` to `folder`."""
    x, y, features = load_examples(dataset.split("train"))
    x_validation, y_validation, _ = load_examples(dataset.split("validation"))
    layers = inflate_variances(train(x, y, seed, steps), x_validation, y_validation)
    features.save(folder / "features.json")
    export_onnx(layers, folder / "velocity.onnx")


class LearnedVelocity:
    """A right-invariant EKF that corrects the IMU with the network's velocity only."""

    needs = ("imu", "joint_torques")

    def __init__(self, setup: simlab.Setup, folder: Path) -> None:
        self.window = simlab.Features.load(folder / "features.json").start(setup.body)
        self.network = onnxruntime.InferenceSession(folder / "velocity.onnx")
        start, prior, noise = setup.initial, setup.tuning.prior, setup.tuning.noise
        self.X = sek3.element(start.rotation, start.position, start.velocity)
        self.bias = np.zeros(6)  # The accelerometer's bias comes first, then the gyroscope's.
        bias_stds = np.repeat([0, 0, 0, prior.accelerometer_bias, prior.gyroscope_bias], 3)
        self.P = np.diag(bias_stds**2)
        self.P[:9, :9] = start.covariance("right-invariant")
        self.noise_densities = np.repeat([noise.accelerometer, noise.gyroscope], 3)

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        """Process one sample and return the new estimate."""
        self.predict(sample)
        window = self.window(sample)
        if window is not None:
            self.update(window)
        rotation, position, velocity = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4]
        return simlab.Estimate(position, rotation, velocity, self.P[:9, :9], "right-invariant")

    def predict(self, sample: simlab.Sample) -> None:
        """Propagate the state and its covariance with one IMU measurement."""
        rotation, position, velocity, dt = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4], sample.dt
        # The error e obeys de/dt = A e + B w, where w is white noise of unit density.
        A = np.zeros((15, 15))
        A[POS, VEL] = np.eye(3)
        A[VEL, ROT] = so3.hat(GRAVITY)
        A[VEL, ACC_BIAS] = -rotation
        A[:9, GYRO_BIAS] = -sek3.adjoint(self.X)[:, ROT]
        B = A[:, 9:] * self.noise_densities  # The noise enters in the same way as the biases.
        F = np.eye(15) + A * dt
        self.P = F @ self.P @ F.T + B @ B.T * dt

        acceleration = rotation @ (sample.accelerometer - self.bias[:3]) + GRAVITY
        rotation = rotation @ so3.exp((sample.gyroscope - self.bias[3:]) * dt)
        position = position + (velocity + acceleration * dt / 2) * dt
        self.X = sek3.element(rotation, position, velocity + acceleration * dt)

    def update(self, window: np.ndarray) -> None:
        """Correct the state with the velocity that the network predicts from a window."""
        rotation, velocity = self.X[:3, :3], self.X[:3, 4]
        (output,) = self.network.run(None, {"x0": window.reshape(1, -1)})[0]
        noise = VELOCITY_SCALE**2 * rotation * np.exp(output[3:]) @ rotation.T
        K = self.P[:, VEL] @ np.linalg.inv(self.P[VEL, VEL] + noise)
        correction = K @ (VELOCITY_SCALE * rotation @ output[:3] - velocity)
        self.X = sek3.exp(correction[:9]) @ self.X
        self.bias = self.bias + correction[9:]
        self.P -= K @ self.P[VEL]
        self.P = (self.P + self.P.T) / 2


def main(
    out: str, specification: Path = SPECIFICATION, steps: int = 15_000, runs: int = 20
) -> None:
    """Generate the dataset, train the network, and compare the filter with the default one."""
    folder = Path(out)
    simlab.dataset(specification, folder / "data")
    learn(simlab.open_dataset(folder / "data"), folder, steps=steps)
    estimators = {"learned": partial(LearnedVelocity, folder=folder), "default": "invariant-kio"}
    options = {"body": "g1", "sensors": "proprioceptive", "parameters": {"distance": 3}}
    for score in simlab.run("brisk-walking", estimators, engine="mujoco", runs=runs, **options):
        print(f"{score.estimator}: {score.ate['velocity_mps']:.4f} m/s, {score.verdict}")


if __name__ == "__main__":
    main(*sys.argv[1:])
