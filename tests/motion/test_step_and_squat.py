"""A single step and a deep crouch, on robots and on a human."""

import numpy as np
import pytest
from conftest import sweep
from numpy.testing import assert_allclose

import simlab
from simlab.lie import angles
from simlab.motion import (
    Gait,
    footsteps,
    plan,
    roll_feet,
    single_step,
    squat,
    stance_width,
    walk,
)
from simlab.motion.dynamics import planned_sole_poses

BODIES = ["icub", "g1", "adult"]


def simulate(body, trajectory):
    @simlab.scenario
    def motion(body: simlab.Body) -> simlab.Scene:
        return simlab.Scene(plan(body, trajectory))

    return simlab.record(motion, body=body).truth


def test_a_walk_may_consist_of_one_step(icub):
    footprints = footsteps([(0.1, 0)], 0.1, stance_width(icub))[:3]
    soles = planned_sole_poses(icub, plan(icub, walk(icub, footprints, Gait.of(icub))))
    assert_allclose(soles.position[-1] - soles.position[0], [[0.1, 0, 0], [0, 0, 0]], atol=1e-6)


def test_a_swing_foot_carries_no_load_if_the_centre_of_mass_is_prescribed(icub):
    moves = walk(icub, footsteps([(0.1, 0)], 0.1, stance_width(icub))[:3], Gait.of(icub))
    # The centre of mass sways only halfway to the stance foot, so it always lies between the feet.
    moves.com = moves.zmp[:, :2] * [1, 0.5]
    load = plan(icub, moves).load
    is_in_the_air = moves.sole_position[..., 2] > 1e-3
    assert is_in_the_air.any()
    assert_allclose(load[is_in_the_air], 0)
    assert_allclose(load.sum(axis=1), 1)


def test_a_step_with_the_right_foot_mirrors_one_with_the_left_foot(icub):
    gait = Gait.of(icub, heel_deg=5.0, toe_deg=5.0)
    left = single_step(icub, 0.08, 0.02, 10, "left", gait)
    right = single_step(icub, 0.08, -0.02, -10, "right", gait)
    for trajectory in (left, right):
        roll_feet(icub, trajectory, gait, steps=1, heel_deg=3, toe_deg=3)
    assert_allclose(
        left.sole_position[-1, 0] - left.sole_position[0, 0], [0.08, 0.02, 0], atol=1e-9
    )
    assert_allclose(angles.to_rpy(left.sole_rotation[-1, 0]), np.radians([0, 0, 10]), atol=1e-9)
    assert not np.ptp(left.sole_position[:, 1], axis=0).any()
    assert_allclose(right.sole_position[:, ::-1] * [1, -1, 1], left.sole_position, atol=1e-9)
    assert_allclose(right.pelvis_rpy * [-1, 1, -1], left.pelvis_rpy, atol=1e-9)
    assert_allclose(right.load[:, ::-1], left.load, atol=1e-9)


@pytest.mark.sweep
@pytest.mark.parametrize("name", BODIES)
def test_a_single_step_is_taken_in_physics(name):
    body = simlab.load_body(name)
    length = 0.2 * body.leg_length
    truth = simulate(body, single_step(body, length, foot="right"))
    moved = truth.feet.position[-1] - truth.feet.position[0]
    assert_allclose(moved, [[0, 0, 0], [length, 0, 0]], atol=0.005)
    assert truth.contact[:, 0].all() and not truth.contact[:, 1].all() and truth.contact[-1].all()


@pytest.mark.sweep
@pytest.mark.filterwarnings("error:.*the plan was adapted")
@pytest.mark.parametrize("name", BODIES)
def test_a_deep_crouch_is_reached_in_physics(name):
    body = simlab.load_body(name)
    depth = 0.4 * body.leg_length
    truth = simulate(body, squat(body, depth))
    height = truth.base.position[:, 2]
    assert height[0] - height.min() == pytest.approx(depth, abs=0.005)
    assert height[-1] == pytest.approx(height[0], abs=0.005)
    assert truth.contact.all()


@pytest.mark.parametrize("name", ["icub", *sweep("adult")])
def test_a_squat_leans_only_as_far_as_the_joint_limits_require(name):
    body = simlab.load_body(name)
    assert not squat(body, 0.02 * body.leg_length).pelvis_rpy.any()
    depth = 0.35 * body.leg_length
    motion = plan(body, squat(body, depth, hold_time=0))
    assert np.ptp(motion.base_position[:, 2]) == pytest.approx(depth)
    assert ((body.lower <= motion.joints) & (motion.joints <= body.upper)).all()
    with pytest.raises(simlab.ScenarioError, match=r"[aA]nkle.* would leave its range.* lean"):
        plan(body, squat(body, depth, descent_time=0.7, hold_time=0, lean_deg=0))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda body: squat(body, 35), "below icub's leg length of 0.500 m, but it is 35 m"),
        (lambda body: squat(body, -0.1), "must be above 0"),
        (lambda body: squat(body, 0.1, descent_time=0), "positive descent_time"),
        (lambda body: single_step(body, foot="rigth"), "Did you mean 'right'"),
        (lambda body: single_step(body, np.nan), "finite x, y and yaw"),
        (lambda body: walk(body, [[0.1, 0.07, 0]], Gait.of(body)), "at least three rows"),
    ],
)
def test_invalid_arguments_are_refused(icub, build, message):
    with pytest.raises(simlab.InputError, match=message):
        build(icub)
