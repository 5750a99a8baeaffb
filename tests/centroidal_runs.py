"""Monte Carlo runs of `centroidal-kf` that keep every run's errors, for tests and benchmarks."""

from dataclasses import dataclass, replace

import numpy as np

import simlab
from simlab.estimators import CentroidalKf, InvariantKio
from simlab.evaluation.scores import Score
from simlab.motion import Payload

OFFSET_M = 0.02


class KinematicsAlone:
    """The model's centre of mass on the base of `invariant-kio`, without any correction."""

    provides = ("com_position",)

    def __init__(self, setup):
        self.body, self.base_filter = setup.body, InvariantKio(setup)

    def run(self, samples):
        imu = self.base_filter.run(samples)
        joints = samples.joint_positions, samples.joint_velocities
        imu_motion = simlab.Motion(imu.position, imu.rotation, imu.velocity, 0 * imu.velocity)
        base = imu_motion.carry(self.body.kinematics(["base"], *joints, reference="imu")[:, 0])
        return simlab.Trajectory(
            com_position=self.body.centroidal_state(base, *joints).com_position
        )


@dataclass
class Runs:
    """One estimator's score, and its trajectory in each run."""

    score: Score
    trajectories: list

    def errors(self, field):
        """Return the estimates minus the ground truth, shape (run, time, 3)."""
        estimates = np.array([getattr(trajectory, field) for trajectory in self.trajectories])
        return estimates - getattr(self.score.trace.true_values, field)

    @property
    def com_error_mm(self):
        return 1e3 * self.score.quantities["com_position"].rmse

    @property
    def horizontal_error_mm(self):
        return 1e3 * rmse(self.errors("com_position")[..., :2])

    def error_relative_to_imu_mm(self, base):
        """Return the horizontal RMSE without the position error of `base`, the runs of the IMU."""
        return 1e3 * rmse((self.errors("com_position") - base.errors("position"))[..., :2])

    @property
    def steady_force_error_n(self):
        """The RMSE of the external force while the true force has its largest size."""
        size = np.linalg.norm(self.score.trace.true_values.external_force, axis=1)
        return rmse(self.errors("external_force")[:, size > 0.999 * size.max()])


def rmse(errors):
    return float(np.sqrt(np.mean(np.sum(errors**2, axis=-1))))


def run_and_keep(scenario, estimator=CentroidalKf, edit_model=None, **options):
    """Call `simlab.run`, and keep all trajectories. `edit_model` changes the estimator's body."""
    trajectories = []

    class Kept:
        provides = getattr(estimator, "provides", None)

        def __init__(self, setup):
            body = edit_model(setup.body) if edit_model else setup.body
            self.inner = estimator(replace(setup, body=body))

        def run(self, samples):
            trajectories.append(self.inner.run(samples))
            return trajectories[-1]

    (score,) = simlab.run(scenario, Kept, jobs=1, **options)
    assert len(trajectories) == score.runs
    return Runs(score, trajectories)


def horizontal_direction(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0.0])


def with_displaced_link(body, link, degrees):
    """Displace one link's centre of mass, so that the body's moves horizontally by `OFFSET_M`."""
    links = dict(body.model.links)
    rotation = body.standing_rotation @ body.kinematics([link], body.posture[None]).rotation[0, 0]
    shift = OFFSET_M * body.mass / links[link].mass * horizontal_direction(degrees)
    links[link] = replace(links[link], centre=links[link].centre + rotation.T @ shift)
    return simlab.Body(body.description, replace(body.model, links=links), body.name, body.folder)


def with_payload(name, degrees, mass_fraction=0.1):
    """Return a built-in scenario with a payload that moves the centre of mass by `OFFSET_M`."""
    script = simlab.load_scenario(name)

    @simlab.scenario
    def loaded(body: simlab.Body) -> simlab.Scene:
        distance = OFFSET_M * (1 + mass_fraction) / mass_fraction
        point = body.centre_of_mass(body.posture[None])[0]
        point = point + body.standing_rotation.T @ (distance * horizontal_direction(degrees))
        payload = Payload("base", mass_fraction * body.mass, tuple(point))
        return replace(script.scene(body, script.parameters({})[0], 0), payloads=[payload])

    return loaded
