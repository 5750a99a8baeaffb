"""The kinematics of the points on which inverse dynamics defines its tasks."""

import numpy as np
from numpy.testing import assert_allclose

import simlab
from simlab.control.inverse_dynamics import InverseDynamics
from simlab.motion import plan, stand
from simlab.records.motion import Motion


def test_a_point_on_the_sole_of_a_spinning_body_moves_on_a_circle(icub):
    omega, dynamics = (
        np.array([1.0, -2.0, 3.0]),
        InverseDynamics(icub, plan(icub, stand(icub, 0.1))),
    )
    base = Motion(np.zeros(3), icub.standing_rotation, np.zeros(3), omega)
    dynamics.update(simlab.BodyState(0.0, base, icub.posture, np.zeros(12), np.zeros((2, 3))))
    in_sole, sole = (
        np.array([0.1, 0.03, 0]),
        icub.kinematics(["left_sole"], icub.posture[None])[0, 0],
    )
    radius = base.rotation @ (sole.position + sole.rotation @ in_sole)
    point = dynamics.sole_point(0, in_sole)
    assert_allclose(point.position, radius, atol=1e-9)
    assert_allclose(point.velocity, np.cross(omega, radius), atol=1e-9)
    assert_allclose(point.drift[:3], np.cross(omega, np.cross(omega, radius)), atol=1e-9)
