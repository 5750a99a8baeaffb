"""Train a contact classifier on the IMU and the encoders, and use it instead of force sensors.

Generate a dataset, and then train on it. A real iCub log and its log map are optional.

    simlab dataset examples/dataset.toml --out data/small
    python examples/learned_contact.py data/small [walking.mat map.toml]
"""

import sys
from functools import partial

import numpy as np
from scipy.special import expit

import simlab

INPUTS = ["sensors/imu/accelerometer", "sensors/encoders/position", "sensors/encoders/velocity"]
CONTACT_LOAD = 0.3  # A foot is labelled as in contact above this fraction of the weight.


def compute_features(
    body: simlab.Body, force: np.ndarray, joints: np.ndarray, speeds: np.ndarray
) -> np.ndarray:
    """Compute the classifier's inputs for both feet.

    The features are expressed in each sole's frame and mirrored, so both feet share one model. They
    depend little on the gait, which helps the model to transfer from simulation to the robot.

    Args:
        body: The robot.
        force: The accelerometer's specific force (m/s²), shape (N, 3).
        joints: The joint positions (rad), shape (N, joints).
        speeds: The joint velocities (rad/s), shape (N, joints).

    Returns:
        The features, shape (N, 2 feet, 5).
    """
    per_foot = []
    for sole, other, inward in (("left_sole", "right_sole", -1), ("right_sole", "left_sole", 1)):
        frames = body.kinematics([other, "imu"], joints, speeds, reference=sole)
        other_sole, imu = frames[:, 0], frames[:, 1]
        sideways = np.einsum("tj,tj->t", imu.rotation[:, 1], force) / simlab.GRAVITY
        columns = [
            np.tanh(other_sole.position[:, 2] / 0.01),  # The other foot is higher.
            np.tanh(other_sole.velocity[:, 0] / 0.1),  # The other foot swings past.
            imu.position[:, 1] / other_sole.position[:, 1],  # The pelvis shifts sideways.
            inward * np.tanh(sideways / 0.2),  # The ground pushes sideways.
            np.ones(len(joints)),
        ]
        per_foot.append(np.column_stack(columns))
    return np.stack(per_foot, axis=1)


def load_examples(split: simlab.Dataset, body: simlab.Body) -> tuple[np.ndarray, np.ndarray]:
    """Return the features of a dataset split, and the contact labels of shape (N, 2)."""
    windows = split.windows(INPUTS, ["truth/feet/wrench"], length=50, normalise=False)
    inputs, wrenches = (np.concatenate(each).astype(float) for each in zip(*windows, strict=True))
    force, joints, speeds = np.split(inputs, [3, 3 + len(body.joints)], axis=1)
    vertical_forces = wrenches[:, 2::6]
    return compute_features(
        body, force, joints, speeds
    ), vertical_forces > CONTACT_LOAD * body.weight


def train(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Fit a logistic regression by Newton's method, and return its weights."""
    weights = np.zeros(x.shape[-1])
    x, y = x.reshape(y.size, -1), y.ravel()
    ridge = 1e-3 * len(y)
    for _ in range(20):
        probability = expit(x @ weights)
        hessian = x.T * (probability * (1 - probability)) @ x + ridge * np.eye(len(weights))
        weights -= np.linalg.solve(hessian, x.T @ (probability - y) + ridge * weights)
    return weights


class LearnedContact:
    """A contact detector that any estimator can use, through `contact=` or `--contact`."""

    needs = ("imu", "encoders")

    def __init__(self, setup: simlab.Setup, weights: np.ndarray) -> None:
        self.body, self.weights = setup.body, weights

    def detect(self, samples: simlab.Samples) -> simlab.Contacts:
        """Classify each foot in each sample as in contact or not."""
        x = compute_features(
            self.body, samples.accelerometer, samples.joint_positions, samples.joint_velocities
        )
        return simlab.Contacts(x @ self.weights > 0)


def compare_detectors(title: str, source: object, weights: np.ndarray, **options: object) -> None:
    """Print the default filter's errors on a recording with each of three contact detectors."""
    learned = partial(LearnedContact, weights=weights)
    detectors = {"wrenches": "wrenches", "kinematics": "kinematics", "learned": learned}
    for name, contact in detectors.items():
        (score,) = simlab.replay(source, contact=contact, tuning="hardware", **options)
        errors = "{rotation_deg:.2f}°, {position_m:.4f} m, {velocity_mps:.4f} m/s".format(
            **score.ate
        )
        print(f"{title}, {name}: {errors}; right in {score.metrics['contact']['agreement']:.1%}")


def main(folder: str, log: str | None = None, log_map: str | None = None) -> None:
    """Train on the dataset in `folder`, and evaluate on a validation walk and on the log."""
    dataset, body = simlab.open_dataset(folder), simlab.load_body("icub")
    for name in ("train", "validation"):
        if not len(dataset.split(name)):
            sys.exit(
                f"{folder}: the {name} split is empty. Generate a dataset that gives it a share of "
                "the episodes and has several different motions, such as examples/dataset.toml."
            )
    weights = train(*load_examples(dataset.split("train"), body))
    x, y = load_examples(dataset.split("validation"), body)
    accuracy = np.mean((x @ weights > 0) == y)
    print(f"validation split, accuracy: {accuracy:.1%} (always contact: {y.mean():.1%})")
    compare_detectors("a validation walk", next(iter(dataset.split("validation"))), weights)
    if log:
        compare_detectors("real walk", log, weights, map=log_map, body=body)


if __name__ == "__main__":
    main(*sys.argv[1:])
