"""The conversion of a controller's command to joint torques."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.control.setpoints import query_controller

STATE = simlab.BodyState(0.25, None, np.zeros(3), np.zeros(3), np.zeros((2, 3)))


def setpoints(**command):
    return query_controller(lambda state: simlab.Command(**command), STATE, np.full(3, 50.0))


def test_the_torque_is_the_feedforward_plus_the_spring_and_the_damper():
    command = setpoints(positions=[1, 0, 0], velocities=[0, 3, -1], torques=[0, 0, 7], kp=10, kd=2)
    torques_applied = command.torques_at(np.array([0.5, 0, 0.1]), np.array([0, 1, 1]))
    assert_allclose(torques_applied, [10 * 0.5, 2 * (3 - 1), 7 - 10 * 0.1 + 2 * (-1 - 1)])


def test_torques_are_limited_both_ways_and_a_stiff_servo_gets_none():
    command = setpoints(positions=[9, -9, 9], torques=[0, 0, 5], kp=[10, 10, np.inf])
    assert_allclose(command.torques_at(np.zeros(3), np.zeros(3)), [50, -50, 0])


@pytest.mark.parametrize("name", ["kp", "kd", "armature", "torque_limits"])
def test_a_negative_gain_is_refused_with_its_time(name):
    with pytest.raises(
        simlab.InputError, match=rf"t = 0\.250 s .*'s {name} must be .* not negative"
    ):
        setpoints(positions=np.zeros(3), **{name: [1, -1, 1]})
