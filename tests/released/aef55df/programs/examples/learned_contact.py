"""Learn contact from the IMU and the encoders alone, and use it in place of the force sensors.

simlab dataset examples/dataset.toml --out data/small
python examples/learned_contact.py data/small [walking.mat map.toml]
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

import simlab
from simlab.estimators import InvariantKio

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


class LearnedContactKio(InvariantKio):
    """`invariant-kio` without force sensors. The classifier also stands in for the feet's load."""

    needs = ("imu", "encoders")

    def __init__(self, setup: simlab.Setup, weights: np.ndarray) -> None:
        super().__init__(setup)
        self.body, self.weights = setup.body, weights

    def run(self, samples: simlab.Samples) -> simlab.Trajectory:
        x = features(
            self.body, samples.accelerometer, samples.joint_positions, samples.joint_velocities
        )
        chance = expit(x @ self.weights)
        force = np.multiply.outer(
            chance / chance.sum(axis=1, keepdims=True), [0, 0, self.body.weight]
        )
        wrench = np.concatenate(
            [force, np.cross(self.body.sole_vertices.mean(axis=1), force)], axis=-1
        )
        return super().run(replace(samples, contact=chance > 0.5, wrench=wrench))


def compare(title: str, result: simlab.Result, body: simlab.Body) -> None:
    for score in result:
        print(
            f"{title}, {score.estimator}:",
            "{rotation_deg:.2f}°, {position_m:.4f} m, {velocity_mps:.4f} m/s".format(**score.ate),
        )
    trace = result["learned"].trace
    measured = trace.feet.wrench[..., 2] > FIRM * body.weight
    accuracy = np.mean(trace.estimate.contact == measured)
    print(f"{title}, accuracy against the force sensors: {accuracy:.1%}")


def main(folder: str, log: str | None = None, log_map: str | None = None) -> None:
    dataset, body = simlab.open_dataset(folder), simlab.load_body("icub")
    weights = train(*examples(dataset.split("train"), body))
    x, y = examples(dataset.split("validation"), body)
    accuracy = np.mean((x @ weights > 0) == y)
    print(f"validation split, accuracy: {accuracy:.1%} (always contact: {y.mean():.1%})")
    estimators = {
        "Schmitt trigger": "invariant-kio",
        "learned": partial(LearnedContactKio, weights=weights),
    }
    compare(
        "a validation walk",
        simlab.replay(next(iter(dataset.split("validation"))), estimators, tuning="hardware"),
        body,
    )
    if log:
        compare("real walk", simlab.replay(log, estimators, map=log_map, body=body), body)


if __name__ == "__main__":
    main(*sys.argv[1:])
