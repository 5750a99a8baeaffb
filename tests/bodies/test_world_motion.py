"""Tests of the compiled motion of a body's frames in the world."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.bodies.world_motion import compute_world_motion
from simlab.lie import so3
from simlab.records.motion import Motion


def test_the_world_motion_equals_the_composition_in_numpy(icub):
    rng = np.random.default_rng(0)
    position, rotation_vector, velocity, angular_velocity = rng.normal(size=(4, 5, 3))
    base = Motion(position, so3.exp(rotation_vector), velocity, angular_velocity)
    joints = rng.normal(size=(2, 5, len(icub.joints)))
    frames = ["imu", *icub.link_names]
    expected = base.carry(icub.kinematics(frames, *joints))
    for name, values in vars(compute_world_motion(icub, frames, base, *joints)).items():
        assert_allclose(values, getattr(expected, name), atol=1e-12)
    with pytest.raises(simlab.InputError, match=r"base\.position has shape"):
        compute_world_motion(icub, frames, base[:3], *joints)
