"""Learn contact from the IMU and the encoders alone, and use it in place of the force sensors.

simlab dataset examples/dataset.toml --out data/small
python examples/learned_contact.py data/small [walking.mat map.toml]
"""

import sys
from functools import partial

import numpy as np
from scipy.special import expit

import simlab

INPUTS = ["sensors/imu/accelerometer", "sensors/encoders/position", "sensors/encoders/velocity"]
FIRM = 0.3  # of the weight: a foot that carries this much counts as a contact


def features(
    body: simlab.Body, force: np.ndarray, joints: np.ndarray, speeds: np.ndarray
) -> np.ndarray:
    """Of shape (time, foot, feature), in each sole's own axes and mirrored, so both share a model.

    They say little about one gait, and so carry over from simulation to the robot.
    """
    per_foot = []
    for own, other, inward in (("left_sole", "right_sole", -1), ("right_sole", "left_sole", 1)):
        seen = body.kinematics([other, "imu"], joints, speeds, reference=own)
        partner, imu = seen[:, 0], seen[:, 1]
        sideways = np.einsum("tj,tj->t", imu.rotation[:, 1], force) / simlab.GRAVITY
        columns = [
            np.tanh(partner.position[:, 2] / 0.01),  # is the other foot higher?
            np.tanh(partner.velocity[:, 0] / 0.1),  # is it passing this one?
            imu.position[:, 1] / partner.position[:, 1],  # how far over it is the pelvis?
            inward * np.tanh(sideways / 0.2),  # which way does the ground push?
            np.ones(len(joints)),
        ]
        per_foot.append(np.column_stack(columns))
    return np.stack(per_foot, axis=1)


def examples(split: simlab.Dataset, body: simlab.Body) -> tuple[np.ndarray, np.ndarray]:
    windows = split.windows(INPUTS, ["truth/feet/wrench"], length=50, normalise=False)
    inputs, wrenches = (np.concatenate(each).astype(float) for each in zip(*windows, strict=True))
    return features(body, *np.split(inputs, [3, 3 + len(body.joints)], axis=1)), wrenches[
        :, 2::6
    ] > FIRM * body.weight


def train(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Logistic regression, by Newton's method."""
    x, y, weights = x.reshape(y.size, -1), y.ravel(), np.zeros(x.shape[-1])
    ridge = 1e-3 * len(y)
    for _ in range(20):
        p = expit(x @ weights)
        hessian = x.T * (p * (1 - p)) @ x + ridge * np.eye(len(weights))
        weights -= np.linalg.solve(hessian, x.T @ (p - y) + ridge * weights)
    return weights


class LearnedContact:
    """A contact detector. Any estimator runs on it, with `contact=` or `--contact`."""

    needs = ("imu", "encoders")

    def __init__(self, setup: simlab.Setup, weights: np.ndarray) -> None:
        self.body, self.weights = setup.body, weights

    def detect(self, samples: simlab.Samples) -> simlab.Contacts:
        x = features(
            self.body, samples.accelerometer, samples.joint_positions, samples.joint_velocities
        )
        return simlab.Contacts(x @ self.weights > 0)


def compare(title: str, source: object, weights: np.ndarray, **options: object) -> None:
    learned = partial(LearnedContact, weights=weights)
    for name, contact in {
        "wrenches": "wrenches",
        "kinematics": "kinematics",
        "learned": learned,
    }.items():
        (score,) = simlab.replay(source, contact=contact, tuning="hardware", **options)
        errors = "{rotation_deg:.2f}°, {position_m:.4f} m, {velocity_mps:.4f} m/s".format(
            **score.ate
        )
        print(f"{title}, {name}: {errors}; right in {score.metrics['contact']['agreement']:.1%}")


def main(folder: str, log: str | None = None, log_map: str | None = None) -> None:
    dataset, body = simlab.open_dataset(folder), simlab.load_body("icub")
    weights = train(*examples(dataset.split("train"), body))
    x, y = examples(dataset.split("validation"), body)
    accuracy = np.mean((x @ weights > 0) == y)
    print(f"validation split, accuracy: {accuracy:.1%} (always contact: {y.mean():.1%})")
    compare("a validation walk", next(iter(dataset.split("validation"))), weights)
    if log:
        compare("real walk", log, weights, map=log_map, body=body)


if __name__ == "__main__":
    main(*sys.argv[1:])
