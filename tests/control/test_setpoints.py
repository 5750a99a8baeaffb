"""From a controller's command to torques, on made-up numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.control.setpoints import ask

STATE = simlab.BodyState(0.25, None, np.zeros(3), np.zeros(3), np.zeros((2, 3)))


def setpoints(**command):
    return ask(lambda state: simlab.Command(**command), STATE, np.full(3, 50.0))


def test_the_torque_is_the_feedforward_plus_the_spring_and_the_damper():
    asked = setpoints(positions=[1, 0, 0], velocities=[0, 3, -1], torques=[0, 0, 7], kp=10, kd=2)
    found = asked.torques_at(np.array([0.5, 0, 0.1]), np.array([0, 1, 1]))
    assert_allclose(found, [10 * 0.5, 2 * (3 - 1), 7 - 10 * 0.1 + 2 * (-1 - 1)])


def test_torques_are_limited_both_ways_and_a_servoed_joint_gets_none():
    asked = setpoints(positions=[9, -9, 9], torques=[0, 0, 5], kp=[10, 10, np.inf])
    assert_allclose(asked.torques_at(np.zeros(3), np.zeros(3)), [50, -50, 0])


@pytest.mark.parametrize("name", ["kp", "kd", "armature", "torque_limits"])
def test_a_negative_gain_is_refused_with_its_time(name):
    with pytest.raises(simlab.InputError, match=rf"t = 0\.250 s .*'s {name} are not .* from 0 up"):
        setpoints(positions=np.zeros(3), **{name: [1, -1, 1]})
