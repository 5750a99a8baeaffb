"""The centroidal quantities of a body's model, compared with Pinocchio."""

from dataclasses import replace

import numpy as np
import pinocchio as pin
import pytest
from conftest import sweep
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import simlab
from simlab.records.motion import Motion


def assert_agrees_with_pinocchio(body, count=5):
    rng = np.random.default_rng(0)
    rotation = Rotation.from_rotvec(rng.normal(size=(count, 3)))
    position, velocity, angular_velocity = rng.normal(size=(3, count, 3))
    positions, velocities = rng.normal(size=(2, count, len(body.joints)))
    base = Motion(position, rotation.as_matrix(), velocity, angular_velocity)
    state = body.centroidal_state(base, positions, velocities)

    model = pin.buildModelFromXML(body.urdf, pin.JointModelFreeFlyer())
    data, order = model.createData(), [body.joint(name) for name in list(model.names)[2:]]
    q = np.hstack([position, rotation.as_quat(), positions[:, order]])
    twist = [rotation.inv().apply(velocity), rotation.inv().apply(angular_velocity)]
    v = np.hstack([*twist, velocities[:, order]])
    for k in range(count):
        momentum = pin.computeCentroidalMomentum(model, data, q[k], v[k])
        assert_allclose(state.com_position[k], data.com[0], atol=1e-9)
        assert_allclose(state.com_velocity[k], momentum.linear / body.mass, atol=1e-9)
        assert_allclose(state.angular_momentum[k], momentum.angular, atol=1e-9)


@pytest.mark.parametrize("name", ["icub", "adult", *sweep("g1", "talos")])
def test_the_centroidal_state_agrees_with_pinocchio(name):
    assert_agrees_with_pinocchio(simlab.load_body(name))


def test_the_centroidal_state_agrees_with_pinocchio_for_a_prismatic_joint(icub):
    joints = dict(icub.model.joints)
    joints["l_knee"] = replace(joints["l_knee"], kind="prismatic")
    model = replace(icub.model, joints=joints)
    assert_agrees_with_pinocchio(simlab.Body(icub.description, model, "test", icub.folder))


def test_arrays_of_the_wrong_shape_are_refused(icub):
    base = Motion(np.zeros((1, 3)), np.eye(3)[None], np.zeros((1, 3)), np.zeros((1, 3)))
    joints = icub.posture[None]
    with pytest.raises(simlab.InputError, match="velocities has shape"):
        icub.centroidal_state(base, joints, joints[:, 1:])
    with pytest.raises(simlab.InputError, match=r"base\.position has shape"):
        icub.centroidal_state(base[0], joints, joints)
