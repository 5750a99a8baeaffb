"""Tests of whole-body-kio, mostly on made-up motions of a rigid G1."""

from dataclasses import replace

import numpy as np
import pinocchio as pin
import pytest
from numpy.testing import assert_allclose
from tabled import quietly

import simlab
from simlab.estimators import InvariantKio, WholeBodyKio
from simlab.estimators.builtin_tunings import load_tuning
from simlab.estimators.ekf.state import RIGHT_INVARIANT, create_initial_state
from simlab.estimators.interface import Belief
from simlab.estimators.legged.whole_body_kio.lowest_point import (
    JointInputs,
    create_body_surface,
    find_lowest_point,
)
from simlab.lie import so3
from simlab.records.motion import GRAVITY

FILTERS = ["invariant-kio", "whole-body-kio"]
ON_ITS_BACK = so3.exp(np.array([0.0, -np.pi / 2, 0.0]))
DT = 0.002


@pytest.fixture(scope="module")
def g1():
    return simlab.load_body("g1-29dof")


def make_setup(body, rotation, velocity=(0.0, 0.0, 0.0), tuning=None):
    sigmas = np.repeat([0.001, 0.005, 0.01], 3)
    start = Belief(np.zeros(3), rotation, np.array(velocity), sigmas)
    return simlab.Setup(body, None, start, load_tuning(tuning, None, "invariant-kio"))


def rigid_samples(body, rotation, acceleration, contact=False):
    """Return the samples of a body that keeps its posture and rotation, and accelerates."""
    count = len(acceleration)
    positions = np.tile(body.posture, (count, 1))
    soles = body.kinematics(["left_sole", "right_sole"], positions, reference="imu")
    contact = np.zeros((count, 2), bool) | contact
    return simlab.Samples(
        time=DT * np.arange(count),
        dt=np.r_[0.0, np.full(count - 1, DT)],
        accelerometer=(acceleration + np.array([0, 0, GRAVITY])) @ rotation,
        gyroscope=np.zeros((count, 3)),
        encoders_fresh=np.ones(count, bool),
        joint_positions=positions,
        joint_velocities=np.zeros_like(positions),
        sole_position=soles.position,
        sole_rotation=soles.rotation,
        sole_velocity=soles.velocity,
        sole_angular_velocity=soles.angular_velocity,
        sole_covariance=np.tile(0.003**2 * np.eye(12), (count, 1, 1)),
        wrench=contact[..., None] * np.array([0, 0, body.weight / 2, 0, 0, 0]),
        contact=contact,
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_lowest_point_and_its_velocity_agree_with_pinocchio(g1, seed):
    rng = np.random.default_rng(seed)
    joints, speeds = rng.uniform(g1.lower, g1.upper), rng.normal(size=len(g1.joints))
    rotation, velocity, rate = so3.exp(2 * rng.normal(size=3)), *rng.normal(size=(2, 3))
    state, _ = create_initial_state(make_setup(g1, rotation, velocity), RIGHT_INVARIANT, 2, 2)
    inputs = JointInputs(joints[None], speeds[None])
    point = find_lowest_point(create_body_surface(g1), state, tuple(rate), inputs, 0)

    model = g1.pinocchio()
    data = model.createData()

    def world_poses(time):
        pin.framesForwardKinematics(model, data, np.r_[np.zeros(6), 1, joints + time * speeds])
        imu = pin.SE3(rotation @ so3.exp(time * rate), time * velocity)
        base = imu * data.oMf[model.getFrameId("imu")].inverse()
        return {frame.name: base * pose for frame, pose in zip(model.frames, data.oMf, strict=True)}

    now, later = world_poses(0.0), world_poses(1e-7)
    spheres = [
        (g1.link_names[shape.link_index], end, shape.radius)
        for shape in g1.contacts
        for end in (shape.start, shape.end)
    ]
    for sole, corners in zip(("left_sole", "right_sole"), g1.sole_vertices, strict=True):
        spheres += [(sole, corner, 0.0) for corner in corners]
    bottoms = [(name, now[name].act(centre) - [0, 0, radius]) for name, centre, radius in spheres]
    name, lowest = min(bottoms, key=lambda bottom: bottom[1][2])
    assert_allclose(rotation @ point.lever_arm, lowest, atol=1e-9)
    moved = later[name].act(now[name].actInv(lowest))
    assert_allclose(point.velocity, (moved - lowest) / 1e-7, atol=1e-5)


def test_a_body_that_lies_on_its_back_does_not_drift_with_a_biased_accelerometer(g1):
    samples = rigid_samples(g1, ON_ITS_BACK, np.full((2500, 3), 0.05))
    setup = make_setup(g1, ON_ITS_BACK)
    assert np.linalg.norm(InvariantKio(setup).run(samples).position[-1]) > 1.0
    assert np.linalg.norm(WholeBodyKio(setup).run(samples).position[-1]) < 0.01


def test_a_vibrating_accelerometer_does_not_make_a_lying_body_seem_to_slide(g1):
    vibration = np.random.default_rng(0).normal(0, 10.0, (2500, 3))
    setup = make_setup(g1, ON_ITS_BACK, tuning={"imu": {"aliasing_hz": 0}})
    estimate = WholeBodyKio(setup).run(rigid_samples(g1, ON_ITS_BACK, vibration))
    variance = np.trace(estimate.covariance[500:, 6:, 6:], axis1=1, axis2=2)
    assert 0.2 < np.mean(np.sum(estimate.velocity[500:] ** 2, axis=1) / variance) < 3


@pytest.mark.parametrize("forward_speed", [0.0, 3.0])
def test_a_body_in_flight_is_not_taken_to_touch_the_ground(g1, forward_speed):
    samples = rigid_samples(g1, np.eye(3), np.tile([0, 0, -GRAVITY], (400, 1)))
    setup = make_setup(g1, np.eye(3), [forward_speed, 0.0, 0.4 * GRAVITY])
    estimate = WholeBodyKio(setup).run(samples)
    ballistic = InvariantKio(setup).run(samples)
    assert_allclose(estimate.position, ballistic.position, atol=0.003)
    assert_allclose(estimate.velocity, ballistic.velocity, atol=0.01)


def test_the_velocity_recovers_after_an_impact_that_the_accelerometer_missed(g1):
    samples = rigid_samples(g1, ON_ITS_BACK, np.zeros((750, 3)))
    setup = make_setup(g1, ON_ITS_BACK, [0.5, 0.0, -1.0])
    estimate, unaided = WholeBodyKio(setup).run(samples), InvariantKio(setup).run(samples)
    assert np.linalg.norm(estimate.velocity[-1]) < 0.02
    assert np.linalg.norm(estimate.position[-1]) < 0.2 * np.linalg.norm(unaided.position[-1])


def test_feet_that_slide_under_a_hard_acceleration_do_not_drag_the_velocity(g1):
    acceleration = np.zeros((500, 3))
    acceleration[200:260, 0], acceleration[260:320, 0] = 8.0, -8.0
    true_distance = 8.0 * (60 * DT) ** 2
    samples = rigid_samples(g1, g1.standing_rotation, acceleration, contact=True)
    setup = make_setup(g1, g1.standing_rotation)
    errors = [
        abs(estimator(setup).run(samples).position[-1, 0] - true_distance)
        for estimator in (InvariantKio, WholeBodyKio)
    ]
    assert errors[1] < 0.5 * errors[0]


@pytest.mark.sweep  # The filter with a level floor has to be compiled separately.
def test_a_level_floor_is_assumed_only_if_the_tuning_asks_for_it(g1):
    # The body is lifted onto a step, and comes to rest there.
    acceleration = np.zeros((750, 3))
    acceleration[250:290, 2], acceleration[290:330, 2] = 8.0, -8.0
    samples = rigid_samples(g1, ON_ITS_BACK, acceleration)
    free, level = (
        WholeBodyKio(make_setup(g1, ON_ITS_BACK, tuning=tuning)).run(samples).position[-1, 2]
        for tuning in (None, {"stance": {"level_floor_m": 1e-4}, "whole_body": {"shape_std_m": 0}})
    )
    assert free == pytest.approx(8.0 * (40 * DT) ** 2, rel=0.15)
    assert abs(level) < 0.5 * free


def test_single_steps_give_the_same_estimates_as_a_batch(g1):
    acceleration = np.random.default_rng(0).normal(size=(50, 3))
    samples, setup = rigid_samples(g1, ON_ITS_BACK, acceleration), make_setup(g1, ON_ITS_BACK)
    stepped = WholeBodyKio(setup)
    positions = [stepped.step(sample).position for sample in samples]
    assert_allclose(positions, WholeBodyKio(setup).run(samples).position, atol=1e-12)


def test_samples_with_too_few_joints_are_refused(g1):
    samples = rigid_samples(g1, ON_ITS_BACK, np.zeros((5, 3)))
    legs = samples.joint_positions[:, :12]
    with pytest.raises(simlab.InputError, match="joint_positions"):
        WholeBodyKio(make_setup(g1, ON_ITS_BACK)).run(
            replace(samples, joint_positions=legs, joint_velocities=legs)
        )


def test_an_ordinary_walk_has_the_errors_of_the_default_filter():
    default, whole_body = simlab.replay(simlab.record("walking"), FILTERS)
    assert whole_body.ate == pytest.approx(default.ate, rel=0.02)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "max_position_m", "max_velocity_mps"),
    [("get-up-1", 0.12, 0.06), ("get-up-2", 0.12, 0.06), ("kick", 0.15, 0.1)],
)
def test_the_errors_in_agile_logs_are_small(data, name, max_position_m, max_velocity_mps):
    log = {"map": data / "agile/map.toml", "body": "g1-29dof"}
    (score,) = simlab.replay(data / f"agile/{name}.mat", "whole-body-kio", **log)
    assert score.ate["position_m"] < max_position_m
    assert score.ate["velocity_mps"] < max_velocity_mps
    assert 0.1 < score.consistency.anees < 2


@pytest.mark.sweep
def test_running_and_a_walk_with_a_poor_imu_have_the_errors_of_the_default_filter(data):
    icub3 = simlab.robot(data / "icub3/model.urdf", base="chest", imu="chest_imu_acc_1x1").body
    for log, log_map, body in (
        ("agile/run.mat", "agile/map.toml", "g1-29dof"),
        ("icub3/walking.mat", "icub/map.toml", icub3),
    ):
        result = quietly(simlab.replay, data / log, FILTERS, map=data / log_map, body=body)
        assert result[1].ate["position_m"] < 1.25 * result[0].ate["position_m"]


def test_a_log_of_a_body_without_contact_shapes_gets_a_warning(data):
    with pytest.warns(simlab.SimlabWarning, match="g1 has no contact shapes.*only its soles"):
        simlab.replay(data / "agile/jump.mat", "whole-body-kio", map=data / "agile/map.toml")
